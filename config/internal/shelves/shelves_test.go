package shelves

import (
	"slices"
	"strconv"
	"testing"
)

func TestChangeLeavesTheOriginalAsItWas(t *testing.T) {
	var full *Map[int]
	for i := 1; i <= 1000; i++ {
		full = full.With(strconv.Itoa(i), i)
	}
	changed := full.Without("7").With("8", -8).Without("absent")
	if got := []int{full.Get("7"), full.Get("8"), changed.Get("7"), changed.Get("8"), changed.GetBytes([]byte("9"))}; !slices.Equal(got, []int{7, 8, 0, -8, 9}) {
		t.Errorf("got %v", got)
	}
	if before, after := slices.Collect(full.Values()), slices.Collect(changed.Values()); len(before) != 1000 || len(after) != 999 {
		t.Errorf("there are %d values before the change, and %d after it", len(before), len(after))
	}
}
