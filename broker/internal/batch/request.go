package batch

import (
	"fmt"
	"slices"
	"sync/atomic"

	"manifold/broker/internal/engine"
)

// Why a request fails. All are engine.ErrUnavailable.
var (
	ErrQueueFull  = fmt.Errorf("%w: too much of this hub is waiting for it (see limits.max_pending_bytes)", engine.ErrUnavailable)
	ErrNoAnswer   = fmt.Errorf("%w: it did not answer in time", engine.ErrUnavailable)
	ErrClosed     = fmt.Errorf("%w: the node is shutting down", engine.ErrUnavailable)
	ErrLostWrites = fmt.Errorf("%w: it failed over, and may have lost writes", engine.ErrUnavailable)
	ErrStoreFull  = fmt.Errorf("%w: it is out of memory", engine.ErrUnavailable)
	ErrCancelled  = fmt.Errorf("%w: the node lost its hold on the connection", engine.ErrUnavailable)
)

// Request is some operations that run in one batch, unless one of them spends the rest of its budget. Its exported fields must not change once it is queued.
type Request struct {
	Ops []engine.Op
	// MustSend keeps the request until it has run, however long that takes and however full the queue is.
	// It must be harmless if run twice, and its sender must bound how many it queues.
	MustSend bool
	// ForNode puts it in order with the node's own requests, and not with those of its first operation's hub.
	ForNode bool
	// AfterAll makes one of the node's own requests wait for every hub's earlier ones too.
	AfterAll bool
	// Cancel, if set, cancels the request by becoming true, even one that is MustSend.
	Cancel *atomic.Bool
	// Prepare, if set, may change Ops. The writer calls it before each try, when all earlier batches are answered.
	// Ops then lacks those that have run.
	Prepare func()

	line     lineKey
	number   uint64 // counts the requests in the order of their adding
	bytes    int
	snapshot bool // it has a join that asks for one
	// ranIn is the epoch in which its first operation succeeded, even if the caller had gone.
	ranIn engine.Epoch

	// decided is set by whoever first fixes the outcome: the writer, or a caller that gives up.
	decided atomic.Bool
	// taken is set before the writer looks at decided.
	taken    atomic.Bool
	done     chan struct{} // nil if nobody waits
	err      error
	reply    *engine.Reply
	statuses string
}

// New returns a request that can be waited for.
func New(ops ...engine.Op) *Request { return &Request{Ops: ops, done: make(chan struct{})} }

// MustSend returns such a request that can be waited for.
func MustSend(ops ...engine.Op) *Request {
	return &Request{Ops: ops, MustSend: true, done: make(chan struct{})}
}

// Reply returns that of the request's batch, after a wait that succeeded.
func (r *Request) Reply() *engine.Reply { return r.reply }

// Statuses returns one engine.Status for each operation, after a wait that succeeded.
func (r *Request) Statuses() string { return r.statuses }

// Status returns the first of Statuses that is not OK, if any.
func (r *Request) Status() engine.Status {
	for i := range len(r.statuses) {
		if status := engine.Status(r.statuses[i]); status != engine.OK {
			return status
		}
	}
	return engine.OK
}

// MayHaveRun is for a caller whose wait has failed. If it returns false, the request never runs.
func (r *Request) MayHaveRun() bool { return r.taken.Load() }

// RanIn returns the epoch in which the first operation succeeded, or "". Only a later request's Prepare may call it.
func (r *Request) RanIn() engine.Epoch { return r.ranIn }

// waitsToPark reports whether the request is in a batch only to keep its place. It has no operation there.
func (r *Request) waitsToPark() bool { return r.snapshot && !r.line.snapshots }

func (r *Request) finish(reply *engine.Reply, statuses string, err error) {
	if !r.decided.Swap(true) && r.done != nil {
		r.reply, r.statuses, r.err = reply, r.statuses+statuses, err
		close(r.done)
	}
}

// failEach fails the requests that have such an operation, but for those that are MustSend.
func failEach(requests []*Request, err error, such func(engine.Op) bool) {
	for _, r := range requests {
		if !r.MustSend && !r.decided.Load() && slices.ContainsFunc(r.Ops, such) {
			r.finish(nil, "", err)
		}
	}
}
