package heap

import "testing"

func TestOnlyASmallHeapIsCollectedLessOften(t *testing.T) {
	for live, want := range map[uint64]int{0: 400, 8 << 20: 200, 16 << 20: 100, 8 << 30: 100} {
		if got := percentFor(live, 0); got != want {
			t.Errorf("%d live bytes: got %d%%, want %d%%", live, got, want)
		}
	}
}

func TestSettingsMakeCollectionsRarerOnlyWhileTheyAreMuchOfTheHeap(t *testing.T) {
	if small, large := percentFor(16<<20, 12<<20), percentFor(1<<30, 12<<20); small != 400 || large != 100 {
		t.Errorf("got %d%% for a small heap and %d%% for a large one, want 400%% and 100%%", small, large)
	}
}

func TestMemoryIsReleasedOnceAfterABurst(t *testing.T) {
	var h history
	for i, step := range []struct {
		allocatedMiB, liveMiB uint64
		want                  bool
	}{
		{2, 1, false}, {2, 1, false}, // quiet, with little to gain
		{100, 30, false}, {200, 60, false}, // busy
		{200, 60, true}, {200, 60, false},
		{240, 60, false}, {240, 60, false}, // less than a regular collection would wait for
	} {
		if got := h.shouldRelease(step.allocatedMiB<<20, step.liveMiB<<20); got != step.want {
			t.Errorf("step %d: got %v", i, got)
		}
	}
}
