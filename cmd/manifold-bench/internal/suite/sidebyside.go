package suite

import (
	"context"
	"iter"
	"slices"
	"time"
)

// The machine's speed drifts within seconds, by more than most servers differ. So on a workload that allows it, a few
// runs are under way together, and each has the machine for a slice of its duration at a time.
const (
	sliceTime = 200 * time.Millisecond
	// mostSideBySide keeps a run's pauses too short for its server to take them for the end of the load.
	mostSideBySide = 3
)

// sideBySide returns the first turns, which are to be made together.
func sideBySide(turns []turn) []turn {
	count := 1
	for first := turns[0].workload; first.sliced && count < min(len(turns), mostSideBySide); count++ {
		next := turns[count]
		if next.workload.Name != first.Name || next.repeat != turns[0].repeat {
			break
		}
	}
	return turns[:count]
}

type attempt struct {
	sample Sample
	err    error
}

// tryTogether makes the runs. Only one acts at a time, until it pauses.
func (s *suite) tryTogether(ctx context.Context, turns []turn) []attempt {
	attempts := make([]attempt, len(turns))
	var running []func() (struct{}, bool)
	for i, each := range turns {
		next, stop := iter.Pull(func(yield func(struct{}) bool) {
			attempts[i].sample, attempts[i].err = s.try(ctx, each.workload, each.contender, func() { yield(struct{}{}) })
		})
		defer stop()
		running = append(running, next)
	}
	for len(running) > 0 {
		running = slices.DeleteFunc(running, func(next func() (struct{}, bool)) bool {
			_, paused := next()
			return !paused
		})
	}
	return attempts
}
