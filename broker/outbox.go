package broker

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"manifold/broker/internal/engine"
)

const (
	// Beyond these, an outbox refuses all but owed requests. Those are bounded by what the node holds.
	maxOutboxOps   = 100_000
	maxOutboxBytes = 64 << 20
	// A batch ends once it has this much, so that one script never holds Redis for long.
	batchOps   = 512
	batchBytes = 1 << 20
	// batchSnapshots caps a batch's joins that ask for a snapshot, whose size only the engine knows.
	batchSnapshots = 64
	// graceTime is the longest that a caller waits without heeding its context.
	graceTime = 20 * time.Millisecond
)

var (
	errOutboxFull = fmt.Errorf("%w: too much is waiting for it", ErrUnavailable)
	errNoAnswer   = fmt.Errorf("%w: it did not answer in time", ErrUnavailable)
	errClosed     = fmt.Errorf("%w: the node is shutting down", ErrUnavailable)
	errFailedOver = fmt.Errorf("%w: it failed over", ErrUnavailable)
	errFull       = fmt.Errorf("%w: it is out of memory", ErrUnavailable)
)

// request is some operations that run in one batch.
type request struct {
	ops []engine.Op
	// owed requests are sent however long it takes. They must be harmless if run twice.
	owed bool
	// conn, if set, cancels the request by being abandoned.
	conn  *Connection
	bytes int
	// snapshot says that it has a join that asks for one.
	snapshot bool
	// prepare, if set, is called by the writer before each try, when all earlier batches are answered.
	prepare func()
	// begunIn is the epoch in which its first operation succeeded, even if the caller had gone. It is the writer's.
	begunIn string

	// decided is set by whoever first settles the outcome: the writer, or a caller that gives up.
	decided atomic.Bool
	// taken is set before the writer looks at decided. A caller that has given up and finds it unset
	// knows that the request will never run.
	taken    atomic.Bool
	done     chan struct{} // nil if nobody waits
	err      error
	reply    *engine.Reply
	statuses string
}

func newRequest(ops ...engine.Op) *request { return &request{ops: ops, done: make(chan struct{})} }

func owedRequest(ops ...engine.Op) *request {
	return &request{ops: ops, owed: true, done: make(chan struct{})}
}

func (r *request) finish(reply *engine.Reply, statuses string, err error) {
	if !r.decided.Swap(true) && r.done != nil {
		r.reply, r.statuses, r.err = reply, r.statuses+statuses, err
		close(r.done)
	}
}

// status returns the first that is not OK, if any.
func (r *request) status() engine.Status {
	for i := range len(r.statuses) {
		if status := engine.Status(r.statuses[i]); status != engine.OK {
			return status
		}
	}
	return engine.OK
}

// outbox queues a partition's requests for its one writer, which keeps them in order, but for parked ones.
type outbox struct {
	ready    chan struct{}
	graceEnd atomic.Pointer[chan struct{}]

	mu    sync.Mutex
	queue []*request
	// parked holds requests for snapshots that have had their turn in the queue. Others may pass them.
	parked     []*request
	ops, bytes int
}

func (o *outbox) add(r *request) {
	for i := range r.ops {
		r.bytes += len(r.ops[i].Data) + len(r.ops[i].Name)
		r.snapshot = r.snapshot || r.ops[i].Flags.Snapshot()
	}
	o.mu.Lock()
	if !r.owed && (o.ops >= maxOutboxOps || o.bytes >= maxOutboxBytes) {
		o.mu.Unlock()
		r.finish(nil, "", errOutboxFull)
		return
	}
	o.queue, o.ops, o.bytes = append(o.queue, r), o.ops+len(r.ops), o.bytes+r.bytes
	o.mu.Unlock()
	select {
	case o.ready <- struct{}{}:
	default:
	}
}

// grace returns a channel that is closed within graceTime, and is shared by all who ask until then.
func (o *outbox) grace() <-chan struct{} {
	for {
		if end := o.graceEnd.Load(); end != nil {
			return *end
		}
		if end := make(chan struct{}); o.graceEnd.CompareAndSwap(nil, &end) {
			time.AfterFunc(graceTime, func() { close(*o.graceEnd.Swap(nil)) })
			return end
		}
	}
}

// post queues owed operations that nobody waits for.
func (o *outbox) post(conn *Connection, ops ...engine.Op) {
	o.add(&request{ops: ops, owed: true, conn: conn})
}

// gather lets callers that are about to queue something get in first. Those who have just been answered
// need two turns to come back. With a core to spare, yielding returns at once, so this adds no delay.
func (o *outbox) gather() {
	const mostTurns, quietTurns = 8, 2
	for turn, quiet := 0, 0; turn < mostTurns && quiet < quietTurns; turn++ {
		runtime.Gosched()
		select {
		case <-o.ready:
			quiet = 0
		default:
			quiet++
		}
	}
}

// take appends the next batch's requests to batch, and says whether more could be taken. Requests for
// snapshots come last, and only if snapshots is set.
func (o *outbox) take(batch []*request, snapshots bool) (_ []*request, more bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	taken, ops, bytes := 0, 0, 0
	for ; taken < len(o.queue) && ops < batchOps && bytes < batchBytes; taken++ {
		if r := o.queue[taken]; r.snapshot {
			o.parked = append(o.parked, r)
		} else {
			batch, ops, bytes = append(batch, r), ops+len(r.ops), bytes+r.bytes
		}
	}
	o.queue = dropFirst(o.queue, taken)
	if snapshots {
		taken = min(len(o.parked), batchSnapshots)
		for _, r := range o.parked[:taken] {
			batch, ops, bytes = append(batch, r), ops+len(r.ops), bytes+r.bytes
		}
		o.parked = dropFirst(o.parked, taken)
	}
	o.ops, o.bytes = o.ops-ops, o.bytes-bytes
	return batch, len(o.queue) > 0 || (snapshots && len(o.parked) > 0)
}

func dropFirst(queue []*request, count int) []*request {
	clear(queue[:count])
	switch {
	case count < len(queue):
		return queue[count:]
	case cap(queue) > batchOps:
		return nil
	}
	return queue[:0]
}

// parkAgain undoes the taking of requests for snapshots.
func (o *outbox) parkAgain(requests []*request) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, r := range requests {
		o.ops, o.bytes = o.ops+len(r.ops), o.bytes+r.bytes
	}
	o.parked = slices.Insert(o.parked, 0, requests...)
}

// wait returns the outcome of a request that is in the outbox. With applied, it also waits until this
// node has applied the request's records. After an error, a request that is not owed is not sent (again).
func (p *partition) wait(ctx context.Context, r *request, patience time.Duration, applied bool) error {
	if !applied && patience > graceTime {
		// Nearly every request is answered before a timer and a look at ctx would have paid off.
		select {
		case <-r.done:
			return r.err
		case <-p.outbox.grace():
			patience -= graceTime
		}
	}
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	until := func(done <-chan struct{}) error {
		select {
		case <-done:
			return nil
		case <-timeout.C:
			return errNoAnswer
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", ErrUnavailable, context.Cause(ctx))
		case <-p.broker.life.Done():
			return errClosed
		}
	}
	if err := until(r.done); err != nil {
		if !r.owed {
			r.decided.Store(true)
		}
		return err
	}
	if r.err != nil || !applied {
		return r.err
	}
	return until(p.reached(r.reply))
}

// call queues a request and waits for the engine's answer.
func (p *partition) call(ctx context.Context, r *request, patience time.Duration) error {
	p.outbox.add(r)
	return p.wait(ctx, r, patience, false)
}
