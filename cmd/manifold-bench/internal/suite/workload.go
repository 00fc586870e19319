package suite

import (
	"slices"

	"manifold/cmd/manifold-bench/internal/dialect"
	"manifold/cmd/manifold-bench/internal/load"
	"manifold/cmd/manifold-bench/internal/server"
)

// Contender is a server as reached through one protocol.
type Contender struct {
	Name, Title       string
	product, protocol string
	history, deflate  bool
	storedHubs        int
	// feature says that it takes part only in Features, or where a workload names it. The release has none of them.
	feature bool
	// ceiling says that it is no product, but shows what a server that does almost nothing can reach.
	ceiling bool
}

// The contenders.
var (
	Manifold          = Contender{Name: "manifold", Title: "Manifold", product: server.Manifold, protocol: dialect.Pusher}
	Centrifugo        = Contender{Name: "centrifugo", Title: "Centrifugo", product: server.Centrifugo, protocol: dialect.Centrifugo}
	CentrifugoHistory = Contender{Name: "centrifugo-history", Title: "Centrifugo with history", product: server.Centrifugo, protocol: dialect.Centrifugo, history: true}
	Soketi            = Contender{Name: "soketi", Title: "soketi", product: server.Soketi, protocol: dialect.Pusher}
	Bun               = Contender{Name: "bun", Title: "Bun", product: server.Bun, protocol: dialect.Pusher, ceiling: true}
	Nchan             = Contender{Name: "nchan", Title: "nchan", product: server.Nchan, protocol: dialect.Nchan, ceiling: true}
	Azure             = Contender{Name: "azure", Title: "Azure", product: server.Manifold, protocol: dialect.Azure}
	TPS               = Contender{Name: "tps", Title: "TPS", product: server.Manifold, protocol: dialect.TPS}
	AzureReliable     = Contender{Name: "azure-reliable", Title: "Azure reliable", product: server.Manifold, protocol: dialect.AzureReliable}
	Resuming          = Contender{Name: "resuming", product: server.Manifold, protocol: dialect.PusherResuming, feature: true}
	SSE               = Contender{Name: "sse", product: server.Manifold, protocol: dialect.SSE, feature: true}
	MQTT              = Contender{Name: "mqtt", product: server.Manifold, protocol: dialect.MQTT, feature: true}
	History           = Contender{Name: "history", product: server.Manifold, protocol: dialect.Pusher, history: true, feature: true}
	StoredHubs        = Contender{Name: "stored-hubs", product: server.Manifold, protocol: dialect.Pusher, storedHubs: 10_000, feature: true}
	Deflate           = Contender{Name: "deflate", Title: "Manifold, compressing", product: server.Manifold, protocol: dialect.Pusher, deflate: true, feature: true}
	CentrifugoDeflate = Contender{Name: "centrifugo-deflate", Title: "Centrifugo, compressing", product: server.Centrifugo, protocol: dialect.Centrifugo, deflate: true, feature: true}

	contenders = []Contender{
		Manifold, Resuming, SSE, MQTT, History, StoredHubs, Deflate, Bun, Nchan, Centrifugo, CentrifugoHistory, CentrifugoDeflate, Soketi,
		Azure, TPS, AzureReliable,
	}
)

// Release returns the contender that runs the release of Manifold through c's protocol.
func (c Contender) Release() Contender {
	c.Name, c.Title, c.product = c.Name+"-release", "The release", server.Release
	return c
}

func (c Contender) isManifold() bool {
	return c.product == server.Manifold || c.product == server.Release
}

// Workload is one thing to measure.
type Workload struct {
	Name, Title string
	// Metric is the figure that the tables show first.
	Metric Metric
	// Must and Aim are the goals for Manifold's Pusher adapter. All of a list have to hold.
	Must, Aim []Goal
	// Only, unless empty, lists who takes part. Such a workload has no row among the peers.
	Only []Contender

	scenario func(*trial) error
	shape    load.Shape
	rate     float64
	// nodes is 0 for one node in memory, and else the number that share a Redis. Subscribers
	// connect to the first, and publishers to the last.
	nodes int
	// twoCores gives the server a second core.
	twoCores bool
	// history makes CentrifugoHistory take part.
	history bool
	tls     bool
	// pusherOnly leaves out Manifold's other protocols.
	pusherOnly bool
	// sliced lets its runs be made side by side. That suits work that is over as soon as the load stops.
	sliced bool
}

// admits reports whether a contender takes part in one of the Comparisons.
func (w Workload) admits(c Contender) bool {
	switch {
	case w.Only != nil:
		return slices.Contains(w.Only, c)
	case c.feature:
		return false
	case c.history:
		return w.history
	case c.ceiling:
		return w.nodes == 0 && !w.tls
	}
	return !w.pusherOnly || !c.isManifold() || c == Manifold
}

// Goal compares Manifold's figure with a peer's.
type Goal struct {
	Metric Metric
	Peer   Contender
	// Ratio is the least, or for a cost the most, that Manifold's figure over the peer's may be.
	Ratio float64
}

// Allowances say how much worse than Pusher each of Manifold's other protocols may be.
var Allowances = []struct {
	Contender Contender
	Fraction  float64
}{{Azure, 0.15}, {TPS, 0.15}, {AzureReliable, 0.35}}

func shape(connections, topics int) load.Shape {
	return load.Shape{
		Connections: connections, Topics: topics, TopicsPerConnection: max(topics/connections, 1),
		Publishers: 32, Window: 256, PayloadBytes: 136,
	}
}

// Comparisons are the workloads on which the contenders are compared.
var Comparisons = []Workload{
	{
		Name: "burst", Title: "Burst: 1 topic, 1,000 subscribers", Metric: Throughput,
		Must:     []Goal{{Throughput, Centrifugo, 2}, {P99, Centrifugo, 1}},
		Aim:      []Goal{{Throughput, Centrifugo, 3}},
		scenario: (*trial).publish, shape: shape(1000, 1),
	},
	{
		Name: "paced", Title: "Paced: the same at 40 messages/s", Metric: CPUPerDelivery,
		Must:     []Goal{{CPUPerDelivery, Centrifugo, 1}, {CPUPerDelivery, Soketi, 1}},
		Aim:      []Goal{{CPUPerDelivery, Centrifugo, 0.7}},
		scenario: (*trial).publish, shape: shape(1000, 1), rate: 40,
	},
	{
		Name: "unicast", Title: "Unicast: 2,000 topics of 1 subscriber", Metric: Throughput,
		Must:     []Goal{{Throughput, Centrifugo, 1.3}},
		Aim:      []Goal{{Throughput, Centrifugo, 2}},
		scenario: (*trial).publish, shape: shape(2000, 2000), sliced: true,
	},
	{
		Name: "redis-burst", Title: "Burst from another node, through Redis", Metric: Throughput,
		Must:     []Goal{{Throughput, Centrifugo, 1.3}},
		Aim:      []Goal{{Throughput, Centrifugo, 2}},
		scenario: (*trial).publish, shape: shape(1000, 1), nodes: 2,
	},
	{
		Name: "redis-unicast", Title: "Unicast from another node, through Redis", Metric: Throughput,
		Must:     []Goal{{Throughput, Centrifugo, 1}},
		Aim:      []Goal{{Throughput, Centrifugo, 1.5}},
		scenario: (*trial).publish, shape: shape(2000, 2000), nodes: 2, history: true, sliced: true,
	},
	{
		Name: "idle", Title: "10,000 idle subscribers", Metric: MemoryPerConnection,
		Must:     []Goal{{MemoryPerConnection, Centrifugo, 0.2}},
		Aim:      []Goal{{MemoryPerConnection, Soketi, 1}},
		scenario: (*trial).idle, shape: shape(10_000, 100),
	},
	{
		Name: "large", Title: "100 KB to 200 subscribers", Metric: Throughput,
		// Eight fit the 1 MiB that Centrifugo and soketi queue for a socket.
		scenario: (*trial).publish, pusherOnly: true,
		shape: load.Shape{Connections: 200, Topics: 1, TopicsPerConnection: 1, Publishers: 8, Window: 8, PayloadBytes: 100 << 10},
	},
	{
		Name: "tls-paced", Title: "Paced, under TLS", Metric: CPUPerDelivery,
		scenario: (*trial).publish, shape: shape(1000, 1), rate: 40, tls: true, pusherOnly: true,
	},
	{
		Name: "tls-idle", Title: "10,000 idle subscribers, under TLS", Metric: MemoryPerConnection,
		scenario: (*trial).idle, shape: shape(10_000, 100), tls: true, pusherOnly: true,
	},
	{Name: "connect", Metric: ConnectRate, Only: []Contender{Manifold}, scenario: (*trial).connect, shape: shape(1000, 100), sliced: true},
	Compression,
}

// Compression is paced, so that a frame holds one message, and so that a server which compresses for each
// subscriber keeps up.
var Compression = Workload{
	Name: "compression", Title: "Compression: 4 KB of JSON to 200 subscribers, at 40 messages/s", Metric: CPUPerDelivery,
	Only: []Contender{Manifold, Deflate, Centrifugo, CentrifugoDeflate}, scenario: (*trial).publish, rate: 40,
	shape: load.Shape{Connections: 200, Topics: 1, TopicsPerConnection: 1, Publishers: 32, Window: 64, PayloadBytes: 4 << 10, Records: true},
}

// scaled shrinks the numbers of connections and topics.
func scaled(shape load.Shape, scale float64) load.Shape {
	shape.Connections = max(int(float64(shape.Connections)*scale), 1)
	shape.Topics = max(int(float64(shape.Topics)*scale), shape.TopicsPerConnection)
	shape.Topics = min(shape.Topics, shape.Connections*shape.TopicsPerConnection)
	return shape
}
