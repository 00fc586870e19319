package broker

import (
	"sync"
	"sync/atomic"
	"time"
)

// Stats are one node's counts since its start, but for NoticeBacklog and Lag.
type Stats struct {
	// Published counts acknowledged messages by their Sender's Protocol.
	Published        map[string]uint64
	Recoveries       uint64
	FailedRecoveries uint64
	// Gaps counts the times that a partition's subscribers had to be closed for what they may have missed.
	Gaps uint64
	// CatchUps counts the times that missed records were read from the log.
	CatchUps       uint64
	DroppedNotices uint64
	EngineErrors   uint64
	// NoticeBacklog counts the notices that wait in the whole cluster.
	NoticeBacklog int
	// Lag is the time that a heartbeat takes through the engine and back, in the slowest partition.
	Lag time.Duration
}

type counters struct {
	published sync.Map // protocol to *atomic.Uint64

	recoveries, failedRecoveries, gaps, catchUps, droppedNotices, engineErrors atomic.Uint64
	// troubleLogged is when an engine error was last logged, in Unix seconds.
	troubleLogged atomic.Int64
}

func (c *counters) countPublished(protocol string) {
	value, ok := c.published.Load(protocol)
	if !ok {
		value, _ = c.published.LoadOrStore(protocol, new(atomic.Uint64))
	}
	value.(*atomic.Uint64).Add(1)
}

// Stats is cheap: it asks the engine nothing.
func (b *Broker) Stats() Stats {
	c := &b.counters
	stats := Stats{
		Published:  map[string]uint64{},
		Recoveries: c.recoveries.Load(), FailedRecoveries: c.failedRecoveries.Load(),
		Gaps: c.gaps.Load(), CatchUps: c.catchUps.Load(),
		DroppedNotices: c.droppedNotices.Load(), EngineErrors: c.engineErrors.Load(),
	}
	for protocol, count := range c.published.Range {
		stats.Published[protocol.(string)] = count.(*atomic.Uint64).Load()
	}
	for _, p := range b.partitions {
		stats.NoticeBacklog += int(p.backlog.Load())
		stats.Lag = max(stats.Lag, p.lag())
	}
	return stats
}
