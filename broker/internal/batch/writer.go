package batch

import (
	"context"
	"errors"
	"time"

	"manifold/broker/internal/alarm"
	"manifold/broker/internal/engine"
	"manifold/broker/internal/retry"
	"manifold/internal/turn"
)

// rollCallPause is the time between a batch's tries while a roll call waits for other nodes.
const rollCallPause = 15 * time.Millisecond

// Progress says how far the node has applied a partition's records.
type Progress interface {
	// Applied returns a channel that is closed once a batch's records have been applied, or never will be.
	Applied(*engine.Reply) <-chan struct{}
}

// Feed is the side of the node that applies records. Only the writer changes its epoch, as only a reply
// shows which server takes writes: the feed's own link may lead to a former primary.
type Feed interface {
	Progress
	// Cursor returns the position through which records have been applied.
	Cursor() uint64
	// Pause stops the applying of records, and returns the cursor, which then stays as it is.
	Pause() uint64
	// Continue goes on from the cursor, in a later epoch of the same lineage.
	Continue(engine.Epoch)
	// Restart goes on from position, in another lineage.
	Restart(epoch engine.Epoch, position uint64)
}

// Writer sends a queue to the engine. Set its exported fields, and call Run once.
type Writer struct {
	Queue *Queue
	Store engine.Applier
	Feed  Feed
	Retry retry.Func
	// Remote says that each batch costs a round trip.
	Remote bool
	// Answered gets the reply to each batch, before the requests do. It must not block.
	Answered func(*engine.Reply)

	batch engine.Batch
}

// Run sends one batch at a time, until ctx ends. What arrives during one batch makes the next, so batches
// grow with the load and an idle partition adds no delay.
//
// After a batch with snapshots, no more are asked for until this node has applied it. So a storm of joins
// has one batch's worth in Redis and on the feed, and holds up nothing else.
func (w *Writer) Run(ctx context.Context) {
	var requests []*Request
	var unapplied <-chan struct{} // nil unless there is such a batch
	var network *turn.Network
	if w.Remote {
		network = turn.NewNetwork()
		defer network.Close()
	}
	for more := false; ; {
		if !more {
			select {
			case <-w.Queue.ready:
			case <-unapplied:
			case <-ctx.Done():
				return
			}
		}
		if more || len(requests) > 1 { // Callers come close together.
			w.Queue.gather(network)
		} else {
			w.Queue.gather(nil)
		}
		select {
		case <-unapplied:
			unapplied = nil
		default:
		}
		ran := 0
		if requests, w.batch.Budget = w.Queue.take(requests[:0], unapplied == nil); len(requests) > 0 {
			reply := w.send(ctx, requests)
			if reply == nil {
				return
			}
			w.Answered(reply)
			if ran = answer(requests, reply); reply.Snapshots {
				unapplied = w.Feed.Applied(reply)
			}
		}
		more = w.Queue.endBatch(requests, ran, unapplied == nil)
		clear(requests)
		clear(w.batch.Ops)
	}
}

// send repeats a batch under one serial until the engine has run it, so that it runs exactly once.
// It returns nil if ctx ends first.
func (w *Writer) send(ctx context.Context, requests []*Request) *engine.Reply {
	batch, seen := &w.batch, &w.batch.Seen
	batch.Serial++
	for failures := 0; ctx.Err() == nil; {
		batch.Ops = flatten(batch.Ops[:0], requests)
		seen.Position = max(seen.Position, w.Feed.Cursor())
		switch reply, err := w.Store.Apply(ctx, batch); {
		case err != nil:
			if errors.Is(err, engine.ErrFull) {
				failEach(requests, ErrStoreFull, func(op engine.Op) bool { return op.Grows() })
			}
			w.Retry(ctx, "writing", err, failures)
			failures++

		case reply.Ran:
			reply.Epoch = batch.Epoch // A first try may have run in the epoch before.
			if seen.Epoch != batch.Epoch {
				w.Feed.Continue(batch.Epoch)
			}
			*seen = engine.Seen{
				Epoch: batch.Epoch, Position: max(seen.Position, reply.Position), LastChange: reply.LastChange, Published: reply.Published,
			}
			return &reply

		case reply.Epoch == batch.Epoch:
			alarm.Sleep(ctx, rollCallPause)

		case reply.Epoch.Lineage() == batch.Epoch.Lineage():
			// The next try answers the roll call. The former server must not move the cursor after that.
			seen.Position, batch.Epoch = max(seen.Position, w.Feed.Pause()), reply.Epoch

		default:
			w.changeLineage(&reply, requests, failures > 0)
		}
	}
	return nil
}

// changeLineage takes up a history that does not continue the node's own, or its first.
func (w *Writer) changeLineage(reply *engine.Reply, requests []*Request, mayHaveRun bool) {
	former := w.batch.Epoch
	w.Feed.Restart(reply.Epoch, reply.Position)
	w.batch.Serial++
	w.batch.Epoch = reply.Epoch
	w.batch.Seen = engine.Seen{Epoch: reply.Epoch, Position: reply.Position, Published: reply.Published}
	if former == "" {
		return
	}
	// Every subscriber has just been closed, so a publish that was waiting would reach nobody. And if the
	// former server ran the batch, this one cannot know.
	isPublish := func(op engine.Op) bool { return op.Code == engine.CodePublish }
	w.Queue.failWaiting(ErrLostWrites, isPublish)
	failEach(requests, ErrLostWrites, func(op engine.Op) bool { return mayHaveRun || isPublish(op) })
}

// flatten turns requests that are no longer wanted into Skip ops. A retry may get the first try's reply,
// whose statuses are matched by index.
func flatten(ops []engine.Op, requests []*Request) []engine.Op {
	for _, r := range requests {
		if r.waitsToPark() {
			continue
		}
		if r.Cancel != nil && r.Cancel.Load() {
			r.finish(nil, "", ErrCancelled)
		}
		if r.Prepare != nil {
			r.Prepare()
		}
		if r.taken.Store(true); !r.decided.Load() {
			ops = append(ops, r.Ops...)
			continue
		}
		for range r.Ops {
			ops = append(ops, engine.Skip())
		}
	}
	return ops
}

// answer finishes the requests that have run, and counts them. The next may have run in part.
func answer(requests []*Request, reply *engine.Reply) int {
	statuses := reply.Statuses
	for i, r := range requests {
		if r.waitsToPark() {
			continue
		}
		if r.statuses == "" && statuses != "" && engine.Status(statuses[0]) == engine.OK {
			r.ranIn = reply.Epoch
		}
		if len(statuses) < len(r.Ops) {
			r.statuses, r.Ops = r.statuses+statuses, r.Ops[len(statuses):]
			if r.statuses != "" {
				r.Ops[0].Flags &^= engine.Chained // Or it would hang on another request's operation.
			}
			return i
		}
		r.finish(reply, statuses[:len(r.Ops)], nil)
		statuses = statuses[len(r.Ops):]
	}
	return len(requests)
}
