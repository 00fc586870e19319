package hubstore

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"go.uber.org/zap"

	"manifold/config"
	"manifold/internal/heap"
	"manifold/internal/hubrecord"
)

// This file decides which records a node serves. Its methods need the lock.

func parse(file *config.Config, record hubrecord.Record) *entry {
	parsed := &entry{Record: record}
	if !record.Deleted() {
		parsed.hub, parsed.problem = file.ParseHub(record.Name, []byte(record.Block))
	}
	return parsed
}

// build adds the hubs to the file, oldest first. Copies that were changed apart can hold two hubs with one key,
// and so every node serves the same one of them.
func build(file *config.Config, entries map[string]*entry) (inForce *config.Config, clashes int) {
	inForce = file
	for _, each := range slices.SortedFunc(maps.Values(entries), func(a, b *entry) int {
		return cmp.Or(cmp.Compare(a.Version, b.Version), cmp.Compare(a.Tag, b.Tag))
	}) {
		if each.hub == nil {
			continue
		}
		next, err := inForce.WithHub(each.Name, each.hub)
		if each.problem = err; err == nil {
			inForce = next
		} else if file.Hubs[each.Name] == nil {
			clashes++
		}
	}
	return inForce, clashes
}

// take returns the records that were newer than the node's, and the hubs whose clients must go.
func (s *Store) take(records []hubrecord.Record) (taken []hubrecord.Record, deleted map[string]bool) {
	deleted = map[string]bool{}
	var added []*entry
	for _, record := range records {
		former := cmp.Or(s.entries[record.Name], &entry{})
		if !record.NewerThan(former.Record) {
			continue
		}
		record.Name, record.Block = strings.Clone(record.Name), strings.Clone(record.Block)
		next := parse(s.file, record)
		s.entries[record.Name], taken, added = next, append(taken, record), append(added, next)
		s.digest, s.bytes = s.digest.Replace(former.Record, record), s.bytes+sizeOf(record)-sizeOf(former.Record)
		if former.Deleted() && !record.Deleted() {
			s.stored++
		} else if !former.Deleted() && record.Deleted() {
			s.stored--
		}
		if s.file.Hubs[record.Name] != nil {
			continue
		}
		if s.changed[record.Name] = true; !former.Deleted() && (record.Deleted() || record.Created != former.Created) {
			deleted[record.Name] = true
		}
	}
	if len(added) > 0 && (s.clashes > 0 || !s.addEach(added)) {
		s.rebuild()
	}
	for _, each := range added {
		s.track(s.entries[each.Name]) // A name may have come twice.
	}
	const heapPerRecordByte = 3 // for the record, its parsed form and the indexes
	heap.NoteSettings(heapPerRecordByte * s.bytes)
	return taken, deleted
}

// addEach is the quick way to put changes in force. It returns false if one of them clashes with another hub.
func (s *Store) addEach(added []*entry) bool {
	for _, each := range added {
		next, err := s.inForce.WithHub(each.Name, each.hub)
		switch {
		case err == nil:
			s.inForce = next
		case s.file.Hubs[each.Name] == nil:
			return false
		case each.hub != nil:
			each.problem = err
		}
	}
	return true
}

func (s *Store) rebuild() {
	before := s.inForce
	s.inForce, s.clashes = build(s.file, s.entries)
	for name, each := range s.entries {
		if before.Listed(name) != s.inForce.Listed(name) {
			s.changed[name] = true
		}
		s.track(each)
	}
}

// track notes whether a hub is served, and logs each version that is not.
func (s *Store) track(now *entry) {
	if now.problem == nil {
		delete(s.unserved, now.Name)
		return
	}
	if former := s.unserved[now.Name]; former == nil || former.Record != now.Record {
		s.log.Error("a stored hub is kept, but not served", zap.String("hub", now.Name), zap.Error(now.problem))
	}
	s.unserved[now.Name] = now
}

func sizeOf(record hubrecord.Record) int {
	const overhead = 256
	if record.Name == "" {
		return 0
	}
	return overhead + len(record.Name) + len(record.Block)
}
