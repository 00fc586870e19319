package broker

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"manifold/broker/internal/alarm"
	"manifold/broker/internal/batch"
	"manifold/broker/internal/engine"
	"manifold/broker/internal/memory"
	"manifold/broker/internal/redis"
	"manifold/broker/internal/replay"
	"manifold/broker/internal/retry"
	"manifold/config"
)

// serverTimeout is how long a call on a Hub waits for the engine.
const serverTimeout = 3 * time.Second

// Options configure a Broker. The zero Options give one node, in memory.
type Options struct {
	// Redis joins the broker to a cluster. Nil: in memory.
	Redis *config.Redis
	// History bounds each partition's log. Zero: a minute, and 128 MiB.
	History config.History
	// MaxNotices caps the queued notices in each of a hub's accounts; further ones are dropped and logged.
	// See NoticeSpec.Account. Zero: 100,000.
	MaxNotices int
	// Log may be nil.
	Log *zap.Logger
	// TopicPolicy is asked on every join, and on every publish to a topic. Nil: the zero policy.
	TopicPolicy func(hub, topic string) TopicPolicy
	// AnnounceJoins is asked on every join: whether it raises NoticeJoined, and whether its end will raise NoticeLeft.
	// protocol is the connection's, or empty in Hub.Join. Nil: neither. No join does during an upgrade.
	AnnounceJoins func(hub, topic, protocol string) (joined, left bool)
	// Quotas is asked on every publish and Connect. Nil: no hub has any.
	Quotas func(hub string) Quotas
	// OverQuota, if set, is told of each call that Quotas refuse, with the quota's key in a hub's limits block.
	OverQuota func(key string)
	// MaxPendingBytes caps what one hub may have waiting for the engine. It must not block. Nil: 64 MiB.
	MaxPendingBytes func() int
	// OverPending, if set, is told of each call that is refused for that.
	OverPending func()
	// CompileFilter compiles a Message's Filter. Nil: a filtered message reaches nobody.
	CompileFilter func(text string) (Filter, error)
	// AfterDelivery, if set, is called between runs of deliveries, on the goroutine that made them and
	// with no lock held. What it does slows that partition's deliveries down, so it is the place to write
	// to sockets whose queues are filling. It is called concurrently, and must not wait for a client.
	AfterDelivery func()
	// Observe, if set, hears what happens to this node's connections. It is bound by the rules of a Client's methods,
	// and may also call a Connection's Protocol and Memberships.
	Observe func(Activity)
	// Node describes this node to the others. The broker fills in ID and Started.
	Node NodeInfo
}

// NodeInfo describes a living node.
type NodeInfo struct {
	ID      string
	Address string
	Version string
	Started time.Time
}

// Broker is one node's part of the cluster. Its methods are safe for concurrent use.
type Broker struct {
	options  Options
	settings engine.Settings
	// tick is the time between renewals of the leases.
	tick           time.Duration
	store          engine.Engine
	partitions     [engine.Partitions]*partition
	handlers       noticeHandlers
	retries        retry.Pacer
	pacer          pacer
	readers        readers
	historyReplays readers
	pages          replay.Pages
	attributes     attributeCache
	counters       counters
	company        batch.Company
	started        atomic.Bool

	// Close ends working first, and life last.
	life, working        context.Context
	endLife, stopWorking context.CancelFunc
	loops, workers       sync.WaitGroup
}

// New starts a broker. It does not wait for Redis: see Ready. The caller owes it a Close.
func New(options Options) (*Broker, error) {
	options.Log = cmp.Or(options.Log, zap.NewNop())
	options.Node.ID, options.Node.Started = strings.ToLower(rand.Text()[:12]), time.Now()
	b := &Broker{options: options}
	b.settings = engine.Settings{
		Node:        options.Node.ID,
		NodeTimeout: 10 * time.Second,
		Retention:   cmp.Or(options.History.Retention, time.Minute),
		MaxLogBytes: cmp.Or(int(options.History.MaxBytes), 128<<20),
		MaxNotices:  cmp.Or(options.MaxNotices, 100_000),

		PublishIDLife: publishIDLife, MaxPublishIDs: maxPublishIDs,
	}
	if options.Redis != nil {
		b.settings.NodeTimeout = cmp.Or(options.Redis.NodeTimeout, b.settings.NodeTimeout)
	}
	// A link that is silent for half the node timeout must be noticed, replaced and used in time.
	b.tick = min(b.settings.NodeTimeout/10, time.Second)
	b.settings.LinkTimeout = b.settings.NodeTimeout / 4
	b.retries.Log, b.retries.Longest = options.Log, b.tick/4

	if options.Redis == nil {
		b.store = memory.New(b.settings)
	} else {
		store, err := redis.New(options.Redis, b.settings)
		if err != nil {
			return nil, err
		}
		b.store = store
	}

	b.life, b.endLife = context.WithCancel(context.Background())
	b.working, b.stopWorking = context.WithCancel(b.life)
	for index := range b.partitions {
		b.partitions[index] = startPartition(b, index)
	}
	if options.Redis != nil {
		b.loops.Go(b.watchForOutdatedNodes)
	}
	return b, nil
}

// Probe checks that a Redis answers and is fit for a broker.
func Probe(ctx context.Context, target *config.Redis) error {
	_, err := Inspect(ctx, target)
	return err
}

// Inspect is Probe that also returns a sentence for each way in which a node is weaker on this Redis.
func Inspect(ctx context.Context, target *config.Redis) (warnings []string, err error) {
	return redis.Probe(ctx, target)
}

// Hub returns the hub of that name, which must be in lower case and hold no colon.
func (b *Broker) Hub(name string) Hub {
	// Which partition holds a hub is part of the stored format.
	return Hub{name: name, partition: b.partitions[crc32.ChecksumIEEE([]byte(name))%engine.Partitions]}
}

// NodeID returns this node's id, which is new at each start.
func (b *Broker) NodeID() string { return b.settings.Node }

// Node describes this node.
func (b *Broker) Node() NodeInfo { return b.options.Node }

// Start begins this node's share of the work on notices.
func (b *Broker) Start() {
	b.started.Store(true)
	for _, p := range b.partitions {
		b.workers.Go(func() { p.notices.Run(b.working, b.handlers.work) })
	}
}

// Ready returns nil if the node can serve: some partition has lately been both written and heard. In a
// Redis Cluster others may be down meanwhile, and Stats names them. A node that has just started first gives
// every partition its chance.
func (b *Broker) Ready() error {
	anyUp, young := false, time.Since(b.options.Node.Started) < b.settings.LinkTimeout
	for _, p := range b.partitions {
		if p.up() {
			anyUp = true
		} else if young && p.feed.Starting() {
			return fmt.Errorf("%w: the node is still connecting to Redis", ErrUnavailable)
		}
	}
	if !anyUp {
		return fmt.Errorf("%w: Redis cannot be used, and the node's log says why", ErrUnavailable)
	}
	return nil
}

// Close sends what is queued, gives due notices a last chance, and resigns from the cluster. Other
// nodes clear up after connections that are still open. If ctx ends first, they wait out the lease.
func (b *Broker) Close(ctx context.Context) error {
	var failures [engine.Partitions]error
	var leaving sync.WaitGroup
	for index, p := range b.partitions {
		leaving.Go(func() { failures[index] = p.leave(ctx) })
	}
	leaving.Wait()
	b.stopWorking()
	b.workers.Wait()
	b.endLife()
	err := b.store.Close()
	b.loops.Wait()
	for _, p := range b.partitions {
		p.scanner.Wait()
	}
	b.pages.Clear()
	b.pacer.flush()
	return errors.Join(cmp.Or(failures[:]...), err)
}

func (b *Broker) topicPolicy(hub, topic string) TopicPolicy {
	if b.options.TopicPolicy == nil {
		return TopicPolicy{}
	}
	return b.options.TopicPolicy(hub, topic)
}

// watchForOutdatedNodes logs when a rolling upgrade begins to hold features back, and when it no longer does.
func (b *Broker) watchForOutdatedNodes() {
	for before := false; b.life.Err() == nil; alarm.Sleep(b.life, b.tick) {
		now := b.outdatedNodes() > 0
		if now && !before {
			b.options.Log.Warn("nodes of an earlier release share this Redis. Until they are gone, a Redis failover reconnects " +
				"all clients, a repeated publish that reaches one of them is delivered again, a hub's webhook receivers share one queue limit, " +
				"those nodes heed no hub's quotas, no history is kept or rewound, joins raise no group events, " +
				"and streams, group state and wills are refused")
		} else if before && !now {
			b.options.Log.Info("the last node of an earlier release is gone")
		}
		before = now
	}
}

func (b *Broker) outdatedNodes() (count int) {
	for _, p := range b.partitions {
		if p.up() {
			count = max(count, p.lease.Outdated())
		}
	}
	return count
}
