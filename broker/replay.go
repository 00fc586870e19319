package broker

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"manifold/broker/internal/engine"
)

var errForgotten = errors.New("the log no longer reaches back to the checkpoint")

// replay is the search for the messages that a connection had between its checkpoint and its Resume.
//
// It reads the log backward from the connection's state at the Resume, undoing each change to its
// topics as it passes. So a checkpoint needs to hold no topics, and a join needs no checkpoint.
type replay struct {
	conn *Connection
	// The messages are at positions between after and before, both left out.
	after, before uint64
	// reply is that of the Resume, whose batch ends the part of the log to read.
	reply *engine.Reply
	// state is the connection as of the record that the search has reached.
	state  Candidate
	missed collected // newest first
	done   chan error

	live collected // what has come since before; the partition's lock guards it
}

// collected counts postings, and keeps them while they are within a ledger's limits.
type collected struct {
	postings     []posting
	count, bytes int
}

func (c *collected) add(posted posting, limits *ledger) {
	if c.count, c.bytes = c.count+1, c.bytes+len(posted.Data); !limits.exceeded(c.count, c.bytes) {
		c.postings = append(c.postings, posted)
	}
}

// replayer serves all the replays that are waiting in one pass, as a node's death starts thousands.
type replayer struct {
	mu      sync.Mutex
	waiting []*replay
	running bool
}

// replay fills in a replay's missed messages. After an error, the replayer may still be doing so.
func (p *partition) replay(ctx context.Context, search *replay, reply *engine.Reply) error {
	search.reply = reply
	queue := &p.replayer
	queue.mu.Lock()
	queue.waiting = append(queue.waiting, search)
	if !queue.running {
		queue.running = true
		go p.runReplays()
	}
	queue.mu.Unlock()

	timeout := time.NewTimer(p.broker.settings.NodeTimeout)
	defer timeout.Stop()
	select {
	case err := <-search.done:
		return err
	case <-timeout.C:
	case <-ctx.Done():
	}
	return errNoAnswer
}

func (p *partition) runReplays() {
	for queue := &p.replayer; ; {
		queue.mu.Lock()
		searches := queue.waiting
		queue.waiting, queue.running = nil, len(searches) > 0
		queue.mu.Unlock()
		if len(searches) == 0 {
			return
		}
		p.scan(searches)
	}
}

func (p *partition) scan(searches []*replay) {
	// Replays finish from the front of this order, and fall off the log from its back.
	slices.SortFunc(searches, func(a, b *replay) int { return cmp.Compare(b.after, a.after) })
	pass := newRewind(p.broker, searches)
	var unread uint64 // the newest position that is still to read
	for _, search := range searches {
		unread = max(unread, search.reply.Position)
	}

	for len(searches) > 0 {
		page, err := p.store.Read(p.broker.life, engine.Span{After: searches[len(searches)-1].after, Through: unread, Backward: true})
		if err != nil {
			p.trouble(p.broker.life, "replaying", err, 0)
			err = errNoAnswer
		} else if len(page.Records) > 0 {
			unread = page.Records[0].Position - 1
		}
		searches = slices.DeleteFunc(searches, func(search *replay) bool {
			lost := search.reply.Epoch != page.Epoch || len(page.Records) == 0 || search.after < page.Trimmed
			if lost {
				pass.finish(search, cmp.Or(err, errForgotten))
			}
			return lost
		})
		for i := range slices.Backward(page.Records) {
			pass.undo(&page.Records[i])
		}
		for len(searches) > 0 && searches[0].after >= unread {
			pass.finish(searches[0], nil)
			searches = searches[1:]
		}
	}
}

// rewind indexes the replays of one pass by audience, as a localHub does live connections.
type rewind struct {
	broker    *Broker
	audiences map[hubAudience]map[*replay]struct{}
}

type hubAudience struct{ hub, name string }

func newRewind(b *Broker, searches []*replay) *rewind {
	pass := &rewind{broker: b, audiences: map[hubAudience]map[*replay]struct{}{}}
	for _, search := range searches {
		for _, name := range search.audiences() {
			pass.seat(search, name)
		}
	}
	return pass
}

func (r *replay) audiences() []string {
	names := []string{engine.ConnectionAudience + r.state.ID, engine.HubAudience, engine.UserAudience + r.state.User}
	for _, topic := range r.state.Topics {
		names = append(names, engine.TopicAudience+topic)
	}
	return names
}

func (w *rewind) seat(search *replay, name string) {
	key := hubAudience{search.conn.hub, name}
	if w.audiences[key] == nil {
		w.audiences[key] = map[*replay]struct{}{}
	}
	w.audiences[key][search] = struct{}{}
}

func (w *rewind) unseat(search *replay, name string) {
	delete(w.audiences[hubAudience{search.conn.hub, name}], search)
}

func (w *rewind) finish(search *replay, err error) {
	for _, name := range search.audiences() {
		w.unseat(search, name)
	}
	search.done <- err
}

func (w *rewind) undo(record *engine.Record) {
	name := engine.ConnectionAudience + record.Conn
	if record.Kind == engine.Published {
		name = record.Name
	}
	var posted posting
	for search := range w.audiences[hubAudience{record.Hub, name}] {
		if record.Position <= search.after || record.Position >= search.before {
			continue
		}
		switch record.Kind {
		case engine.Published:
			if posted.Message == nil {
				posted = w.broker.unpack(record)
			}
			if search.receives(posted) {
				search.missed.add(posted, search.conn.ledger)
			}
		case engine.Joined:
			w.unseat(search, engine.TopicAudience+record.Name)
			search.state.Topics = slices.DeleteFunc(search.state.Topics, func(topic string) bool { return topic == record.Name })
		case engine.Left:
			w.seat(search, engine.TopicAudience+record.Name)
			search.state.Topics = append(search.state.Topics, record.Name)
		case engine.Identified:
			w.unseat(search, engine.UserAudience+record.Name)
			search.state.User = ""
		default: // Nothing else bears on which messages it gets.
		}
	}
}

func (r *replay) receives(posted posting) bool {
	switch posted.Target.Kind {
	case TargetHub, TargetConnection:
		if r.conn.flags&engine.Direct == 0 {
			return false
		}
	case TargetUser:
		if r.state.User == "" {
			return false
		}
	case TargetTopic:
	}
	return posted.admits(r.state.ID, func() Candidate { return r.state })
}
