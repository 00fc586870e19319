package broker

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"manifold/broker/internal/engine"
)

// partition is this node's end of one of the engine's partitions.
//
// Its lock comes before the outbox's, and before any that a Client takes. None is held during a call
// to the engine.
type partition struct {
	broker *Broker
	store  engine.Partition
	log    *zap.Logger
	outbox outbox

	renewAlarm, sweepAlarm, claimAlarm *alarm
	replayer                           replayer

	heard    atomic.Int64 // when the last parcel came, as time since the node's start; 0 before the first
	backlog  atomic.Int64 // notices in the engine
	handling atomic.Int64 // lanes of notices that this node is claiming or working on
	// roundTrip is the duration of the last heartbeat, and beating the start of one under way, like heard.
	roundTrip, beating atomic.Int64

	mu sync.Mutex
	// Every record of epoch through cursor that concerns this node has been applied.
	epoch   string
	cursor  uint64
	waiters []waiter
	// relink ends the feed's present link.
	relink context.CancelFunc

	lease   string
	leases  int // how many this node has had
	leaving bool

	hubs map[string]*localHub
	// arriving holds connections until their first record: by id for an Open, by attempt for a Resume.
	arriving map[string]*Connection
	attempts int
	// unsettled lists the recoverable connections whose stored checkpoint is not both current and idle.
	unsettled []*Connection
}

func startPartition(b *Broker, index int) *partition {
	p := &partition{
		broker: b, store: b.store.Partition(index), log: b.options.Log.With(zap.Int("partition", index)),
		renewAlarm: newAlarm(), sweepAlarm: newAlarm(), claimAlarm: newAlarm(),
		hubs: map[string]*localHub{}, arriving: map[string]*Connection{},
	}
	p.outbox.ready = make(chan struct{}, 1)
	p.acquireLease()
	for _, loop := range []func(context.Context){p.write, p.follow, p.keepLease, p.sweep} {
		b.loops.Go(func() { loop(b.life) })
	}
	return p
}

// uptime is a monotonic clock that fits an atomic integer.
func (p *partition) uptime() int64 { return int64(time.Since(p.broker.options.Node.Started)) + 1 }

// silence returns the time since the last parcel. Before the first, that is for ever.
func (p *partition) silence() time.Duration {
	if heard := p.heard.Load(); heard != 0 {
		return time.Duration(p.uptime() - heard)
	}
	return forever
}

func (p *partition) lag() time.Duration {
	lag := p.roundTrip.Load()
	if began := p.beating.Load(); began != 0 {
		lag = max(lag, p.uptime()-began)
	}
	return time.Duration(lag)
}

// trouble counts an error of the engine, and pauses before the next try. All partitions tend to fail
// together, so the node logs one error a second.
func (p *partition) trouble(ctx context.Context, doing string, err error, failures int) {
	if ctx.Err() != nil {
		return
	}
	counters := &p.broker.counters
	counters.engineErrors.Add(1)
	if now := time.Now().Unix(); counters.troubleLogged.Swap(now) != now {
		p.log.Warn("redis failed; retrying", zap.String("doing", doing), zap.Error(err))
	}
	longest := min(10*time.Millisecond<<min(failures, 8), p.broker.tick/2)
	pause(ctx, longest/2+rand.N(longest/2+1))
}

func pause(ctx context.Context, delay time.Duration) {
	timer := time.NewTimer(delay)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}
