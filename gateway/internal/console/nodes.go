package console

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"manifold/internal/consoleapi"
)

// maxEntries caps a listing of refusals or webhooks.
const maxEntries = 200

// figures are a node's counts at one moment. The page works out rates from two of them.
type figures struct {
	// ClockMS is the node's monotonic clock.
	ClockMS     float64           `json:"clock_ms"`
	Connections map[string]uint64 `json:"connections"`
	Published   map[string]uint64 `json:"published"`
	Delivered   map[string]uint64 `json:"delivered"`
	LagMS       float64           `json:"lag_ms"`
	Gaps        uint64            `json:"gaps"`
	Backlog     int               `json:"backlog"`
}

func (c *Console) report(after uint64) report {
	totals, stats := c.metrics.Totals(), c.broker.Stats()
	return report{
		Node: c.broker.NodeID(),
		Figures: figures{
			ClockMS:     milliseconds(time.Since(c.started)),
			Connections: totals.Connections,
			Published:   totals.Published,
			Delivered:   totals.Delivered,
			LagMS:       milliseconds(stats.Lag),
			Gaps:        stats.Gaps,
			Backlog:     stats.NoticeBacklog,
		},
		Entries: c.journal.after(after),
	}
}

type node struct {
	ID      string    `json:"id"`
	Address string    `json:"address"`
	Version string    `json:"version"`
	Started time.Time `json:"started,omitzero"`
	// Figures is null for a node that does not answer.
	Figures *figures `json:"figures"`
}

type nodeListing struct {
	Self        string `json:"self"`
	Development bool   `json:"development"`
	Redis       bool   `json:"redis"`
	Nodes       []node `json:"nodes"`
	// Warning says why the other nodes could not be asked.
	Warning string `json:"warning,omitempty"`
}

func (c *Console) listNodes(r *http.Request) (nodeListing, error) {
	cfg := c.config()
	states, err := c.cluster.survey(r.Context())
	listing := nodeListing{Self: c.broker.NodeID(), Development: cfg.Development, Redis: cfg.Redis != nil, Warning: warning(err)}
	for _, state := range states {
		info := state.info
		listing.Nodes = append(listing.Nodes, node{info.ID, info.Address, info.Version, info.Started, state.figures})
	}
	return listing, nil
}

// listRefusals includes those that name no hub, such as a wrong Pusher key: they may be this hub's clients.
func (c *Console) listRefusals(r *http.Request) (consoleapi.Listing, error) {
	hub := r.URL.Query().Get("hub")
	return c.listEntries(r, func(e consoleapi.Entry) bool {
		return e.Refusal != nil && (hub == "" || e.Hub == "" || strings.EqualFold(e.Hub, hub))
	}), nil
}

func (c *Console) listWebhooks(r *http.Request) (consoleapi.Listing, error) {
	failedOnly := r.URL.Query().Get("failed") == "true"
	return c.listEntries(r, func(e consoleapi.Entry) bool {
		return e.Webhook != nil && (!failedOnly || !delivered(e.Webhook))
	}), nil
}

// listEntries returns the cluster's wanted entries, newest first.
func (c *Console) listEntries(r *http.Request, wanted func(consoleapi.Entry) bool) consoleapi.Listing {
	states, err := c.cluster.survey(r.Context())
	entries := []consoleapi.Entry{}
	for _, state := range states {
		for _, e := range state.entries {
			if wanted(e) {
				e.Node = state.info.ID
				entries = append(entries, e)
			}
		}
	}
	slices.SortFunc(entries, func(a, b consoleapi.Entry) int {
		return cmp.Or(b.Time.Compare(a.Time), cmp.Compare(b.Number, a.Number))
	})
	return consoleapi.Listing{Entries: entries[:min(len(entries), maxEntries)], Warning: warning(err)}
}

func warning(err error) string {
	if err == nil {
		return ""
	}
	return "the other nodes cannot be asked: " + err.Error()
}
