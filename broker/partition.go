package broker

import (
	"context"
	"time"

	"go.uber.org/zap"

	"manifold/broker/internal/batch"
	"manifold/broker/internal/engine"
	"manifold/broker/internal/feed"
	"manifold/broker/internal/lease"
	"manifold/broker/internal/notice"
	"manifold/broker/internal/replay"
	"manifold/broker/internal/retry"
)

// partition joins the parts of this node's end of one of the engine's partitions. It has no state of its own.
type partition struct {
	broker *Broker
	store  engine.Partition
	retry  retry.Func

	queue   *batch.Queue
	lease   *lease.Keeper
	local   *local
	feed    *feed.Feed
	scanner *replay.Scanner[delivery]
	notices *notice.Worker
}

// startPartition builds each part from those before it, and starts their loops.
func startPartition(b *Broker, index int) *partition {
	p := &partition{broker: b, store: b.store.Partition(index), retry: b.retries.For(index)}
	p.queue = batch.NewQueue(b.life.Done())
	p.queue.HubBytes, p.queue.Refused, p.queue.Company = b.options.MaxPendingBytes, b.options.OverPending, &b.company
	p.lease = lease.New(p.queue, engine.Node(b.options.Node), b.tick)
	p.local = newLocal(p, b.options.Log.With(zap.Int("partition", index)))
	p.feed = feed.New(feed.Options{
		Store: p.store, Sink: p.local, Retry: p.retry, AskForParcel: p.lease.RenewNow, AfterRun: b.options.AfterDelivery,
		Tick: b.tick, Retention: b.settings.Retention,
	})
	p.scanner = replay.NewScanner(b.life, p.store, &b.pages, p.decodeDelivery, p.retry)
	p.notices = notice.NewWorker(p.queue, p.lease.Name)
	writer := &batch.Writer{Queue: p.queue, Store: p.store, Feed: p.feed, Retry: p.retry, Remote: b.options.Redis != nil, Answered: p.answered}

	b.loops.Go(func() { writer.Run(b.life) })
	b.loops.Go(func() { p.feed.Run(b.life) })
	b.loops.Go(func() { p.lease.Renew(b.life, p.feed, p.leaseLapsed) })
	b.loops.Go(func() { p.lease.Sweep(b.life) })
	b.loops.Go(func() { p.local.storeCheckpoints(b.life, b.tick) })
	b.loops.Go(func() { p.local.receipts.run(b.life, b.tick) })
	return p
}

func (p *partition) lineage() string { return p.feed.Epoch().Lineage() }

func (p *partition) answered(reply *engine.Reply) {
	p.lease.SweepWithin(reply.SweepIn)
	p.notices.Answered(reply)
	p.broker.countDroppedNotices(reply.Dropped)
}

func (p *partition) leaseLapsed(lease string, reply *engine.Reply) {
	p.feed.Skip(feed.LeaseLapsed, reply, func() bool { return p.lease.Name() == lease })
}

// up reports whether the partition has lately been both written and heard, as each renewal brings a parcel.
func (p *partition) up() bool {
	return p.broker.options.Redis == nil || p.feed.SinceLastParcel() <= p.broker.settings.LinkTimeout
}

// waitApplied waits for a connection's request until this node has applied its records. It waits a whole
// node timeout, so that clients ride out a short outage.
func (p *partition) waitApplied(ctx context.Context, r *batch.Request) error {
	return p.queue.WaitApplied(ctx, r, p.broker.settings.NodeTimeout, p.feed)
}

// leave is this partition's part of Broker.Close.
func (p *partition) leave(ctx context.Context) error {
	resignation, working := p.lease.Leave(), p.broker.started.Load()
	if p.broker.options.Redis == nil {
		// Resigning raises all that was held, and whatever is not delivered now is lost.
		err := p.queue.Call(ctx, resignation, batch.Forever)
		if working {
			p.notices.AwaitQuiet(ctx)
		}
		return err
	}
	if working {
		// Other nodes take over the notices, and may keep their queue busy.
		briefly, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		p.notices.AwaitQuiet(briefly)
	}
	return p.queue.Call(ctx, resignation, p.broker.settings.NodeTimeout)
}
