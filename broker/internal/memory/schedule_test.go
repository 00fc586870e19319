package memory

import (
	"math"
	"slices"
	"testing"
	"time"
)

// A whole batch shares one time, so this is the usual case and must cost no more than distinct times.
func TestKeysOfOneTimeAreAllDueThenInOrderOfArrival(t *testing.T) {
	var due schedule[int]
	now, want := time.Now(), make([]int, 100_000)
	due.set(-1, now.Add(time.Nanosecond))
	for i := range want {
		want[i] = len(want) - i
		due.set(want[i], now)
	}
	if got := slices.Collect(due.take(now, math.MaxInt)); !slices.Equal(got, want) {
		t.Errorf("took %d keys, beginning %v", len(got), got[:min(len(got), 5)])
	}
	if !due.first().After(now) {
		t.Error("the later key is gone")
	}
}
