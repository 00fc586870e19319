package suite

import (
	"context"
	"errors"
	"math"
	"path/filepath"
	"time"

	"manifold/cmd/manifold-bench/internal/load"
	"manifold/cmd/manifold-bench/internal/server"
)

const (
	loadTimeout = 30 * time.Second
	// retainedMessages of the largest payload fit well within Manifold's default history.max_bytes.
	retainedMessages = 10_000
)

// trial is one run of one contender on one workload, with servers of its own.
type trial struct {
	ctx      context.Context
	options  Options
	workload Workload
	shape    load.Shape
	// profiles starts the names of profile files. Empty: none are taken.
	profiles string
	// pause lets the runs beside this one act.
	pause func()

	cluster *server.Cluster
	fleet   *load.Fleet
	// baseMemory is the resident memory of the first node before any subscriber connected.
	baseMemory int64
	sample     Sample
}

func (s *suite) try(ctx context.Context, workload Workload, contender Contender, pause func()) (Sample, error) {
	t := &trial{ctx: ctx, options: s.options, workload: workload, shape: scaled(workload.shape, s.options.Scale), sample: Sample{}, pause: pause}
	if contender.isManifold() && len(s.options.Profiles) > 0 {
		t.profiles = filepath.Join(s.options.Output, workload.Name+"-"+contender.Name)
	}
	cores := s.serverCores[:1]
	if workload.twoCores {
		cores = s.serverCores
	}
	var err error
	t.cluster, err = server.Start(ctx, server.Options{
		Product: contender.product, Program: s.programs[contender.product], Cores: cores,
		Nodes: max(workload.nodes, 1), Redis: workload.nodes > 0,
		PayloadBytes: t.shape.PayloadBytes, Pprof: t.profiles != "", History: contender.history, SSE: contender == SSE, MQTT: contender == MQTT,
		TLS: workload.tls, Deflate: contender.deflate, StoredHubs: int(math.Ceil(float64(contender.storedHubs) * s.options.Scale)),
	})
	if err != nil {
		return nil, err
	}
	defer t.cluster.Stop()
	if err = t.run(contender); err == nil && contender == History {
		err = t.cluster.CheckHistory(ctx)
	}
	return t.sample, errors.Join(err, t.cluster.Err())
}

func (t *trial) run(contender Contender) error {
	var err error
	if t.baseMemory, err = t.cluster.Nodes[0].Resident(); err != nil {
		return err
	}
	t.fleet, err = load.Open(t.ctx, load.Options{
		URL: t.cluster.Nodes[0].URL(), PublishURL: t.lastNode().URL(), Authority: t.cluster.Authority,
		Protocol: contender.protocol, Deflate: contender.deflate, Credentials: t.cluster.Credentials,
		TopicPrefix: server.TopicPrefix, Shape: t.shape, Timeout: loadTimeout,
	})
	if err != nil {
		return err
	}
	if contender == History { // Only a full history pays for dropping old messages.
		_, err = t.fleet.Publish(load.Pace{Messages: server.HistorySize * t.shape.Topics})
	}
	if t.pause(); err == nil {
		err = t.workload.scenario(t)
	}
	if t.pause(); err != nil {
		_ = t.fleet.Close() // It would only report this failure again.
		return err
	}
	return t.fleet.Close()
}

func (t *trial) lastNode() *server.Node { return t.cluster.Nodes[len(t.cluster.Nodes)-1] }

// publish times messages flowing, after a warm-up.
func (t *trial) publish() error {
	if err := t.measureMemory(); err != nil {
		return err
	}
	result, cpu, err := t.measureInSlices(func(duration time.Duration) (load.Result, error) {
		return t.fleet.Publish(load.Pace{Duration: duration, Rate: t.workload.rate})
	})
	if err != nil {
		return err
	}
	t.sample[Throughput] = float64(result.Deliveries) / result.Elapsed.Seconds()
	t.sample[PayloadRate] = t.sample[Throughput] * float64(t.shape.PayloadBytes) / 1e6
	t.sample[CPUPerDelivery] = cpu.Seconds() * 1e6 / float64(result.Deliveries)
	t.sample[WireBytes] = float64(result.WireBytes) / float64(result.Deliveries)
	t.sample[P50], t.sample[P99] = result.P50.Seconds()*1e3, result.P99.Seconds()*1e3
	return nil
}

// idle measures the memory of idle subscribers, and then shows that they were subscribed.
func (t *trial) idle() error {
	if err := t.fleet.Idle(t.options.Duration); err != nil {
		return err
	}
	if err := t.measureMemory(); err != nil {
		return err
	}
	return t.profile(t.reachAll)
}

// connect times clients that connect and join again and again, and then shows that they were subscribed.
func (t *trial) connect() error {
	result, cpu, err := t.measureInSlices(t.fleet.Churn)
	if err != nil {
		return err
	}
	t.sample[ConnectRate] = float64(result.Joins) / result.Elapsed.Seconds()
	t.sample[CPUPerClient] = cpu.Seconds() * 1e6 / float64(result.Joins)
	return t.reachAll()
}

func (t *trial) reconnect() error { return t.measureReturn(0) }

// recoverElsewhere has every client miss two messages.
func (t *trial) recoverElsewhere() error { return t.measureReturn(2 * t.shape.Topics) }

func (t *trial) measureReturn(missed int) error {
	if err := t.reachAll(); err != nil {
		return err
	}
	before, err := t.cluster.Redis.Commands(t.ctx)
	if err != nil {
		return err
	}
	result, cpu, err := t.measure(func() (load.Result, error) { return t.fleet.Reconnect(t.lastNode().URL(), missed) })
	if err != nil {
		return err
	}
	after, err := t.cluster.Redis.Commands(t.ctx)
	if err != nil {
		return err
	}
	clients := float64(t.shape.Connections)
	t.sample[Seconds] = result.Elapsed.Seconds()
	t.sample[CPUPerClient] = cpu.Seconds() * 1e6 / clients
	t.sample[RedisCommandsPerClient] = float64(after-before) / clients
	return t.reachAll()
}

// retain measures how much of Redis's memory a message takes.
func (t *trial) retain() error {
	if err := t.reachAll(); err != nil {
		return err
	}
	before, err := t.cluster.Redis.Bytes(t.ctx)
	if err != nil {
		return err
	}
	result, _, err := t.measure(func() (load.Result, error) {
		return t.fleet.Publish(load.Pace{Messages: max(int(retainedMessages*t.options.Scale), 1)})
	})
	if err != nil {
		return err
	}
	after, err := t.cluster.Redis.Bytes(t.ctx)
	t.sample[RedisBytesPerMessage] = float64(after-before) / float64(result.Messages)
	return err
}

// reachAll delivers one message on each topic.
func (t *trial) reachAll() error {
	_, err := t.fleet.Publish(load.Pace{Messages: t.shape.Topics})
	return err
}

func (t *trial) measureMemory() error {
	resident, err := t.cluster.Nodes[0].Resident()
	t.sample[MemoryPerConnection] = float64(resident-t.baseMemory) / 1024 / float64(t.shape.Connections)
	return err
}
