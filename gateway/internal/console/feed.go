package console

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"manifold/broker"
	"manifold/internal/consoleapi"
)

const (
	// Messages come from the log and events from each node. A tail with both holds them for sortDelay, to put
	// them in order of time. It lets go early rather than hold more than maxHeld, or maxWaitingBytes.
	sortDelay = 300 * time.Millisecond
	maxHeld   = 10_000
)

// feed stands between a tail's sources and a reader that may be slow.
type feed struct {
	filter       filter
	payloadLimit int

	lines                  chan consoleapi.TailLine
	waitingBytes           atomic.Int64
	skipped, skippedEvents atomic.Uint64
	// warning says whose events are missing.
	warning atomic.Pointer[string]
	started chan struct{}
	// ended is closed once err is set.
	ended chan struct{}
	err   error

	mu                       sync.Mutex
	scope                    *scope
	messageLimit, eventLimit *rate.Limiter
	held                     []heldLine
	heldBytes                int
}

// heldLine has a message or an event.
type heldLine struct {
	message       *broker.Message
	event         *consoleapi.Event
	time, arrived time.Time
}

// follow feeds a tail until ctx ends.
func (c *Console) follow(ctx context.Context, hub broker.Hub, wanted filter) *feed {
	f := &feed{
		filter: wanted, scope: newScope(wanted), payloadLimit: maxTailPayloadBytes,
		messageLimit: rate.NewLimiter(tailRate, tailRate), eventLimit: wanted.eventLimiter(),
		lines: make(chan consoleapi.TailLine, maxWaitingLines), started: make(chan struct{}), ended: make(chan struct{}),
	}
	if f.warning.Store(new("")); wanted.Full {
		f.messageLimit, f.payloadLimit = rate.NewLimiter(rate.Inf, 0), math.MaxInt
	}
	go func() {
		defer close(f.ended)
		if wanted.needsEvents() {
			defer c.followNodes(ctx, hub, f)()
		}
		f.err = c.readLog(ctx, hub, f)
	}()
	return f
}

func (f *feed) addMessage(m *broker.Message) {
	if f.filter.showsMessage(m) {
		f.add(heldLine{message: m, time: m.Published})
	}
}

// addLoggedClose takes from the log the closes that no node can report, as the connection had none by then.
func (f *feed) addLoggedClose(connection string, reason broker.Reason) {
	if f.filter.needsEvents() && (reason.Cause == broker.CauseNodeLost || reason.Cause == broker.CauseExpired) {
		f.addEvent(&consoleapi.Event{
			Time: time.Now(), Kind: consoleapi.KindClose, Hub: f.filter.Hub, Connection: connection, Cause: string(reason.Cause), Detail: reason.Detail,
		})
	}
}

func (f *feed) addEvent(e *consoleapi.Event) { f.add(heldLine{event: e, time: e.Time}) }

func (f *feed) add(line heldLine) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.filter.needsEvents() {
		f.show(line)
		return
	}
	line.arrived = time.Now()
	f.held, f.heldBytes = append(f.held, line), f.heldBytes+line.size()
	if len(f.held) >= maxHeld || f.heldBytes >= maxWaitingBytes {
		f.release(0)
	}
}

func (l heldLine) size() int {
	if l.message == nil {
		return 0
	}
	return len(l.message.Data)
}

// release shows the lines that have been held for the delay, but none ahead of an earlier one. It needs the lock.
func (f *feed) release(delay time.Duration) {
	slices.SortStableFunc(f.held, func(a, b heldLine) int { return a.time.Compare(b.time) })
	due := 0
	for ; due < len(f.held) && time.Since(f.held[due].arrived) >= delay; due++ {
		f.heldBytes -= f.held[due].size()
		f.show(f.held[due])
	}
	f.held = slices.Delete(f.held, 0, due)
}

// show needs the lock.
func (f *feed) show(line heldLine) {
	full := len(f.lines) == cap(f.lines) || f.waitingBytes.Load() >= maxWaitingBytes
	if e := line.event; e != nil {
		switch {
		case f.filter.narrowed() && !f.scope.takes(e), !f.filter.shows(e):
		case full || !f.eventLimit.Allow():
			f.skippedEvents.Add(1)
		default:
			f.lines <- consoleapi.TailLine{Event: e}
		}
		return
	}
	concerns, misses := true, []consoleapi.Miss(nil)
	if f.filter.narrowed() {
		concerns, misses = f.scope.concerns(line.message)
	}
	switch {
	case !concerns:
	case full || !f.messageLimit.Allow():
		f.skipped.Add(1)
	default:
		message := describe(line.message, f.payloadLimit)
		message.NotDelivered = misses
		f.waitingBytes.Add(int64(len(message.Data)))
		f.lines <- consoleapi.TailLine{Message: message, Skipped: f.skipped.Swap(0)}
	}
}

func (f *feed) heartbeat() consoleapi.TailLine {
	return consoleapi.TailLine{Skipped: f.skipped.Swap(0), SkippedEvents: f.skippedEvents.Swap(0), Warning: *f.warning.Load()}
}
