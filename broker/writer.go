package broker

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"time"

	"go.uber.org/zap"

	"manifold/broker/internal/engine"
)

// write sends the outbox to the engine, one batch at a time. What arrives during one batch makes the
// next, so batches grow with the load and an idle partition adds no delay.
func (p *partition) write(ctx context.Context) {
	var batch engine.Batch
	var requests []*request
	renewed := time.Now()
	for more := false; ; {
		if !more {
			select {
			case <-p.outbox.ready:
				runtime.Gosched() // Callers that are about to queue something get in first.
			case <-ctx.Done():
				return
			}
		}
		if requests, more = p.outbox.take(requests[:0]); len(requests) == 0 {
			continue
		}
		if more && time.Since(renewed) > p.broker.tick {
			// The regular renewal may be far back in the queue.
			requests, renewed = append(requests, owedRequest(engine.Op{Code: engine.Renew, Name: p.currentLease()})), time.Now()
		}
		p.send(ctx, &batch, requests)
		clear(requests)
		clear(batch.Ops)
	}
}

// send repeats a batch under one serial until the engine answers, so that it runs exactly once.
func (p *partition) send(ctx context.Context, batch *engine.Batch, requests []*request) {
	batch.Serial++
	for failures := 0; ctx.Err() == nil; {
		batch.Ops = flatten(batch.Ops[:0], requests)
		reply, err := p.store.Apply(ctx, batch)
		if err == nil && reply.Epoch == batch.Epoch {
			p.answer(requests, &reply)
			return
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
		batch.Epoch, batch.Serial = reply.Epoch, batch.Serial+1
	}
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

func (p *partition) answer(requests []*request, reply *engine.Reply) {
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
	for _, r := range requests {
		r.finish(reply, statuses[:len(r.ops)], nil)
		statuses = statuses[len(r.ops):]
	}
}
