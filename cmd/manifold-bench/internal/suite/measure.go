package suite

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"manifold/cmd/manifold-bench/internal/load"
)

// cost is the CPU time of all of a trial's servers, and Redis's part of that, which includes the nodes' reads.
type cost struct{ servers, redis time.Duration }

func (t *trial) spent() (now cost, err error) {
	if now.servers, err = t.cluster.CPU(); err == nil && t.cluster.Redis != nil {
		now.redis, err = t.cluster.Redis.CPU()
	}
	return now, err
}

// measure also returns the CPU time that the servers spent on a phase.
func (t *trial) measure(phase func() (load.Result, error)) (load.Result, time.Duration, error) {
	return t.measureTimes(1, phase)
}

// measureInSlices is measure for a phase that lasts as long as it is told to. It warms up for a quarter of the time first.
func (t *trial) measureInSlices(phase func(time.Duration) (load.Result, error)) (load.Result, time.Duration, error) {
	cut := func(duration time.Duration) (count int, slice func() (load.Result, error)) {
		if count = 1; t.workload.sliced && len(t.options.Profiles) == 0 {
			count = max(int(duration/sliceTime), 1)
		}
		return count, func() (load.Result, error) { return phase(duration / time.Duration(count)) }
	}
	count, warmUp := cut(t.options.Duration / 4)
	for range count {
		t.pause()
		if _, err := warmUp(); err != nil {
			return load.Result{}, 0, err
		}
	}
	return t.measureTimes(cut(t.options.Duration))
}

func (t *trial) measureTimes(count int, phase func() (load.Result, error)) (total load.Result, cpu time.Duration, err error) {
	var redis, elapsed time.Duration
	for i := 0; i < count && err == nil; i++ {
		t.pause()
		err = t.profile(func() error {
			start := time.Now()
			before, errBefore := t.spent()
			result, err := phase()
			after, errAfter := t.spent()
			cpu, redis, elapsed = cpu+after.servers-before.servers, redis+after.redis-before.redis, elapsed+time.Since(start)
			total.Add(result)
			return cmp.Or(err, errBefore, errAfter)
		})
	}
	if err != nil {
		return total, cpu, err
	}
	t.sample[ServerCores], t.sample[LoadCores] = cpu.Seconds()/elapsed.Seconds(), total.CPU.Seconds()/total.Elapsed.Seconds()
	if t.cluster.Redis != nil && total.Messages > 0 {
		t.sample[RedisCPUPerMessage] = redis.Seconds() * 1e6 / float64(total.Messages)
	}
	return total, cpu, nil
}

// profile takes each node's CPU profile from the start of a phase, and its heap at the end.
func (t *trial) profile(phase func() error) error {
	var group errgroup.Group
	take := func(kind, path string) {
		if t.profiles == "" || !slices.Contains(t.options.Profiles, kind) {
			return
		}
		for number, node := range t.cluster.Nodes {
			group.Go(func() error {
				return node.Profile(t.ctx, path, fmt.Sprintf("%s-node%d.%s.prof", t.profiles, number+1, kind))
			})
		}
	}
	take("cpu", fmt.Sprintf("profile?seconds=%.0f", math.Ceil(t.options.Duration.Seconds())))
	if err := errors.Join(phase(), group.Wait()); err != nil {
		return err
	}
	take("heap", "heap?gc=1")
	return group.Wait()
}
