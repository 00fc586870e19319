package engine

// Op is one operation. One that names a Conn fails with NotFound if the hub has no such connection,
// or if it has a Term that is not the connection's.
type Op struct {
	Code  Code
	Flags Flags
	Hub   string
	Conn  string
	// Term fences a connection's former owners: it starts at 1 and rises at each Release and Resume.
	// Zero acts for the server, whoever the owner is.
	Term   int64
	Name   string
	Data   string
	Number int64
}

// Code says what an Op does, and how it uses Name, Data and Number.
type Code string

// Operations on the node itself. Name is its lease: the node's id, a dot and a number.
const (
	Skip Code = "skip" // keeps the place of an operation whose caller has gone; its status is NotFound
	// Acquire creates the lease. Data describes the node.
	Acquire Code = "acquire"
	// Renew extends the lease. Idle checkpoints of its connections hold through position Number, if set.
	Renew Code = "renew"
	// Resign gives the lease up to be reaped.
	Resign Code = "resign"
	// Sweep does a bounded share of what has fallen due: reaping, expiry, held notices. No Name.
	Sweep Code = "sweep"
	// Claim takes up to Number lanes of notices, until Settle or the end of the lease.
	Claim Code = "claim"
	// Settle drops Number notices from a claimed lane and gives it back. Data: lane, retry delay in ms or "".
	Settle Code = "settle"
)

// Operations on a hub.
const (
	// Publish sends Data to the audience Name, and retains it for Number ms if that is not zero.
	Publish Code = "publish"
	// Notify queues a notice in the lane Name. Data: kind, payload.
	Notify Code = "notify"
	// Open creates Conn for the user Name, under the quota Number.
	// Data: lease, protocol, subprotocol, max topics, secret hash, window in ms, terms, list of attributes.
	Open Code = "open"
)

// Operations on a connection.
const (
	// Check fails if the request id Name is remembered, or if Number is neither -1 nor the attributes' version.
	Check Code = "check"
	// Remember records the request id Name.
	Remember Code = "remember"
	// Join enters the topic Name. Data, for a member: id, info. Number caps the members.
	Join Code = "join"
	// Leave leaves the topic Name, or every topic if Name is empty.
	Leave Code = "leave"
	// Identify sets the user to Name, if there is none.
	Identify Code = "identify"
	// Watch follows the users listed in Data.
	Watch Code = "watch"
	// Set gives the attribute Name the value Data, or deletes it if that is empty.
	Set Code = "set"
	// Checkpoint stores that the message after position Number takes the sequence number after Data.
	Checkpoint Code = "checkpoint"
	// Release leaves a recoverable connection without an owner for its window.
	Release Code = "release"
	// Resume makes the sender the owner. Name tells this attempt from others. Data: lease, secret hash.
	Resume Code = "resume"
	// Close ends the connection. Data: cause, detail and, with Forced, the connection's description.
	Close Code = "close"
)

// Grows reports whether a store that is out of memory refuses the operation.
func (c Code) Grows() bool { return c == Publish || c == Open || c == Join || c == Notify }

// Flags qualify an Op.
type Flags int

// Direct, Announce, Member, Counted, Noticed and Requested are stored.
const (
	// Chained runs only if the operation before it succeeded, and otherwise shares its status.
	Chained Flags = 1 << iota
	// Direct, on Open: the connection receives what is sent to the hub and to its id.
	Direct
	// Announce, on Open: it raises connected and disconnected notices.
	Announce
	// Member, on Join: it enters the topic's presence.
	Member
	// Counted, on Join: the topic's subscribers are told their number.
	Counted
	// Noticed, on Join: the topic raises notices.
	Noticed
	// Retained, on Join: the record carries the topic's retained message.
	Retained
	// Idle, on Checkpoint: nothing is unacknowledged, so Renew carries the position forward.
	Idle
	// Forced, on Close: raise the disconnected notice even if the store does not have the connection.
	// Name, if set, lists the epoch and the lease that it had. Unless the epoch has ended and the lease
	// was not reaped, the store has then closed the connection itself, and raises nothing again.
	Forced
	// Requested, on Join: the connection asked for the topic itself.
	Requested
)

// Snapshot reports whether a Join with these flags has one in its record.
func (f Flags) Snapshot() bool { return f&(Member|Retained) != 0 }

// Status is the outcome of one Op.
type Status byte

// The outcomes.
const (
	OK        Status = '.'
	NotFound  Status = 'n'
	Duplicate Status = 'd'
	Stale     Status = 's' // the attributes have changed
	OverQuota Status = 'q'
	TopicFull Status = 'f'
	OverLimit Status = 'l'
	LeaseLost Status = 'x'
	Failed    Status = '!' // the script raised an error, which Redis has logged
)

// An audience is named by one of these letters followed by a name.
const (
	TopicAudience      = "t"
	UserAudience       = "u"
	ConnectionAudience = "c"
	HubAudience        = "h"
	WatchAudience      = "w" // those who watch a user
)

// The kinds of notice that engines raise. A notice is the list: id, kind, hub, time in ms, payload.
const (
	NoticeConnected     = "connected"    // payload: "", "", description
	NoticeDisconnected  = "disconnected" // payload: cause, detail, description
	NoticeOccupied      = "occupied"     // payload of this and the rest: topic, member or count
	NoticeVacated       = "vacated"
	NoticeMemberAdded   = "member_added"
	NoticeMemberRemoved = "member_removed"
	NoticeCounted       = "counted"
	NoticeCacheMiss     = "cache_miss"
)

// Why engines close connections of their own accord.
const (
	CauseExpired   = "expired"
	DetailExpired  = "The connection was not recovered in time."
	CauseNodeLost  = "node_lost"
	DetailNodeLost = "The connection's node stopped answering."
)
