// Package engine is the contract between the broker and its two stores, Redis and memory. It owns every
// format that they share or keep: no other Go package knows the order of a list's fields.
//
// A partition is a state machine. A node sends it batches of operations; it applies each batch as
// one step, and gives every resulting Record the next position in its log. Nodes learn of a change
// only from these records, in position order, even of a change that they asked for themselves. That
// is what gives all subscribers one order, and what lets any node number a connection's messages
// again from the log.
//
// The package holds no state and starts no goroutine. Its letters and numbers are shared with the Lua
// scripts, and some are stored: change none of them.
package engine

import (
	"context"
	"errors"
	"time"

	"manifold/internal/hubrecord"
)

// Partitions is part of the stored format: all nodes must agree on it.
const Partitions = 16

// Limits and delays that both engines apply.
const (
	// LeaveHold is how long a vacated topic or a removed member waits for a return before its notice.
	LeaveHold = 3 * time.Second
	// Above CountEachUpTo subscribers, a topic's count is reported every CountInterval at most.
	CountEachUpTo = 100
	CountInterval = 5 * time.Second
	// MissWindow is the time within which a topic's cache misses share one notice.
	MissWindow = time.Second
	// RememberedRequests is how many request ids a connection keeps.
	RememberedRequests = 1000
	// MaxAttributes caps a connection's attributes.
	MaxAttributes = 4200
	// NoticesPerClaim caps the notices that one claim takes from a lane.
	NoticesPerClaim = 50
	// ClaimBytes ends a claim once it holds this much.
	ClaimBytes = 1 << 20
	// NoticeBytes times the number of notices that an account may hold caps their size.
	NoticeBytes = 2048
	// TopicNotices is how many notices TopicAccount may hold, if Settings.MaxNotices is less. They wait
	// for no receiver, and many are wanted by none, so a low limit would drop webhooks for no reason.
	TopicNotices = 100_000
	// PageBytes ends a Page once it holds this much.
	PageBytes = 1 << 20
	// SweepBudget bounds one Sweep, in connections plus their topics, so that other work gets its turn.
	SweepBudget = 1000
	// BatchBudget does the same for a batch on a shared store. Operations spend it by what their size does
	// not show: one for each topic, watched user or attribute that they go through, and each KiB of snapshot.
	BatchBudget = 1000
	// ReadBudget bounds one call of Connections in the same way. Each 256 bytes spend one too.
	ReadBudget = 1000
	// ItemOverhead is charged for a topic's retained message, and for its history, besides twice the topic's name.
	ItemOverhead = 256
	// HistoryOverhead is charged for each message in a history, besides its size.
	HistoryOverhead = 64
	// A connection's rewinds in one batch end with the message that brings them to RewindBytes, where each is
	// charged ItemOverhead too. One looks at RewindReach entries at most, of which many may have expired.
	RewindBytes = 4 << 20
	RewindReach = 1000
)

var (
	// ErrUnavailable is the root of every error that a caller may get past by trying again.
	ErrUnavailable = errors.New("the message store is unavailable")
	// ErrFull is Apply's answer when the store has no room for a batch that would make it grow.
	ErrFull = errors.New("the store is out of memory")
)

// Settings are what a node tells its engine.
type Settings struct {
	Node        string
	NodeTimeout time.Duration
	// LinkTimeout is how long a call, or a feed that should carry heartbeats, may stay silent.
	LinkTimeout time.Duration
	Retention   time.Duration
	MaxLogBytes int
	// MaxNotices caps each account of each hub.
	MaxNotices int
	// A hub keeps each publish id for PublishIDLife, and takes no more once it holds MaxPublishIDs.
	PublishIDLife time.Duration
	MaxPublishIDs int
}

// Engine is a store of Partitions partitions.
type Engine interface {
	Partition(index int) Partition
	// StoredHubs returns nil if the engine is not shared, and so has no copy of them.
	StoredHubs() hubrecord.Shared
	Close() error
}

// Partition holds some hubs' order, log and index.
type Partition interface {
	Applier
	Follower
	Reader
	Index
}

// Applier changes a partition.
type Applier interface {
	// Apply runs a batch as one step. A node has one batch under way at a time. After an error the
	// batch may or may not have run: sending its serial again returns the first reply if it did.
	Apply(ctx context.Context, batch *Batch) (Reply, error)
}

// Follower brings a node the records that concern it.
type Follower interface {
	// Follow passes this node's parcels to receive, one at a time, until ctx ends or the link fails.
	// It calls linked once every later parcel will arrive. Parcel.After reveals any missed before that.
	// A parcel's slice of records is only lent.
	Follow(ctx context.Context, linked func(), receive func(Parcel)) error
}

// Reader reads a partition's log.
type Reader interface {
	// Read returns part of the log. It fails on a server whose log stops short of a batch that ends the span.
	Read(ctx context.Context, span Span) (Page, error)
}

// Parcel carries those of a batch's records that concern one node.
type Parcel struct {
	Epoch Epoch
	// After is the Through of the node's parcel before this one.
	After uint64
	// Through is the position up to which nothing else concerns the node.
	Through uint64
	Records []Record
}

// OpenEnd is a Span's Through for all that there is. It is the largest whole number that Lua keeps exactly.
const OpenEnd = 1<<53 - 1

// Span is the part of the log after After, through Through, which must end a batch or be OpenEnd.
type Span struct {
	After, Through uint64
	// Hub, if set, lets the store leave out other hubs' records.
	Hub string
	// Backward takes the page from the span's end.
	Backward bool
}

// Page is a run of whole batches from one end of a Span, so it may begin at or before After. It has
// no records only if the span has none.
type Page struct {
	Epoch Epoch
	// Trimmed is the position through which the log is gone, or the span's hub's part of it. Head is that of
	// its last record.
	Trimmed, Head uint64
	// Cut, for a span without a Hub, lists the hubs that have lost records after the span's start. When a log
	// is full, the hub that holds the most loses its oldest.
	Cut []string
	// Records are in position order, also in a page read backward.
	Records []Record
}
