package batch

import (
	"slices"

	"manifold/broker/internal/engine"
)

const (
	// MaxOps or maxBytes ends a batch, so that one script never holds Redis for long.
	MaxOps   = 512
	maxBytes = 1 << 20
	// maxSnapshots caps a batch's joins that ask for a snapshot, whose size only the engine knows.
	maxSnapshots = 64
	// keptLines is how many empty lines are kept, so that a busy hub does not make its line anew for each batch.
	keptLines = 64
)

var (
	// A hub that is alone gets long turns, which cost least. In company they are short, so that nobody waits long.
	longTurn, shortTurn = turnSize{size{MaxOps, maxBytes}, engine.BatchBudget}, turnSize{size{128, 128 << 10}, 48}
	// A line is light below lightLine. Once all lines together reach heavyLoad, every other batch has only the light ones.
	lightLine, heavyLoad = size{8, 4 << 10}, size{64, 64 << 10}
)

// turnSize bounds a batch, though that always has one request. Its budget is an engine.Batch's.
type turnSize struct {
	size
	budget int
}

// size measures requests.
type size struct{ ops, bytes int }

func (s *size) add(r *Request, sign int) {
	s.ops, s.bytes = s.ops+sign*len(r.Ops), s.bytes+sign*r.bytes
}

func (s size) times(n int) size { return size{n * s.ops, n * s.bytes} }

func (s size) reaches(limit size) bool { return s.ops >= limit.ops || s.bytes >= limit.bytes }

// lineKey names a line. Each hub has one, and the node has that of the hub "". A hub's joins that ask for a
// snapshot go on to a second line when they reach the front, so that they can wait while others pass.
type lineKey struct {
	hub       string
	snapshots bool
}

// line holds requests that must run in order.
type line struct {
	key      lineKey
	requests []*Request
	size     size
	listed   bool // it is in turns.order
}

// turns shares batches out among lines. Each line with requests gets an equal part of a batch, and those
// that found no room, or came after the engine's budget was spent, go first in the next.
type turns struct {
	lines map[lineKey]*line
	order []*line // by whose turn is next; it has every line that is not empty
	total size
	added uint64
	// afterAll counts the requests with AfterAll.
	afterAll int
	// wasLight says that the last batch had only light lines.
	wasLight bool
}

func (t *turns) sizeOf(hub string) (sum size) {
	for _, snapshots := range []bool{false, true} {
		if l := t.lines[lineKey{hub, snapshots}]; l != nil {
			sum.ops, sum.bytes = sum.ops+l.size.ops, sum.bytes+l.size.bytes
		}
	}
	return sum
}

func (t *turns) line(key lineKey) *line {
	l := t.lines[key]
	if l == nil {
		l = &line{key: key}
		t.lines[key] = l
	}
	return l
}

func (t *turns) count(l *line, r *Request, sign int) {
	l.size.add(r, sign)
	t.total.add(r, sign)
	if r.AfterAll {
		t.afterAll += sign
	}
}

func (t *turns) add(r *Request) {
	t.added++
	r.number = t.added
	l := t.line(r.line)
	l.requests = append(l.requests, r)
	if t.count(l, r, 1); !l.listed {
		l.listed, t.order = true, append(t.order, l)
	}
}

// park sends a request for a snapshot on to its hub's second line.
func (t *turns) park(r *Request) {
	r.line.snapshots = true
	t.add(r)
}

// take appends the next batch's requests. It takes those for snapshots only if snapshots is set.
func (t *turns) take(batch []*Request, snapshots bool, most size) []*Request {
	if len(t.order) == 0 {
		return batch
	}
	lines := t.linesToServe()
	share := size{max(most.ops/lines, 1), max(most.bytes/lines, 1)}
	oldest, snapshotRoom := t.oldestOfAHub(), 0
	if snapshots {
		snapshotRoom = maxSnapshots
	}
	var all size
	served := 0
	for ; served < lines && !all.reaches(most); served++ {
		l, first := t.order[served], len(batch)
		var own size
		count := 0
		for ; count < len(l.requests) && !own.reaches(share); count++ {
			r := l.requests[count]
			if (r.AfterAll && r.number > oldest) || (l.key.snapshots && snapshotRoom == 0) {
				break
			}
			switch t.count(l, r, -1); {
			case r.decided.Load(): // Its caller has gone.
				continue
			case r.waitsToPark() && len(batch) == first:
				t.park(r)
				continue
			case l.key.snapshots:
				snapshotRoom--
			}
			// One that waits to park keeps its place until those before it have run.
			batch = append(batch, r)
			own.add(r, 1)
			all.add(r, 1)
		}
		l.requests = dropFirst(l.requests, count)
	}
	t.rotate(served)
	return batch
}

// linesToServe says how many lines, from the first, have a part in the next batch. A small request is answered only
// once its whole batch has run, so it goes ahead of a flood in a batch of its own.
func (t *turns) linesToServe() int {
	light := 0
	if !t.wasLight && t.total.reaches(heavyLoad) {
		for i, l := range t.order {
			if !l.size.reaches(lightLine) {
				copy(t.order[light+1:], t.order[light:i])
				t.order[light], light = l, light+1
			}
		}
	}
	if t.wasLight = light > 0; t.wasLight {
		return light
	}
	return len(t.order)
}

// oldestOfAHub returns the number of the request that AfterAll has to wait for.
func (t *turns) oldestOfAHub() uint64 {
	oldest := t.added
	for i := 0; t.afterAll > 0 && i < len(t.order); i++ {
		if l := t.order[i]; l.key.hub != "" && !l.key.snapshots && len(l.requests) > 0 {
			oldest = min(oldest, l.requests[0].number)
		}
	}
	return oldest
}

// rotate moves the first lines to the back, and drops those that are empty.
func (t *turns) rotate(served int) {
	slices.Reverse(t.order[:served])
	slices.Reverse(t.order[served:])
	slices.Reverse(t.order)
	t.order = slices.DeleteFunc(t.order, func(l *line) bool {
		if l.listed = len(l.requests) > 0; !l.listed && len(t.lines) > keptLines {
			delete(t.lines, l.key)
		}
		return !l.listed
	})
}

// putBack returns the end of a batch to the front of its lines. Those lines go first next time, but for the
// one that spent the engine's budget.
func (t *turns) putBack(requests []*Request, spender lineKey) {
	for len(requests) > 0 {
		key, start := requests[len(requests)-1].line, len(requests)
		for start > 0 && requests[start-1].line == key {
			start--
		}
		l := t.line(key)
		for _, r := range requests[start:] {
			t.count(l, r, 1)
		}
		l.requests, requests = slices.Insert(l.requests, 0, requests[start:]...), requests[:start]
		l.listed, t.order = true, slices.DeleteFunc(t.order, func(other *line) bool { return other == l })
		if key == spender {
			t.order = append(t.order, l)
		} else {
			t.order = slices.Insert(t.order, 0, l)
		}
	}
}

// any reports whether take would find something.
func (t *turns) any(snapshots bool) bool {
	return slices.ContainsFunc(t.order, func(l *line) bool { return snapshots || !l.key.snapshots })
}

func dropFirst(requests []*Request, count int) []*Request {
	clear(requests[:count])
	switch {
	case count < len(requests):
		return requests[count:]
	case cap(requests) > MaxOps:
		return nil
	}
	return requests[:0]
}
