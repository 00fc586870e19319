package broker

import (
	"context"
	"sync"
	"time"
)

// alarm wakes one waiter at the earliest time that anyone has asked for.
type alarm struct {
	timer *time.Timer
	mu    sync.Mutex
	at    time.Time // zero while it is not set
}

func newAlarm() *alarm {
	timer := time.NewTimer(time.Hour)
	timer.Stop()
	return &alarm{timer: timer}
}

// ringWithin ignores a negative delay.
func (a *alarm) ringWithin(delay time.Duration) {
	if delay < 0 {
		return
	}
	at := time.Now().Add(delay)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.at.IsZero() || at.Before(a.at) {
		a.at = at
		a.timer.Reset(delay)
	}
}

// wait returns false if ctx ends first. A request that is made as it returns may be forgotten, so the
// waiter's next step must find out for itself when to wake again.
func (a *alarm) wait(ctx context.Context) bool {
	select {
	case <-a.timer.C:
		a.mu.Lock()
		defer a.mu.Unlock()
		a.at = time.Time{}
		return true
	case <-ctx.Done():
		return false
	}
}
