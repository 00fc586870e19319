package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"manifold/broker/internal/batch"
	"manifold/broker/internal/engine"
)

// A page of history ends at MaxHistoryPage messages, or with the one that brings it to historyPageBytes.
const (
	MaxHistoryPage   = 1000
	historyPageBytes = 1 << 20
)

// Errors of Hub.History.
var (
	// ErrNoHistory means that the topic's policy keeps none.
	ErrNoHistory = errors.New("the topic keeps no history")
	// ErrCursor means that a cursor does not have the form of a message's id.
	ErrCursor = errors.New("not the id of a message")
)

var errEnoughRead = errors.New("enough of the history has been read")

// historyUse says why messages were read from history. Its name labels a metric.
type historyUse int

const (
	usePage historyUse = iota
	useRewind
	useReplay
)

var historyUses = [...]string{usePage: "page", useRewind: "rewind", useReplay: "replay"}

// HistoryPolicy says what a topic keeps of its unfiltered messages. The zero policy keeps none.
type HistoryPolicy struct {
	// Size is how many messages it keeps.
	Size int
	// TTL is how long it keeps each. A message's own TTL may be shorter.
	TTL time.Duration
	// Rewind is how many of the latest a new subscriber gets first.
	Rewind int
	// Rules stands for the set of the hub's topics that have a history, and is the same for all of its topics, with a
	// history or without. It is zero for the empty set. While it stays the same, a topic with a history
	// is known to have had no message that was left out.
	Rules uint32
}

// rules is never zero for a topic with a history, as the engine takes that for a hub that has none.
func (p HistoryPolicy) rules() int64 {
	if p.Rules == 0 && p.Size > 0 {
		return 1
	}
	return int64(p.Rules)
}

func (p HistoryPolicy) keep(m *Message) engine.KeepHistory {
	keep := engine.KeepHistory{Size: p.Size, For: p.TTL}
	if m.Filter != "" {
		keep.Marks = engine.Filtered
	} else if m.TTL > 0 && m.TTL <= p.TTL {
		keep.For, keep.Marks = max(m.TTL, time.Millisecond), engine.OwnTTL
	}
	return keep
}

// HistoryQuery selects a page of a topic's history.
type HistoryQuery struct {
	// After and Before, if set, are ids of the hub's messages, and are left out. The page begins next to After,
	// oldest first. Without After it begins next to Before, or with the latest, newest first.
	After, Before string
	// Limit is MaxHistoryPage at most, and if it is zero.
	Limit int
	// Shows, if set, leaves out the messages for which it returns false.
	Shows func(*Message) bool
}

// HistoryPage is the answer to a HistoryQuery.
type HistoryPage struct {
	Messages []*Message
	// More says that there is another page, next to the last of Messages.
	More bool
	// Gap says that messages may be missing: any time after After, or without it, after the page's oldest.
	Gap bool
}

// History reads a page of a topic's history.
func (h Hub) History(ctx context.Context, topic string, asked HistoryQuery) (page HistoryPage, err error) {
	policy := h.partition.broker.topicPolicy(h.name, topic).History
	if asked.Limit <= 0 || asked.Limit > MaxHistoryPage {
		asked.Limit = MaxHistoryPage
	}
	span := engine.HistorySpan{Hub: h.name, Topic: topic, Backward: asked.After == "", Limit: asked.Limit + 1, Rules: policy.rules()}
	if span.After, err = parseCursor("after", asked.After); err != nil {
		return page, err
	} else if span.Before, err = parseCursor("before", asked.Before); err != nil {
		return page, err
	} else if policy.Size == 0 {
		return page, ErrNoHistory
	}

	bytes, from := 0, span.After
	var known engine.HistoryPage // what all of the engine's pages have said of holes
	err = h.readHistory(ctx, span, func(read *engine.HistoryPage) error {
		known.Head, known.WholeAfter = read.Head, max(known.WholeAfter, read.WholeAfter)
		for _, entry := range read.Entries {
			m := decodeEntry(topic, entry)
			if m == nil || (asked.Shows != nil && !asked.Shows(m)) {
				continue
			}
			if page.More = len(page.Messages) == asked.Limit || bytes >= historyPageBytes; page.More {
				return errEnoughRead
			}
			if span.Backward {
				from = engine.Place{Lineage: m.lineage, Position: m.position - 1}
			}
			page.Messages, bytes = append(page.Messages, m), bytes+len(entry.Message)
		}
		return nil
	})
	if err != nil && !errors.Is(err, errEnoughRead) {
		return HistoryPage{}, err
	}
	page.Gap = h.partition.lease.Outdated() > 0 || (from != engine.Place{} && !known.IsWholeAfter(from))
	h.partition.broker.counters.countFromHistory(usePage, len(page.Messages))
	return page, nil
}

func parseCursor(name, id string) (at engine.Place, err error) {
	if id == "" {
		return at, nil
	}
	lineage, position, ok := engine.ParseID(id)
	if !ok {
		return at, fmt.Errorf("%s is %.80q, which is %w", name, id, ErrCursor)
	}
	return engine.Place{Lineage: lineage, Position: position}, nil
}

// decodeEntry returns nil for a message that has expired.
func decodeEntry(topic string, entry engine.HistoryEntry) *Message {
	m := decodeRetained(engine.TopicAudience+topic, entry.Message)
	if m != nil {
		m.lineage, m.position, m.FromHistory = entry.Lineage, entry.Position, true
	}
	return m
}

// readHistory passes a span's pages to visit, until that returns an error.
func (h Hub) readHistory(ctx context.Context, span engine.HistorySpan, visit func(*engine.HistoryPage) error) error {
	for ; ; span.Limit = MaxHistoryPage {
		page, err := query(ctx, h, func(ctx context.Context, index engine.Index) (engine.HistoryPage, error) {
			return index.History(ctx, span)
		})
		if err == nil {
			err = visit(&page)
		}
		if err != nil || !page.More {
			return err
		}
		if last := page.Entries[len(page.Entries)-1].Place; span.Backward {
			span.Before = last
		} else {
			span.After = last
		}
	}
}

// ForgetHistory empties a topic's history, if it has any.
func (h Hub) ForgetHistory(ctx context.Context, topic string) error {
	for through := uint64(0); ; {
		request := batch.New(engine.Forget(h.name, topic, through))
		if err := h.partition.queue.Call(ctx, request, serverTimeout); err != nil {
			return err
		} else if request.Status() != engine.OverLimit {
			return statusError(request.Status())
		}
		through = cmp.Or(through, request.Reply().Position)
	}
}
