package broker

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"manifold/broker/internal/engine"
)

// write sends the outbox to the engine, one batch at a time. What arrives during one batch makes the
// next, so batches grow with the load and an idle partition adds no delay.
//
// After a batch with snapshots, no more are asked for until this node has applied it. So a storm of joins
// has one batch's worth in Redis and on the feed, and holds up nothing else.
func (p *partition) write(ctx context.Context) {
	var batch engine.Batch
	var requests []*request
	var unapplied <-chan struct{} // nil unless there is such a batch
	renewed := time.Now()
	for more := false; ; {
		behind := more || len(requests) > 0
		if !behind {
			select {
			case <-p.outbox.ready:
				p.outbox.gather()
			case <-unapplied:
			case <-ctx.Done():
				return
			}
		}
		select {
		case <-unapplied:
			unapplied, more = nil, true
		default:
		}
		// The rest of a batch that ended early goes alone, or the joins at its end might never have their turn.
		if len(requests) == 0 {
			if requests, more = p.outbox.take(requests, unapplied == nil); len(requests) == 0 {
				continue
			}
		}
		if behind && time.Since(renewed) > p.broker.tick {
			// The regular renewal may be far back in the queue.
			requests, renewed = slices.Insert(requests, 0, owedRequest(engine.Op{Code: engine.Renew, Name: p.currentLease()})), time.Now()
		}
		reply := p.send(ctx, &batch, requests)
		if reply == nil {
			return
		}
		answered := p.answer(requests, reply)
		if reply.Snapshots {
			p.outbox.parkAgain(requests[answered:])
			answered, unapplied = len(requests), p.reached(reply)
		}
		requests = slices.Delete(requests, 0, answered)
		clear(batch.Ops)
	}
}

// send repeats a batch under one serial until the engine answers, so that it runs exactly once.
// It returns nil if ctx ends first.
func (p *partition) send(ctx context.Context, batch *engine.Batch, requests []*request) *engine.Reply {
	batch.Serial++
	for failures := 0; ctx.Err() == nil; {
		batch.Ops = flatten(batch.Ops[:0], requests)
		reply, err := p.store.Apply(ctx, batch)
		if err == nil && reply.Epoch == batch.Epoch {
			batch.Published = reply.Published
			return &reply
		}
		if err != nil {
			if errors.Is(err, engine.ErrFull) {
				fail(requests, errFull, func(op engine.Op) bool { return op.Code.Grows() })
			}
			p.trouble(ctx, "writing", err, failures)
			failures++
			continue
		}
		if failures > 0 && batch.Epoch != "" {
			// The former primary may have run the batch, and this one cannot know.
			fail(requests, errFailedOver, func(engine.Op) bool { return true })
		}
		p.enterEpoch(&reply)
		batch.Epoch, batch.Serial, batch.Published = reply.Epoch, batch.Serial+1, reply.Published
	}
	return nil
}

// fail ends the requests that are not owed and have such an operation.
func fail(requests []*request, err error, such func(engine.Op) bool) {
	for _, r := range requests {
		if !r.owed && slices.ContainsFunc(r.ops, such) {
			r.finish(nil, "", err)
		}
	}
}

// flatten keeps the places of requests that are no longer wanted: the answer may be an earlier try's.
func flatten(ops []engine.Op, requests []*request) []engine.Op {
	for _, r := range requests {
		if r.conn != nil && r.conn.abandoned.Load() {
			r.finish(nil, "", errAbandoned)
		}
		if r.prepare != nil {
			r.prepare()
		}
		if r.taken.Store(true); !r.decided.Load() {
			ops = append(ops, r.ops...)
			continue
		}
		for range r.ops {
			ops = append(ops, engine.Op{Code: engine.Skip})
		}
	}
	return ops
}

// answer finishes the requests that have run, and counts them. The next may have run in part.
func (p *partition) answer(requests []*request, reply *engine.Reply) int {
	p.backlog.Store(int64(reply.Backlog))
	p.sweepAlarm.ringWithin(reply.SweepIn)
	p.claimAlarm.ringWithin(reply.ClaimIn)
	if reply.Dropped > 0 {
		dropped := uint64(reply.Dropped)
		const logEvery = 1000
		if total := p.broker.counters.droppedNotices.Add(dropped); total == dropped || total/logEvery != (total-dropped)/logEvery {
			p.log.Error("webhooks were dropped: the queue is at upstream.max_queued", zap.Uint64("dropped", total))
		}
	}
	statuses := reply.Statuses
	for i, r := range requests {
		if r.statuses == "" && statuses != "" && engine.Status(statuses[0]) == engine.OK {
			r.begunIn = reply.Epoch
		}
		if len(statuses) < len(r.ops) {
			r.statuses, r.ops = r.statuses+statuses, r.ops[len(statuses):]
			return i
		}
		r.finish(reply, statuses[:len(r.ops)], nil)
		statuses = statuses[len(r.ops):]
	}
	return len(requests)
}
