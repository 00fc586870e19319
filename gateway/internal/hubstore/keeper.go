package hubstore

import (
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"
)

const (
	// A round begins roundEvery after the last, or sooner if someone asks, but never within shortestPause.
	roundEvery    = 200 * time.Millisecond
	shortestPause = 20 * time.Millisecond
	// purgeAgainAfter is the time within which every node has stopped storing things for a deleted hub.
	purgeAgainAfter = time.Second
)

// ErrUnread means that the node has never been able to read Redis's copy, and so may not know a hub that exists.
var ErrUnread = errors.New("the node has not yet read the stored hubs from Redis")

// keeper runs the store's rounds. Each syncs, saves, checks the clients of changed hubs and finishes deletions.
type keeper struct {
	end     context.CancelFunc
	running sync.WaitGroup
	hurry   chan struct{}
	// read says that a sync has succeeded. settled says that, or that one has failed though other keys could be reached.
	read, settled atomic.Bool
	complaints    rate.Sometimes

	mu sync.Mutex
	// next is closed once the round that begins next has synced, or has failed to.
	next chan struct{}
}

func (k *keeper) start(s *Store) {
	ctx, end := context.WithCancel(context.Background())
	k.end, k.hurry, k.next = end, make(chan struct{}, 1), make(chan struct{})
	k.complaints.Interval = time.Minute
	k.read.Store(s.shared == nil)
	k.settled.Store(s.shared == nil)
	k.running.Go(func() {
		defer func() { close(k.next) }()
		for wait := time.Duration(0); k.sleep(ctx, wait, k.hurry); wait = roundEvery - shortestPause {
			s.round(ctx)
			k.sleep(ctx, shortestPause, nil)
		}
	})
}

func (k *keeper) sleep(ctx context.Context, duration time.Duration, unless <-chan struct{}) (goOn bool) {
	select {
	case <-time.After(duration):
	case <-unless:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func (k *keeper) stop() {
	if k.end != nil {
		k.end()
		k.running.Wait()
	}
}

// askForRound returns the channel that is closed when that has synced.
func (k *keeper) askForRound() <-chan struct{} {
	k.mu.Lock()
	defer k.mu.Unlock()
	select {
	case k.hurry <- struct{}{}:
	default:
	}
	return k.next
}

func (s *Store) round(ctx context.Context) {
	k := &s.keeper
	k.mu.Lock()
	synced := k.next
	k.next = make(chan struct{})
	k.mu.Unlock()

	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	reachable := s.node.Reachable()
	err := s.sync(ctx)
	k.read.CompareAndSwap(false, err == nil)
	k.settled.CompareAndSwap(false, err == nil || reachable)
	close(synced)
	if err != nil && reachable && ctx.Err() == nil { // Otherwise the broker has said what is wrong.
		k.complaints.Do(func() { s.log.Warn("the stored hubs cannot be read from Redis", zap.Error(err)) })
	}

	s.mu.Lock()
	changed := s.changed
	if len(changed) > 0 {
		s.changed = map[string]bool{}
	} else {
		changed = nil
	}
	s.mu.Unlock()
	if changed != nil {
		s.node.Recheck(changed)
	}
	if failure := s.save(); failure != nil {
		k.complaints.Do(func() { s.log.Error("the stored hubs cannot be written to data_dir", zap.Error(failure)) })
	}
	if err == nil {
		s.purgeAgain(ctx)
	}
}

// purgeAgain needs the turn.
func (s *Store) purgeAgain(ctx context.Context) {
	maps.DeleteFunc(s.purges, func(name string, wanted purge) bool {
		hub := s.Get(name)
		return hub.Created != wanted.created || (time.Now().After(wanted.due) && s.node.Purge(ctx, name, hub.Deleted()) == nil)
	})
}

// Refresh gives Redis's copy one more reading, for a caller that has not found a hub. Callers share their readings.
// It returns after half a second at the latest, and fails only with ErrUnread. While Redis is away, a copy from
// data_dir is as good as one that was read before it went.
func (s *Store) Refresh(ctx context.Context) error {
	if s.shared != nil {
		s.keeper.sleep(ctx, 500*time.Millisecond, s.keeper.askForRound())
	}
	fromDisk := s.disk != nil && s.disk.hadRecords && !s.node.Reachable()
	if !s.keeper.read.Load() && !fromDisk {
		return ErrUnread
	}
	return nil
}

// Settled reports whether the node has had its chance to read Redis's copy.
func (s *Store) Settled() bool { return s.keeper.settled.Load() }

// AwaitSettled holds a request back while the node makes its first reading. Without that, a stored hub could be
// taken for an unlisted one, which has no rules and no handlers.
func (s *Store) AwaitSettled(ctx context.Context) {
	if !s.Settled() {
		s.AwaitReading(ctx)
	}
}

// AwaitReading returns once the node has read Redis's copy again, or has failed to.
func (s *Store) AwaitReading(ctx context.Context) {
	select {
	case <-s.keeper.askForRound():
	case <-ctx.Done():
	}
}
