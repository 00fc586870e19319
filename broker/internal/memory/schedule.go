package memory

import (
	"iter"
	"time"

	"github.com/tidwall/btree"
)

// schedule orders keys by a time each, and equal times by arrival. The zero value is empty.
type schedule[K comparable] struct {
	slots    map[K]slot[K]
	order    *btree.BTreeG[slot[K]]
	arrivals uint64
}

type slot[K comparable] struct {
	at      time.Time
	arrival uint64
	key     K
}

func (a slot[K]) before(b slot[K]) bool {
	return a.at.Before(b.at) || (a.at.Equal(b.at) && a.arrival < b.arrival)
}

func (s *schedule[K]) set(key K, at time.Time) {
	s.remove(key)
	if s.slots == nil {
		s.slots, s.order = map[K]slot[K]{}, btree.NewBTreeGOptions(slot[K].before, btree.Options{NoLocks: true})
	}
	s.arrivals++
	s.slots[key] = slot[K]{at: at, arrival: s.arrivals, key: key}
	s.order.Set(s.slots[key])
}

// when returns a key's time, or the zero time.
func (s *schedule[K]) when(key K) time.Time { return s.slots[key].at }

func (s *schedule[K]) remove(key K) bool {
	taken, ok := s.slots[key]
	if ok {
		s.order.Delete(taken)
		if delete(s.slots, key); len(s.slots) == 0 {
			s.slots, s.order = nil, nil // A map never shrinks.
		}
	}
	return ok
}

func (s *schedule[K]) earliest() (first slot[K], ok bool) {
	if s.order == nil {
		return first, false
	}
	return s.order.Min()
}

// first returns the earliest time, or the zero time.
func (s *schedule[K]) first() time.Time {
	first, _ := s.earliest()
	return first.at
}

// take removes and yields up to limit keys whose time has come.
func (s *schedule[K]) take(now time.Time, limit int) iter.Seq[K] {
	return func(yield func(K) bool) {
		for range limit {
			first, ok := s.earliest()
			if !ok || first.at.After(now) || !s.remove(first.key) || !yield(first.key) {
				return
			}
		}
	}
}
