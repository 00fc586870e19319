// Package batch gets a node's requests to one partition of the engine: in batches, each once, each hub's in
// order, and no hub's at the expense of another's.
//
// A Queue owns the requests that wait, under its own lock, which is the last in any order. Any goroutine
// may add to it and wait. A Writer owns the batch under way, its serial, and what the node has been
// answered. The caller owes a Queue one running Writer.
package batch

import (
	"context"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"manifold/broker/internal/engine"
)

// shortWait is the longest that a caller waits without heeding its context.
const shortWait = 20 * time.Millisecond

// A hub may hold hubLimit, or as many times that as Queue.HubBytes says. Once all hubs together hold twice a
// hub's limit, each may hold only hubLimitInCrowd, which leaves the rest up to four times to quiet ones.
// These limits refuse any request that is not MustSend.
var (
	hubLimit        = size{100_000, 64 << 20}
	hubLimitInCrowd = size{1000, 1 << 20}
)

// Forever is the timeout of the node's own loops.
const Forever = time.Duration(math.MaxInt64)

// Queue holds a partition's requests for its Writer. Each hub's run in the order in which they were added,
// and so do the node's own, but that others may pass a join that asks for a snapshot.
type Queue struct {
	// These may be set before the first use. HubBytes must not block.
	HubBytes func() int
	Refused  func()
	Company  *Company

	closed       <-chan struct{}
	ready        chan struct{}
	shortWaitEnd atomic.Pointer[chan struct{}]

	mu     sync.Mutex
	urgent []*Request
	turns  turns
}

// NewQueue returns a queue whose waits all fail once closed is.
func NewQueue(closed <-chan struct{}) *Queue {
	return &Queue{closed: closed, ready: make(chan struct{}, 1), turns: turns{lines: map[lineKey]*line{}}}
}

// Add queues a request, or fails it if the queue is full. It never blocks.
func (q *Queue) Add(r *Request) {
	for i := range r.Ops {
		r.bytes += r.Ops[i].Size()
		r.snapshot = r.snapshot || r.Ops[i].Flags.Snapshot()
	}
	if len(r.Ops) > 0 && !r.ForNode {
		r.line.hub = r.Ops[0].Hub
	}
	q.mu.Lock()
	if !r.MustSend && q.full(r.line.hub) {
		q.mu.Unlock()
		if q.Refused != nil {
			q.Refused()
		}
		r.finish(nil, "", ErrQueueFull)
		return
	}
	q.turns.add(r)
	q.mu.Unlock()
	q.wakeWriter()
}

func (q *Queue) full(hub string) bool {
	total, limit := q.turns.total, hubLimit
	if !total.reaches(hubLimitInCrowd) {
		return false
	}
	if q.HubBytes != nil {
		limit.bytes = max(q.HubBytes(), hubLimitInCrowd.bytes)
		limit.ops = hubLimit.ops * (limit.bytes >> 20) / (hubLimit.bytes >> 20)
	}
	own := q.turns.sizeOf(hub)
	return own.reaches(limit) || total.reaches(limit.times(4)) || (total.reaches(limit.times(2)) && own.reaches(hubLimitInCrowd))
}

// AddUrgent queues a small request for the very next batch, however much else is waiting.
func (q *Queue) AddUrgent(r *Request) {
	q.mu.Lock()
	q.urgent = append(q.urgent, r)
	q.mu.Unlock()
	q.wakeWriter()
}

// Post queues operations as a request that is MustSend, and that nobody waits for. Cancel may be nil.
func (q *Queue) Post(cancel *atomic.Bool, ops ...engine.Op) {
	q.Add(&Request{Ops: ops, MustSend: true, Cancel: cancel})
}

// Call is Add and Wait.
func (q *Queue) Call(ctx context.Context, r *Request, timeout time.Duration) error {
	q.Add(r)
	return q.Wait(ctx, r, timeout)
}

// Wait returns once the engine has answered a queued request. After an error, a request that is not
// MustSend is not sent (again).
func (q *Queue) Wait(ctx context.Context, r *Request, timeout time.Duration) error {
	if timeout > shortWait {
		// Nearly every request is answered before a timer and a look at ctx would have paid off.
		select {
		case <-r.done:
			return r.err
		case <-q.endOfShortWait():
			timeout -= shortWait
		}
	}
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	return q.awaitAnswer(ctx, r, timer)
}

// WaitApplied is Wait, and then waits until the node has applied the request's records.
func (q *Queue) WaitApplied(ctx context.Context, r *Request, timeout time.Duration, feed Progress) error {
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	if err := q.awaitAnswer(ctx, r, timer); err != nil {
		return err
	}
	return q.await(ctx, feed.Applied(r.reply), timer)
}

func (q *Queue) awaitAnswer(ctx context.Context, r *Request, timer *time.Timer) error {
	err := q.await(ctx, r.done, timer)
	if err == nil {
		return r.err
	} else if !r.MustSend {
		r.decided.Store(true)
	}
	return err
}

func (q *Queue) await(ctx context.Context, done <-chan struct{}, timer *time.Timer) error {
	select {
	case <-done:
		return nil
	case <-timer.C:
		return ErrNoAnswer
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", engine.ErrUnavailable, context.Cause(ctx))
	case <-q.closed:
		return ErrClosed
	}
}

// endOfShortWait returns a channel that is closed within shortWait, and is shared by all who ask until then.
func (q *Queue) endOfShortWait() <-chan struct{} {
	for {
		if end := q.shortWaitEnd.Load(); end != nil {
			return *end
		}
		if end := make(chan struct{}); q.shortWaitEnd.CompareAndSwap(nil, &end) {
			time.AfterFunc(shortWait, func() { close(*q.shortWaitEnd.Swap(nil)) })
			return end
		}
	}
}

func (q *Queue) wakeWriter() {
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

// take appends the next batch's requests, and returns its budget. It takes those for snapshots only if snapshots is set.
func (q *Queue) take(batch []*Request, snapshots bool) (_ []*Request, budget int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch, q.urgent = append(batch, q.urgent...), dropFirst(q.urgent, len(q.urgent))
	turn := longTurn
	if q.Company.meet(q.turns.order) {
		turn = shortTurn
	}
	return q.turns.take(batch, snapshots, turn.size), turn.budget
}

// endBatch takes back what is left of a batch of which so many requests have run, and says whether there is
// more to take.
func (q *Queue) endBatch(batch []*Request, ran int, snapshots bool) (more bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, r := range batch[:ran] {
		if r.waitsToPark() {
			q.turns.park(r)
		}
	}
	if ran < len(batch) {
		spender := batch[ran]
		if spender.statuses == "" && ran > 0 { // It has not even begun.
			spender = batch[ran-1]
		}
		q.turns.putBack(batch[ran:], spender.line)
	}
	return q.turns.any(snapshots)
}

// failWaiting is failEach for what is queued.
func (q *Queue) failWaiting(err error, such func(engine.Op) bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, l := range q.turns.order {
		failEach(l.requests, err, such)
	}
}
