// Package memory is the engine of a node that runs alone. It is the twin of the Redis engine's
// scripts, less what only a cluster needs: every record is for this node, and its lease cannot lapse.
//
// A partition owns a log, indexes of connections, topics and users, a queue of notices and the publish
// ids. Its one lock guards them all. The package starts no goroutine: Apply hands its parcel to the
// follower itself, with the lock released. The caller owes it one Follow, and one Apply at a time.
package memory

import (
	"context"
	"math"
	"strings"
	"sync"
	"time"

	"manifold/broker/internal/engine"
	"manifold/internal/hubrecord"
)

// Engine keeps everything in the process.
type Engine struct {
	settings engine.Settings
}

// New returns an empty engine.
func New(settings engine.Settings) *Engine { return &Engine{settings: settings} }

// Partition implements engine.Engine. Each call makes a new, empty partition.
func (e *Engine) Partition(index int) engine.Partition {
	// Each has a lineage of its own, so that an id from one is never taken for a position in another.
	epoch := engine.Epoch(e.settings.Node + "-" + engine.Decimal(index))
	p := &partition{epoch: epoch, followed: make(chan struct{}), rates: rates{}}
	p.log = &log{retention: e.settings.Retention, maxBytes: e.settings.MaxLogBytes}
	p.notices = newNoticeQueue(p.log, e.settings)
	p.ids = newPublishIDs(e.settings)
	p.topics = newTopicIndex(p.log, p.notices, p.epoch.Lineage())
	p.users = newUserIndex(p.log)
	p.bookmarks = newBookmarkIndex(p.log)
	p.connections = &connectionIndex{
		node: e.settings.Node, log: p.log, notices: p.notices, topics: p.topics, users: p.users, bookmarks: p.bookmarks,
		hubs: map[string]*hub{},
	}
	return p
}

// Close implements engine.Engine.
func (e *Engine) Close() error { return nil }

type partition struct {
	epoch    engine.Epoch
	followed chan struct{} // closed once receive is set
	receive  func(engine.Parcel)

	mu          sync.Mutex
	nodes       []engine.Node // this one, once it has a lease
	log         *log
	notices     *noticeQueue
	ids         *publishIDs
	rates       rates
	topics      *topicIndex
	users       *userIndex
	bookmarks   *bookmarkIndex
	connections *connectionIndex
}

// Follow implements engine.Partition. Apply calls receive itself, so this link never fails.
func (p *partition) Follow(ctx context.Context, linked func(), receive func(engine.Parcel)) error {
	select {
	case <-p.followed:
	default:
		p.receive = receive
		close(p.followed)
	}
	linked()
	<-ctx.Done()
	return ctx.Err()
}

// Apply implements engine.Partition. It never fails once it has begun, so no serial comes twice.
func (p *partition) Apply(ctx context.Context, batch *engine.Batch) (engine.Reply, error) {
	if batch.Epoch != p.epoch {
		select {
		case <-p.followed:
			return engine.Reply{Epoch: p.epoch}, nil
		case <-ctx.Done():
			return engine.Reply{}, ctx.Err()
		}
	}

	p.mu.Lock()
	parcel := engine.Parcel{Epoch: p.epoch, After: p.log.position}
	reply := engine.Reply{Epoch: p.epoch, Ran: true}
	p.log.begin(time.Now())
	p.runAll(batch.Ops, &reply)
	p.topics.rewound = nil
	parcel.Records = p.log.commit(p.connections.needLog > 0)
	parcel.Through, reply.Position = p.log.position, p.log.position
	reply.Backlog, reply.Dropped = p.notices.count, p.notices.takeDropped()
	reply.SweepIn = delayUntil(p.log.now, p.topics.held.first(), p.connections.orphans.first(), p.bookmarks.absent.first())
	reply.ClaimIn = delayUntil(p.log.now, p.notices.due.first())
	p.mu.Unlock()

	p.receive(parcel)
	clear(parcel.Records)
	return reply, nil
}

// Read implements engine.Partition.
func (p *partition) Read(_ context.Context, span engine.Span) (engine.Page, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	page := p.log.read(span)
	page.Epoch = p.epoch
	return page, nil
}

// delayUntil returns the delay to the earliest of the times that are set.
func delayUntil(now time.Time, times ...time.Time) time.Duration {
	least := engine.Never
	for _, at := range times {
		if at.IsZero() {
			continue
		}
		if delay := max(at.Sub(now), 0); least == engine.Never || delay < least {
			least = delay
		}
	}
	return least
}

func (p *partition) runAll(ops []engine.Op, reply *engine.Reply) {
	var statuses strings.Builder
	statuses.Grow(len(ops))
	status, skipping := engine.OK, 0
	for i := range ops {
		op := &ops[i]
		switch {
		case skipping > 0:
			skipping--
		case status == engine.OK || op.Flags&engine.Chained == 0:
			if status = p.run(op, reply); status != engine.OK {
				skipping = op.Covers()
			}
		}
		statuses.WriteByte(byte(status))
	}
	reply.Statuses = statuses.String()
}

func (p *partition) run(op *engine.Op, reply *engine.Reply) engine.Status {
	var conn *connection
	if op.Conn != "" && op.Code != engine.CodeOpen {
		conn = p.connections.find(op.Hub, op.Conn)
		if conn == nil && op.Flags&engine.Forced != 0 {
			return p.connections.announceMissing(op)
		} else if conn == nil || (op.Term != 0 && op.Term != conn.term) {
			return engine.NotFound
		}
	}
	switch op.Code {
	case engine.CodePublish:
		p.topics.publish(op)
	case engine.CodeForget:
		p.topics.stored.forget(topicKey{op.Hub, op.Forget()})
	case engine.CodeOnce:
		return p.ids.store(op, p.log.now)
	case engine.CodeCharge:
		return p.rates.charge(op, p.ids, p.log.now)
	case engine.CodePurge:
		p.topics.purge(op.Hub)
		p.notices.purge(op.Hub)
		delete(p.ids.hubs, op.Hub)
		p.log.purge(op.Hub)
	case engine.CodeOpen:
		return p.connections.open(op)
	case engine.CodeNotify:
		if status := p.notices.add(op.Notify()); op.Flags&engine.Droppable == 0 {
			return status
		}
	case engine.CodeAcquire:
		p.nodes = []engine.Node{op.Acquire()}
	case engine.CodeRenew:
		p.log.forgetExpired()
		p.topics.forgetExpired()
		p.ids.forgetExpired(p.log.now)
		p.rates.forgetExpired(p.log.now)
	case engine.CodeAdvance:
		p.connections.advanced = max(p.connections.advanced, op.Advance())
	case engine.CodeConfirmed:
		p.bookmarks.confirmed = op.ConfirmedPosition()
	case engine.CodeSweep:
		p.sweep(p.log.now, engine.SweepBudget)
	case engine.CodeResign:
		p.resign()
	case engine.CodeClaim:
		reply.Claimed = p.notices.claim(op.Claim())
	case engine.CodeFinish:
		p.notices.finish(op.Finish())
	case engine.CodeHurry:
		p.notices.hurry(op.Hurry())
	case engine.CodeSkip:
		return engine.NotFound
	default:
		return p.connections.run(conn, op)
	}
	return engine.OK
}

func (p *partition) sweep(through time.Time, budget int) {
	p.connections.expire(through, budget)
	p.topics.raiseHeld(through, budget)
	p.bookmarks.expire(through, budget)
}

// resign ends everything and raises whatever is held, as nothing outlives this node.
func (p *partition) resign() {
	end := p.log.now.AddDate(1, 0, 0)
	p.sweep(end, math.MaxInt)
	p.connections.closeAll(engine.Reason{Cause: engine.CauseNodeLost, Detail: engine.DetailNodeLost})
	p.sweep(end, math.MaxInt)
}

// StoredHubs implements engine.Engine.
func (*Engine) StoredHubs() hubrecord.Shared { return nil }
