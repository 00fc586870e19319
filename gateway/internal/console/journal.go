package console

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"manifold/internal/consoleapi"
	"manifold/protocol"
	"manifold/upstream"
)

const (
	// ringSize is how many entries of one kind are kept for each node.
	ringSize = 100
	// An entry's names and sentences are cut to these lengths.
	maxNameBytes     = 256
	maxSentenceBytes = 1024
)

// Refused remembers a refusal. It does not block.
func (j *Journal) Refused(r protocol.Refusal) {
	j.record(consoleapi.Entry{
		Time:       time.Now(),
		Hub:        clip(r.Hub, maxNameBytes),
		Connection: clip(r.Connection, maxNameBytes),
		Refusal: &consoleapi.Refusal{
			Protocol: r.Protocol,
			Action:   string(r.Action),
			Topic:    clip(r.Topic, maxNameBytes),
			Reason:   clip(r.Reason, maxSentenceBytes),
			User:     clip(r.User, maxNameBytes),
		},
	})
}

// Webhook remembers a webhook delivery. It does not block.
func (j *Journal) Webhook(d upstream.Delivery) {
	j.record(consoleapi.Entry{
		Time:       d.Time,
		Hub:        clip(d.Hub, maxNameBytes),
		Connection: clip(d.Connection, maxNameBytes),
		Webhook: &consoleapi.Webhook{
			Kind:      string(d.Kind),
			Event:     clip(d.Event, maxNameBytes),
			URL:       clip(d.URL, maxSentenceBytes),
			Status:    d.Status,
			LatencyMS: milliseconds(d.Latency),
			Outcome:   string(d.Outcome),
			Cause:     clip(d.Cause, maxSentenceBytes),

			Transcribed: d.Transcript != nil,
			Transcript:  d.Transcript,
		},
	})
}

func delivered(w *consoleapi.Webhook) bool { return w.Outcome == string(upstream.OutcomeDelivered) }

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Journal holds one node's recent entries. Failed webhooks have a ring of their own, or a busy
// node's successes would push them out before anyone looked. The zero Journal is ready for use, and
// its methods are safe for concurrent use.
type Journal struct {
	// Events gets each entry of this node's too. A console's own journal must have it.
	Events *Events

	mu                            sync.Mutex
	last                          uint64
	refusals, successes, failures ring
}

// record adds an entry of this node's, and numbers it.
func (j *Journal) record(e consoleapi.Entry) {
	if j.Events != nil {
		j.Events.journalled(e)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	e.Number = j.last + 1
	j.add(e)
}

// copyFrom adds those of another node's entries, given in order, that are new.
func (j *Journal) copyFrom(entries []consoleapi.Entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, e := range entries {
		if e.Number > j.last {
			j.add(e)
		}
	}
}

func (j *Journal) add(e consoleapi.Entry) {
	j.last = e.Number
	switch {
	case e.Refusal != nil:
		j.refusals.add(e)
	case e.Webhook == nil: // a kind from a later version
	case delivered(e.Webhook):
		j.successes.add(e)
	default:
		j.failures.add(e)
	}
}

func (j *Journal) newest() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.last
}

// after returns the entries whose number is higher, in order.
func (j *Journal) after(number uint64) []consoleapi.Entry {
	j.mu.Lock()
	entries := slices.Concat(j.refusals.entries, j.successes.entries, j.failures.entries)
	j.mu.Unlock()
	entries = slices.DeleteFunc(entries, func(e consoleapi.Entry) bool { return e.Number <= number })
	slices.SortFunc(entries, func(a, b consoleapi.Entry) int { return cmp.Compare(a.Number, b.Number) })
	return entries
}

// ring keeps the last ringSize entries.
type ring struct {
	entries []consoleapi.Entry
	oldest  int
}

func (r *ring) add(e consoleapi.Entry) {
	if len(r.entries) < ringSize {
		r.entries = append(r.entries, e)
		return
	}
	r.entries[r.oldest] = e
	r.oldest = (r.oldest + 1) % ringSize
}
