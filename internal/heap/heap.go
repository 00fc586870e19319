// Package heap fits Go's garbage collector to a gateway, whose load comes in bursts. It changes the
// whole process, so only the command calls Tend.
package heap

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

const (
	// leastGarbage is allowed between collections. By default a small heap is collected every few
	// megabytes, which under load costs a tenth of the CPU.
	leastGarbage = 16 << 20
	// garbagePerSetting is the ratio of leastGarbage to the heap of a busy node with few clients.
	garbagePerSetting = 4
	// A node is quiet if it allocates less than quietBytes in an interval.
	interval   = 500 * time.Millisecond
	quietBytes = 512 << 10
)

// settings is the size of what the process holds whatever its load.
var settings atomic.Int64

// NoteSettings says that settings take about so many bytes. Each collection marks them, so Tend makes collections
// rarer, until their share of the CPU is what it would be without.
func NoteSettings(bytes int) { settings.Store(int64(bytes)) }

// Tend runs until ctx ends. It does nothing if the operator has set GOGC or GOMEMLIMIT.
func Tend(ctx context.Context) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	pace(ctx)
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for history := (history{}); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if history.shouldRelease(measure()) {
			runtime.GC() // Pools are emptied only by the second collection.
			debug.FreeOSMemory()
		}
	}
}

// pace sets the next collection's target, and does so again after each.
func pace(ctx context.Context) {
	if ctx.Err() != nil {
		return
	}
	_, live := measure()
	debug.SetGCPercent(percentFor(live, uint64(settings.Load())))
	runtime.AddCleanup(new(*byte), pace, ctx)
}

func percentFor(live, settings uint64) int {
	const smallestHeap = 4 << 20 // The runtime scales this by the percentage too.
	return int(max(100, 100*(leastGarbage+garbagePerSetting*settings)/max(live, smallestHeap)))
}

func measure() (allocated, live uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64()
}

// history holds the running total of allocations at the last look, and at the last release.
type history struct{ looked, released uint64 }

// shouldRelease is true once a burst is over. The runtime would keep its garbage, such as that of ten
// thousand handshakes, for minutes. A release needs as much allocation as a regular collection does.
func (h *history) shouldRelease(allocated, live uint64) bool {
	quiet := allocated-h.looked < quietBytes
	h.looked = allocated
	if !quiet || allocated-h.released < max(leastGarbage, live) {
		return false
	}
	h.released = allocated
	return true
}
