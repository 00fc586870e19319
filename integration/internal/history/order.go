package history

import (
	"fmt"
	"slices"
	"strings"
)

// order is a graph of what must come before what in the hub's one order, which exists exactly if the
// graph has no cycle.
//
// Its first vertices are the messages. The rest are the moments of their acknowledgements, chained
// in time, so that "acknowledged before the other was sent" takes three edges a message rather than
// one for each pair.
type order struct {
	messages int
	edges    [][]edge
}

type edge struct {
	from, to int
	witness  *Session // nil for the passing of time
	missed   bool     // the witness ended at from, without to
}

func newOrder(publishes []Publish) *order {
	var moments []Time
	for _, p := range publishes {
		if p.Acknowledged != Never {
			moments = append(moments, p.Acknowledged)
		}
	}
	slices.Sort(moments)
	moments = slices.Compact(moments)

	first := len(publishes)
	o := &order{messages: first, edges: make([][]edge, first+len(moments))}
	for i := 1; i < len(moments); i++ {
		o.add(edge{from: first + i - 1, to: first + i})
	}
	for id, p := range publishes {
		if own, acknowledged := slices.BinarySearch(moments, p.Acknowledged); acknowledged {
			o.add(edge{from: id, to: first + own})
		}
		if earlier, _ := slices.BinarySearch(moments, p.Started); earlier > 0 {
			o.add(edge{from: first + earlier - 1, to: id})
		}
	}
	return o
}

func (o *order) add(e edge) { o.edges[e.from] = append(o.edges[e.from], e) }

// require records that a session got one message and then another.
func (o *order) require(before, after int, s *Session) {
	o.add(edge{from: before, to: after, witness: s})
}

// excuse records that a session ended after last, and so missed a message that must be a later one.
func (o *order) excuse(last, missed int, s *Session) {
	o.add(edge{from: last, to: missed, witness: s, missed: true})
}

// contradiction describes a cycle, or returns "" if there is none.
func (o *order) contradiction() string {
	const unvisited, onPath, done = 0, 1, 2
	state := make([]byte, len(o.edges))
	var visit func(vertex int) (cyclic int)
	visit = func(vertex int) int {
		state[vertex] = onPath
		for _, e := range o.edges[vertex] {
			if state[e.to] == onPath {
				return e.to
			}
			if state[e.to] == unvisited {
				if cyclic := visit(e.to); cyclic >= 0 {
					return cyclic
				}
			}
		}
		state[vertex] = done
		return -1
	}
	for vertex := range o.edges {
		if state[vertex] == unvisited {
			if cyclic := visit(vertex); cyclic >= 0 {
				return o.describe(o.shortestCycle(cyclic))
			}
		}
	}
	return ""
}

// shortestCycle returns the edges of the shortest cycle through a vertex that is on one.
func (o *order) shortestCycle(start int) []edge {
	reachedBy := map[int]edge{}
	for queue := []int{start}; len(queue) > 0; queue = queue[1:] {
		for _, e := range o.edges[queue[0]] {
			if _, reached := reachedBy[e.to]; !reached {
				reachedBy[e.to], queue = e, append(queue, e.to)
			}
		}
	}
	cycle := []edge{reachedBy[start]}
	for from := cycle[0].from; from != start; from = reachedBy[from].from {
		cycle = append(cycle, reachedBy[from])
	}
	slices.Reverse(cycle)
	return cycle
}

func (o *order) describe(cycle []edge) string {
	const longest = 20
	var steps []string
	for _, e := range cycle {
		switch {
		case e.missed:
			steps = slices.Insert(steps, 0, fmt.Sprintf("%s got as far as %d but never got %d", e.witness.Name, e.from, e.to))
		case e.witness != nil:
			steps = append(steps, fmt.Sprintf("%s got %d before %d", e.witness.Name, e.from, e.to))
		case e.from < o.messages:
			steps = append(steps, fmt.Sprintf("%d was acknowledged", e.from))
		case e.to < o.messages:
			steps = append(steps, fmt.Sprintf("later %d was sent", e.to))
		}
	}
	return strings.Join(steps[:min(len(steps), longest)], "; ")
}
