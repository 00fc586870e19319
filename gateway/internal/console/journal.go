package console

import (
	"cmp"
	"slices"
	"sync"
	"time"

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

// entry is a refusal or a webhook delivery.
type entry struct {
	// Node and Number identify it in the cluster. Each node counts from 1.
	Node       string    `json:"node"`
	Number     uint64    `json:"number"`
	Time       time.Time `json:"time"`
	Hub        string    `json:"hub"`
	Connection string    `json:"connection"`
	Refusal    *refusal  `json:"refusal,omitempty"`
	Webhook    *webhook  `json:"webhook,omitempty"`
}

type refusal struct {
	Protocol string `json:"protocol"`
	Action   string `json:"action"`
	Topic    string `json:"topic"`
	Reason   string `json:"reason"`
}

type webhook struct {
	Kind      upstream.Kind    `json:"kind"`
	Event     string           `json:"event"`
	URL       string           `json:"url"`
	Status    int              `json:"status"`
	LatencyMS float64          `json:"latency_ms"`
	Outcome   upstream.Outcome `json:"outcome"`
	Cause     string           `json:"cause"`
}

// Refused remembers a refusal. It does not block.
func (c *Console) Refused(r protocol.Refusal) {
	c.journal.record(entry{
		Time:       time.Now(),
		Hub:        clip(r.Hub, maxNameBytes),
		Connection: clip(r.Connection, maxNameBytes),
		Refusal: &refusal{
			Protocol: r.Protocol,
			Action:   string(r.Action),
			Topic:    clip(r.Topic, maxNameBytes),
			Reason:   clip(r.Reason, maxSentenceBytes),
		},
	})
}

// Webhook remembers a webhook delivery. It does not block.
func (c *Console) Webhook(d upstream.Delivery) {
	c.journal.record(entry{
		Time:       d.Time,
		Hub:        clip(d.Hub, maxNameBytes),
		Connection: clip(d.Connection, maxNameBytes),
		Webhook: &webhook{
			Kind:      d.Kind,
			Event:     clip(d.Event, maxNameBytes),
			URL:       clip(d.URL, maxSentenceBytes),
			Status:    d.Status,
			LatencyMS: milliseconds(d.Latency),
			Outcome:   d.Outcome,
			Cause:     clip(d.Cause, maxSentenceBytes),
		},
	})
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// journal holds one node's recent entries. Failed webhooks have a ring of their own, or a busy
// node's successes would push them out before anyone looked.
type journal struct {
	mu                            sync.Mutex
	last                          uint64
	refusals, successes, failures ring
}

// record adds an entry of this node's, and numbers it.
func (j *journal) record(e entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	e.Number = j.last + 1
	j.add(e)
}

// copyFrom adds those of another node's entries, given in order, that are new.
func (j *journal) copyFrom(entries []entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, e := range entries {
		if e.Number > j.last {
			j.add(e)
		}
	}
}

func (j *journal) add(e entry) {
	j.last = e.Number
	switch {
	case e.Refusal != nil:
		j.refusals.add(e)
	case e.Webhook == nil: // a kind from a later version
	case e.Webhook.Outcome == upstream.OutcomeDelivered:
		j.successes.add(e)
	default:
		j.failures.add(e)
	}
}

func (j *journal) newest() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.last
}

// after returns the entries whose number is higher, in order.
func (j *journal) after(number uint64) []entry {
	j.mu.Lock()
	entries := slices.Concat(j.refusals.entries, j.successes.entries, j.failures.entries)
	j.mu.Unlock()
	entries = slices.DeleteFunc(entries, func(e entry) bool { return e.Number <= number })
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.Number, b.Number) })
	return entries
}

// ring keeps the last ringSize entries.
type ring struct {
	entries []entry
	oldest  int
}

func (r *ring) add(e entry) {
	if len(r.entries) < ringSize {
		r.entries = append(r.entries, e)
		return
	}
	r.entries[r.oldest] = e
	r.oldest = (r.oldest + 1) % ringSize
}
