package upstream

import (
	"context"
	"sync"
	"time"
)

// A notification that is being sent occupies one of the broker's handlers, which all receivers share.
// These limits keep one that hangs from taking them all.
const (
	maxInFlight = 32 // notifications at one receiver, from this node
	maxWaiting  = 64 // further ones that wait for their turn, for at most maxWait
	maxWait     = 100 * time.Millisecond

	// After downAfter attempts in a row did not reach a receiver, it gets one each probeInterval.
	downAfter     = 3
	probeInterval = time.Second

	warningInterval = 10 * time.Second
	forgetAfter     = time.Hour
)

// receiverKey tells receivers apart. The origin is in it because a validation holds for one origin.
type receiverKey struct{ hub, url, origin string }

// receiver is what this node knows about one handler or Pusher webhook URL.
type receiver struct {
	inFlight chan struct{}
	waiting  chan struct{}
	used     time.Time // guarded by the Client's mutex

	mutex      sync.Mutex
	validation validation
	unreached  int
	lastCause  string
	nextProbe  time.Time
	warnings   map[warning]warned
}

// warning names a sort of failure that is logged once each warningInterval.
type warning struct {
	kind    Kind
	outcome Outcome
	status  int
}

type warned struct {
	at         time.Time
	suppressed int
}

func (c *Client) receiver(key receiverKey) *receiver {
	now := time.Now()
	c.mutex.Lock()
	defer c.mutex.Unlock()
	r := c.receivers[key]
	if r == nil {
		// Only a reload adds receivers without end, so this is the place to forget those it removed.
		for key, old := range c.receivers {
			if now.Sub(old.used) > forgetAfter {
				delete(c.receivers, key)
			}
		}
		r = &receiver{
			inFlight: make(chan struct{}, maxInFlight),
			waiting:  make(chan struct{}, maxWaiting),
			warnings: map[warning]warned{},
		}
		c.receivers[key] = r
	}
	r.used = now
	return r
}

// acquire takes a turn to send a notification. If it returns true, the caller owes a release.
func (r *receiver) acquire(ctx context.Context) bool {
	select {
	case r.inFlight <- struct{}{}:
		return true
	default:
	}
	select {
	case r.waiting <- struct{}{}:
		defer func() { <-r.waiting }()
	default:
		return false
	}
	select {
	case r.inFlight <- struct{}{}:
		return true
	case <-time.After(maxWait):
	case <-ctx.Done():
	}
	return false
}

func (r *receiver) release() { <-r.inFlight }

// down reports whether a notification should not even be tried, and why. Each probeInterval it lets
// one through, without waiting for the one before, which may hang long after the receiver is back.
func (r *receiver) down() (cause string, down bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.unreached < downAfter {
		return "", false
	}
	if now := time.Now(); !now.Before(r.nextProbe) {
		r.nextProbe = now.Add(probeInterval)
		return "", false
	}
	return r.lastCause, true
}

// record notes whether an attempt reached the receiver. An error of the receiver's own counts as
// reaching it, so that one event that it cannot handle does not hold up the rest.
func (r *receiver) record(result *result) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if result.succeeded() || result.fault != faultUnreachable && result.fault != faultTimeout && result.fault != faultUnvalidated {
		r.unreached = 0
		return
	}
	r.lastCause = result.cause
	if r.unreached++; r.unreached == downAfter {
		r.nextProbe = time.Now().Add(probeInterval)
	}
}

// warningDue reports whether to log a failure, and how many like it went unlogged before.
func (r *receiver) warningDue(w warning) (suppressed int, due bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	last := r.warnings[w]
	if !last.at.IsZero() && time.Since(last.at) < warningInterval {
		last.suppressed++
		r.warnings[w] = last
		return 0, false
	}
	r.warnings[w] = warned{at: time.Now()}
	return last.suppressed, true
}
