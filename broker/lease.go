package broker

import (
	"context"
	"math"
	"time"

	"manifold/broker/internal/engine"
)

// forever is the patience of the node's own loops.
const forever = time.Duration(math.MaxInt64)

// acquireLease needs the lock. A lease that was lost is never taken up again, so whatever was done
// under it can be cleared up at any pace, beside what is done under the next.
func (p *partition) acquireLease() {
	p.leases++
	node := p.broker.options.Node
	p.lease = node.ID + "." + engine.Decimal(p.leases)
	p.outbox.post(nil, engine.Op{
		Code: engine.Acquire, Name: p.lease,
		Data: engine.Pack(node.ID, node.Address, node.Version, engine.Decimal(node.Started.UnixMilli())),
	})
}

func (p *partition) currentLease() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.lease
}

// keepLease renews the lease every tick. The parcel that answers is also the feed's heartbeat.
func (p *partition) keepLease(ctx context.Context) {
	for p.renewAlarm.ringWithin(0); p.renewAlarm.wait(ctx); {
		p.renewAlarm.ringWithin(p.broker.tick)
		p.beating.CompareAndSwap(0, p.uptime())

		p.mu.Lock()
		// The checkpoints go first: the renewal vouches for all that they leave idle, up to the cursor.
		p.postCheckpoints()
		lease := p.lease
		renewal := owedRequest(engine.Op{Code: engine.Renew, Name: lease, Number: int64(p.cursor)})
		p.outbox.add(renewal)
		p.mu.Unlock()

		if p.wait(ctx, renewal, forever, false) != nil {
			continue
		}
		if renewal.status() == engine.LeaseLost {
			p.mu.Lock()
			if p.lease == lease && p.epoch == renewal.reply.Epoch {
				p.startOver(leaseLapsed, renewal.reply.Position)
			}
			p.mu.Unlock()
		}
		// A feed that is behind shows as lag, but must not hold up the next renewal.
		if p.wait(ctx, renewal, p.broker.tick/2, true) == nil {
			p.roundTrip.Store(p.uptime() - p.beating.Swap(0))
		}
	}
}

// sweep does this node's share of reaping dead nodes, ending orphans and raising held notices.
func (p *partition) sweep(ctx context.Context) {
	for p.sweepAlarm.wait(ctx) {
		_ = p.call(ctx, owedRequest(engine.Op{Code: engine.Sweep}), forever) // It fails only at Close.
	}
}

// leave is this partition's part of Broker.Close.
func (p *partition) leave(ctx context.Context) error {
	p.mu.Lock()
	p.leaving = true
	resignation := owedRequest(engine.Op{Code: engine.Resign, Name: p.lease})
	p.mu.Unlock()

	if p.broker.options.Redis == nil {
		// Resigning raises all that was held, and whatever is not delivered now is lost.
		err := p.call(ctx, resignation, forever)
		p.finishNotices(ctx)
		return err
	}
	// Other nodes take over the queue, and may keep it busy.
	briefly, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	p.finishNotices(briefly)
	return p.call(ctx, resignation, p.broker.settings.NodeTimeout)
}
