package load

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"manifold/cmd/manifold-bench/internal/host"
	"manifold/cmd/manifold-bench/internal/socket"
)

// Saturated is the share of its cores above which the load may be what limits a figure.
const Saturated = 0.9

// Pace says how much to publish. The topics take turns.
type Pace struct {
	// Messages is how many to publish. Zero: as many as Duration allows.
	Messages int
	Duration time.Duration
	// Rate is in messages a second. Zero: as fast as the window allows.
	Rate float64
}

// Result describes a phase, from its first request to its last delivery.
type Result struct {
	Messages, Deliveries int64
	// Joins counts the subscribers' connects in Churn, and WireBytes what they read in Publish.
	Joins, WireBytes int64
	Elapsed          time.Duration
	// P50 to Max are of the time from sending a request to reading each of its deliveries.
	P50, P90, P99, P999, Max time.Duration
	// CPU is what the load itself used.
	CPU time.Duration

	latency *histogram
}

// Add makes r describe a further phase too.
func (r *Result) Add(other Result) {
	r.Messages, r.Deliveries, r.Joins = r.Messages+other.Messages, r.Deliveries+other.Deliveries, r.Joins+other.Joins
	r.WireBytes, r.Elapsed, r.CPU = r.WireBytes+other.WireBytes, r.Elapsed+other.Elapsed, r.CPU+other.CPU
	r.addLatencies(other.latency)
}

func (r *Result) addLatencies(more *histogram) {
	all := new(histogram)
	all.merge(r.latency)
	all.merge(more)
	r.latency, r.Max = all, all.quantile(1)
	r.P50, r.P90, r.P99, r.P999 = all.quantile(0.5), all.quantile(0.9), all.quantile(0.99), all.quantile(0.999)
}

// Publish returns once all that it published has been delivered.
func (f *Fleet) Publish(pace Pace) (Result, error) {
	for _, p := range f.publishers {
		if err := p.connect(); err != nil {
			f.fail(fmt.Errorf("publisher %d: %w", p.number, err))
		}
	}
	before := f.received()
	result, err := f.measure(func() {
		defer f.watch()()
		f.send(pace)
		f.awaitDeliveries()
	})
	result.WireBytes = f.received() - before
	return result, err
}

func (f *Fleet) received() (bytes int64) {
	for _, s := range f.subscribers {
		if s.link != nil {
			bytes += s.link.socket.Received()
		}
	}
	return bytes
}

// Churn cuts every socket and has the subscribers come back, a few at a time. It repeats that until
// duration has passed.
func (f *Fleet) Churn(duration time.Duration) (Result, error) {
	endpoint, err := f.options.endpoint(f.options.URL)
	if err != nil {
		return Result{}, err
	}
	var joins int64
	result, err := f.measure(func() {
		for end := f.now() + duration; (joins == 0 || f.now() < end) && f.ctx.Err() == nil; joins += int64(len(f.subscribers)) {
			f.dropAll((*socket.Socket).Cut)
			_ = f.join(endpoint, parallelJoins) // measure returns the failure.
		}
	})
	result.Joins = joins
	return result, err
}

// Reconnect cuts every socket, publishes missed messages, and then times all subscribers coming back
// at once, to url, until they hold their topics and those messages. Only reliable clients can miss
// any, and no more than the window.
func (f *Fleet) Reconnect(url string, missed int) (Result, error) {
	endpoint, err := f.options.endpoint(url)
	if err != nil {
		return Result{}, err
	}
	if missed > len(f.slots) {
		return Result{}, fmt.Errorf("%d missed messages do not fit a window of %d", missed, len(f.slots))
	}
	f.dropAll((*socket.Socket).Cut)
	if missed > 0 {
		f.send(Pace{Messages: missed})
	}
	return f.measure(func() {
		if f.join(endpoint, len(f.subscribers)) == nil {
			defer f.watch()()
			f.awaitDeliveries()
		}
	})
}

// measure times a phase that ends with nothing in flight.
func (f *Fleet) measure(phase func()) (Result, error) {
	f.latency.reset()
	published, cpu, start := f.published.Load(), host.OwnCPU(), f.now()
	phase()
	result := Result{
		Elapsed: f.now() - start, CPU: host.OwnCPU() - cpu,
		Messages: f.published.Load() - published, Deliveries: int64(f.latency.count()),
	}
	result.addLatencies(&f.latency)
	return result, context.Cause(f.ctx)
}

// send returns once the server has accepted every message.
func (f *Fleet) send(pace Pace) {
	start := f.now()
	var turns atomic.Int64
	var group sync.WaitGroup
	for _, p := range f.publishers {
		group.Go(func() {
			for f.ctx.Err() == nil {
				due, ok := f.awaitTurn(pace, start, turns.Add(1)-1)
				if !ok {
					return
				}
				index, ok := f.takeSlot()
				if !ok {
					return
				}
				sent := f.now()
				if pace.Rate > 0 {
					sent = due
				}
				topic := int((f.published.Add(1) - 1) % int64(len(f.topics)))
				subscribers := int64(f.options.subscribers(topic))
				f.slots[index].sent.Store(int64(sent))
				f.slots[index].missing.Store(subscribers)
				f.expected.Add(subscribers)
				if err := p.publish(index, topic); err != nil {
					f.fail(fmt.Errorf("publisher %d: %w", p.number, err))
				}
			}
		})
	}
	group.Wait()
}

// awaitTurn waits until a message is due and returns that time, or false if the phase is over. Under a
// rate, latency counts from that time, so that it includes any wait behind a stalled server.
func (f *Fleet) awaitTurn(pace Pace, start time.Duration, turn int64) (time.Duration, bool) {
	now := f.now()
	due := now
	if pace.Rate > 0 {
		due = start + time.Duration(float64(turn)/pace.Rate*float64(time.Second))
	}
	over := turn >= int64(pace.Messages)
	if pace.Messages == 0 {
		over = turn > 0 && max(due, now) >= start+pace.Duration
	}
	if over || due <= now {
		return due, !over
	}
	f.sleep(due - now)
	return f.now(), true
}

func (f *Fleet) takeSlot() (int, bool) {
	select {
	case index := <-f.free:
		return index, true
	case <-f.ctx.Done():
		return 0, false
	}
}

// awaitDeliveries waits until nothing is in flight.
func (f *Fleet) awaitDeliveries() {
	for range f.slots {
		if _, ok := f.takeSlot(); !ok {
			return
		}
	}
	for index := range f.slots {
		f.free <- index
	}
}

// watch shows progress, and fails the run when deliveries are missing and none comes.
func (f *Fleet) watch() (stop func()) {
	const checks = 10
	seen, quiet := f.delivered.Load(), 0
	stopChecking := repeat(max(f.options.Timeout/checks, time.Millisecond), func() {
		delivered := f.delivered.Load()
		missing := f.expected.Load() - delivered
		if delivered != seen || missing <= 0 {
			seen, quiet = delivered, 0
		} else if quiet++; quiet > checks {
			f.fail(fmt.Errorf("%w: %d deliveries are missing, and none has come for %v", ErrLost, missing, f.options.Timeout))
		}
	})
	start, first := f.now(), seen
	stopReporting := f.report(func() string {
		elapsed, delivered := (f.now() - start).Seconds(), f.delivered.Load()-first
		return fmt.Sprintf("%.0f s: %d deliveries, %.0f a second", elapsed, delivered, float64(delivered)/elapsed)
	})
	return func() {
		stopChecking()
		stopReporting()
	}
}
