package memory

import (
	"iter"
	"time"

	"github.com/tidwall/btree"
)

// schedule orders keys by a time each, and equal times by arrival. The zero value is empty.
type schedule[K comparable] struct {
	slots map[K]int64
	keys  btree.Map[int64, K]
}

// origin makes times monotonic integers.
var origin = time.Now()

func (s *schedule[K]) set(key K, at time.Time) {
	s.remove(key)
	slot := int64(at.Sub(origin))
	for _, taken := s.keys.Get(slot); taken; _, taken = s.keys.Get(slot) {
		slot++
	}
	if s.slots == nil {
		s.slots = map[K]int64{}
	}
	s.slots[key] = slot
	s.keys.Set(slot, key)
}

// when returns a key's time, or the zero time.
func (s *schedule[K]) when(key K) time.Time {
	if slot, ok := s.slots[key]; ok {
		return origin.Add(time.Duration(slot))
	}
	return time.Time{}
}

func (s *schedule[K]) remove(key K) bool {
	slot, ok := s.slots[key]
	if ok {
		s.keys.Delete(slot)
		if delete(s.slots, key); len(s.slots) == 0 {
			s.slots = nil // A map never shrinks.
		}
	}
	return ok
}

// first returns the earliest time, or the zero time.
func (s *schedule[K]) first() time.Time {
	if slot, _, ok := s.keys.Min(); ok {
		return origin.Add(time.Duration(slot))
	}
	return time.Time{}
}

// take removes and yields up to limit keys whose time has come.
func (s *schedule[K]) take(now time.Time, limit int) iter.Seq[K] {
	return func(yield func(K) bool) {
		for range limit {
			slot, key, ok := s.keys.Min()
			if !ok || slot > int64(now.Sub(origin)) || !s.remove(key) || !yield(key) {
				return
			}
		}
	}
}
