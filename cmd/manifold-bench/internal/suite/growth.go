package suite

import "manifold/cmd/manifold-bench/internal/load"

// Growth runs Manifold on a small workload and on a large one.
type Growth struct {
	Name, Title  string
	Contender    Contender
	Small, Large Workload
	Bounds       []Bound
}

// Bound says how a metric may grow.
type Bound struct {
	Metric Metric
	// Work is the ratio of large to small that the work itself explains. Zero: there is no bound.
	Work float64
}

// Tolerance is how far above Work a ratio may be before it is taken for more than noise.
const Tolerance = 1.2

// Growths are the comparisons of how cost grows.
var Growths = []Growth{
	{
		Name: "connections", Title: "Connections on 1 topic, at 30,000 deliveries/s", Contender: Manifold,
		Small:  Workload{Name: "connections-1500", Title: "1,500", scenario: (*trial).publish, shape: shape(1500, 1), rate: 20},
		Large:  Workload{Name: "connections-15000", Title: "15,000", scenario: (*trial).publish, shape: shape(15_000, 1), rate: 2},
		Bounds: []Bound{{CPUPerDelivery, 1}, {MemoryPerConnection, 1}},
	},
	{
		Name: "topics", Title: "Topics of 1 subscriber, on 1,000 connections", Contender: Manifold,
		Small:  Workload{Name: "topics-1000", Title: "1,000", scenario: (*trial).publish, shape: shape(1000, 1000)},
		Large:  Workload{Name: "topics-100000", Title: "100,000", scenario: (*trial).publish, shape: shape(1000, 100_000)},
		Bounds: []Bound{{CPUPerDelivery, 1}, {MemoryPerConnection, 100}},
	},
	{
		Name: "payload", Title: "Payload, in a burst to 100 subscribers", Contender: Manifold,
		Small:  Workload{Name: "payload-128", Title: "128 B", scenario: (*trial).publish, shape: sized(shape(100, 1), 128)},
		Large:  Workload{Name: "payload-65536", Title: "64 KB", scenario: (*trial).publish, shape: sized(shape(100, 1), 64<<10)},
		Bounds: []Bound{{CPUPerDelivery, 512}, {PayloadRate, 0}},
	},
	{
		Name: "cores-burst", Title: "Cores, in the burst", Contender: Manifold,
		Small:  Workload{Name: "cores-burst-1", Title: "1", scenario: (*trial).publish, shape: shape(1000, 1)},
		Large:  Workload{Name: "cores-burst-2", Title: "2", scenario: (*trial).publish, shape: shape(1000, 1), twoCores: true},
		Bounds: []Bound{{CPUPerDelivery, 1}, {Throughput, 0}},
	},
	{
		Name: "cores-unicast", Title: "Cores, in unicast", Contender: Manifold,
		Small:  Workload{Name: "cores-unicast-1", Title: "1", scenario: (*trial).publish, shape: shape(2000, 2000)},
		Large:  Workload{Name: "cores-unicast-2", Title: "2", scenario: (*trial).publish, shape: shape(2000, 2000), twoCores: true},
		Bounds: []Bound{{CPUPerDelivery, 1}, {Throughput, 0}},
	},
	{
		Name: "reconnect", Title: "Clients reconnecting at once, with Redis", Contender: Manifold,
		Small:  Workload{Name: "reconnect-1000", Title: "1,000", scenario: (*trial).reconnect, shape: shape(1000, 100), nodes: 1},
		Large:  Workload{Name: "reconnect-10000", Title: "10,000", scenario: (*trial).reconnect, shape: shape(10_000, 100), nodes: 1},
		Bounds: []Bound{{Seconds, 10}, {CPUPerClient, 1}, {RedisCommandsPerClient, 1}},
	},
	{
		Name: "recover", Title: "Reliable clients recovering at once, on another node", Contender: AzureReliable,
		Small:  Workload{Name: "recover-500", Title: "500", scenario: (*trial).recoverElsewhere, shape: shape(500, 100), nodes: 2},
		Large:  Workload{Name: "recover-5000", Title: "5,000", scenario: (*trial).recoverElsewhere, shape: shape(5000, 100), nodes: 2},
		Bounds: []Bound{{Seconds, 10}, {CPUPerClient, 1}, {RedisCommandsPerClient, 1}},
	},
	{
		Name: "retention", Title: "Payload of the messages retained in Redis", Contender: Manifold,
		Small:  Workload{Name: "retention-128", Title: "128 B", scenario: (*trial).retain, shape: sized(shape(100, 100), 128), nodes: 1},
		Large:  Workload{Name: "retention-1024", Title: "1 KB", scenario: (*trial).retain, shape: sized(shape(100, 100), 1024), nodes: 1},
		Bounds: []Bound{{RedisBytesPerMessage, 8}},
	},
}

// sized narrows the window too, so that the largest payloads in flight stay within a socket's backlog.
func sized(shape load.Shape, payloadBytes int) load.Shape {
	shape.PayloadBytes, shape.Window = payloadBytes, 64
	return shape
}
