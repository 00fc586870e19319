// Package shelves is a map that is never changed, but copied with a change. The copy shares all but one of its 256
// shelves with the original, so it costs little, and a lookup is as quick as in a plain map. Nothing here needs a lock.
package shelves

import (
	"hash/maphash"
	"iter"
	"maps"
)

const count = 256

var seed = maphash.MakeSeed()

// Map is empty if it is nil.
type Map[V any] [count]map[string]V

func shelfOf(key string) uint64 { return maphash.String(seed, key) % count }

// Get returns the zero V if there is none.
func (m *Map[V]) Get(key string) (value V) {
	if m != nil {
		value = m[shelfOf(key)][key]
	}
	return value
}

// GetBytes is Get without the allocation that a conversion to a string may take.
func (m *Map[V]) GetBytes(key []byte) (value V) {
	if m != nil {
		value = m[maphash.Bytes(seed, key)%count][string(key)]
	}
	return value
}

// With returns a copy in which key has that value.
func (m *Map[V]) With(key string, value V) *Map[V] {
	next, shelf := m.copyFor(key)
	shelf[key] = value
	return next
}

// Without returns a copy that lacks key.
func (m *Map[V]) Without(key string) *Map[V] {
	next, shelf := m.copyFor(key)
	delete(shelf, key)
	return next
}

func (m *Map[V]) copyFor(key string) (*Map[V], map[string]V) {
	next, index := new(Map[V]), shelfOf(key)
	if m != nil {
		*next = *m
	}
	if next[index] = maps.Clone(next[index]); next[index] == nil {
		next[index] = map[string]V{}
	}
	return next, next[index]
}

// Values come in no order.
func (m *Map[V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		for i := 0; m != nil && i < count; i++ {
			for _, value := range m[i] {
				if !yield(value) {
					return
				}
			}
		}
	}
}
