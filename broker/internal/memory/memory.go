// Package memory is the engine of a node that runs alone. It is the twin of the Redis engine's
// scripts, less what only a cluster needs: every record is for this node, and its lease cannot lapse.
package memory

import (
	"context"
	"math"
	"strings"
	"sync"
	"time"

	"manifold/broker/internal/engine"
)

// Engine keeps everything in the process.
type Engine struct {
	settings engine.Settings
}

// New returns an empty engine.
func New(settings engine.Settings) *Engine { return &Engine{settings: settings} }

// Partition implements engine.Engine. Each call makes a new, empty partition.
func (e *Engine) Partition(int) engine.Partition {
	return &partition{
		settings: e.settings, followed: make(chan struct{}),
		hubs: map[string]*hub{}, retained: map[topicKey]string{}, lanes: map[string]*lane{}, backlogs: map[string]backlog{},
	}
}

// Close implements engine.Engine.
func (e *Engine) Close() error { return nil }

type partition struct {
	settings engine.Settings
	followed chan struct{} // closed once receive is set
	receive  func(engine.Parcel)

	mu   sync.Mutex
	node string // as given to Acquire
	hubs map[string]*hub

	position uint64
	stable   uint64 // see engine.Renew
	log      log
	// recoverable counts the connections that may need the log.
	recoverable int

	retained     map[topicKey]string
	retainedEnds schedule[topicKey]
	missEnds     schedule[topicKey]
	held         schedule[heldKey]
	orphans      schedule[connectionKey]

	lanes        map[string]*lane
	due          schedule[string]
	notices      int
	backlogs     map[string]backlog // by hub
	noticeSerial int

	// What the batch under way has produced.
	now     time.Time
	records []engine.Record
	reply   engine.Reply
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
	epoch := p.settings.Node
	if batch.Epoch != epoch {
		select {
		case <-p.followed:
			return engine.Reply{Epoch: epoch}, nil
		case <-ctx.Done():
			return engine.Reply{}, ctx.Err()
		}
	}

	p.mu.Lock()
	parcel := engine.Parcel{Epoch: epoch, After: p.position}
	p.now, p.reply = time.Now(), engine.Reply{Epoch: epoch}
	var statuses strings.Builder
	statuses.Grow(len(batch.Ops))
	status := engine.OK
	for i := range batch.Ops {
		if op := &batch.Ops[i]; status == engine.OK || op.Flags&engine.Chained == 0 {
			status = p.run(op)
		}
		statuses.WriteByte(byte(status))
	}
	p.keepLog()
	reply := p.reply
	reply.Position, reply.Statuses, reply.Backlog = p.position, statuses.String(), p.notices
	reply.SweepIn, reply.ClaimIn = p.until(p.held.first(), p.orphans.first()), p.until(p.due.first())
	parcel.Through, parcel.Records = p.position, p.records
	p.mu.Unlock()

	p.receive(parcel)
	clear(p.records)
	p.records = p.records[:0]
	return reply, nil
}

// until returns the delay to the earliest of the times that are set.
func (p *partition) until(times ...time.Time) time.Duration {
	least := engine.Never
	for _, at := range times {
		if at.IsZero() {
			continue
		}
		if delay := max(at.Sub(p.now), 0); least == engine.Never || delay < least {
			least = delay
		}
	}
	return least
}

func (p *partition) record(kind engine.Kind, hub, name, conn, data string) {
	p.position++
	p.records = append(p.records, engine.Record{Position: p.position, Kind: kind, Hub: hub, Name: name, Conn: conn, Data: data})
}

func (p *partition) run(op *engine.Op) engine.Status {
	if op.Conn != "" && op.Code != engine.Open {
		conn := p.connection(op.Hub, op.Conn)
		if conn == nil && op.Flags&engine.Forced != 0 && op.Name == "" {
			return p.notify(op.Hub, "c:"+op.Conn, engine.NoticeDisconnected, op.Data)
		} else if conn == nil || (op.Term != 0 && op.Term != conn.term) {
			return engine.NotFound
		}
		if op.Code != engine.Publish {
			return p.runOn(conn, op)
		}
	}
	switch op.Code {
	case engine.Publish:
		p.publish(op)
	case engine.Open:
		return p.open(op)
	case engine.Notify:
		data := engine.List(op.Data)
		return p.notify(op.Hub, op.Name, data.Next(), data.Next())
	case engine.Acquire:
		p.node = op.Data
	case engine.Renew:
		p.stable = max(p.stable, uint64(op.Number))
		p.forgetExpired()
	case engine.Sweep:
		p.sweep(p.now, engine.SweepBudget)
	case engine.Resign:
		p.resign()
	case engine.Claim:
		p.claim(int(op.Number))
	case engine.Settle:
		p.settle(op)
	default: // Skip
		return engine.NotFound
	}
	return engine.OK
}

func (p *partition) runOn(conn *connection, op *engine.Op) engine.Status {
	data := engine.List(op.Data)
	switch op.Code {
	case engine.Check:
		return conn.check(op.Name, op.Number)
	case engine.Remember:
		conn.remember(op.Name)
	case engine.Join:
		return p.join(conn, op)
	case engine.Leave:
		p.leave(conn, op.Name)
	case engine.Identify:
		p.identify(conn, op.Name)
	case engine.Watch:
		p.watch(conn, data.Rest())
	case engine.Set:
		return p.set(conn, op.Name, op.Data)
	case engine.Checkpoint:
		conn.recovery.checkpoint(op)
	case engine.Release:
		p.release(conn)
	case engine.Resume:
		return p.resume(conn, op.Name, data.Next(), data.Next())
	case engine.Close:
		p.close(conn, data.Next(), data.Next())
	default:
		return engine.Failed
	}
	return engine.OK
}

func (p *partition) sweep(through time.Time, budget int) {
	for key := range p.orphans.take(through, budget) {
		p.close(p.connection(key.hub, key.id), engine.CauseExpired, engine.DetailExpired)
	}
	for key := range p.held.take(through, budget) {
		p.raise(key)
	}
}

// resign ends everything and raises whatever is held, as nothing outlives this node.
func (p *partition) resign() {
	end := p.now.AddDate(1, 0, 0)
	p.sweep(end, math.MaxInt)
	for _, hub := range p.hubs {
		for _, conn := range hub.connections.Values() {
			p.close(conn, engine.CauseNodeLost, engine.DetailNodeLost)
		}
	}
	p.sweep(end, math.MaxInt)
}
