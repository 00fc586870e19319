package load

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// precisionBits gives 64 buckets to each doubling, so a quantile is within 1% of the truth.
const precisionBits = 6

// histogram counts durations. It is safe for concurrent use.
type histogram [64 << precisionBits]atomic.Uint64

func (h *histogram) add(duration time.Duration) {
	value := uint64(max(duration, 0))
	shift := max(bits.Len64(value)-precisionBits-1, 0)
	h[shift<<precisionBits+int(value>>shift)].Add(1)
}

// merge takes nil for none.
func (h *histogram) merge(other *histogram) {
	for i := 0; other != nil && i < len(h); i++ {
		h[i].Add(other[i].Load())
	}
}

func (h *histogram) reset() {
	for i := range h {
		h[i].Store(0)
	}
}

func (h *histogram) count() uint64 {
	var total uint64
	for i := range h {
		total += h[i].Load()
	}
	return total
}

// quantile returns the middle of the bucket in which that fraction of the durations is reached.
func (h *histogram) quantile(fraction float64) time.Duration {
	rank := uint64(math.Ceil(fraction * float64(h.count())))
	var seen uint64
	for i := range h {
		if seen += h[i].Load(); seen >= rank {
			shift := max(i>>precisionBits-1, 0)
			return time.Duration((i-shift<<precisionBits)<<shift + 1<<shift/2)
		}
	}
	return 0
}
