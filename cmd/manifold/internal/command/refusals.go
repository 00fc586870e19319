package command

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"manifold/internal/consoleapi"
)

const refusalInterval = time.Second

// refusalFeed prints a hub's refusals. Each node keeps only its latest, so in a flood
// of them the log is the full record.
type refusalFeed struct {
	gateway *caller
	url     string
	shows   func(topic string) bool
	// seen holds the highest number fetched so far, by node.
	seen map[string]uint64
}

// fetch returns the entries that it has not returned before, oldest first.
func (f *refusalFeed) fetch(ctx context.Context) ([]consoleapi.Entry, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	response, err := f.gateway.get(ctx, f.url)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var page consoleapi.Listing
	if err := json.NewDecoder(response.Body).Decode(&page); err != nil {
		return nil, fmt.Errorf("the answer is not that of a gateway's admin listener: %w", err)
	}
	before := maps.Clone(f.seen)
	var fresh []consoleapi.Entry
	for _, entry := range slices.Backward(page.Entries) {
		if entry.Refusal != nil && entry.Number > before[entry.Node] {
			fresh = append(fresh, entry)
			f.seen[entry.Node] = max(f.seen[entry.Node], entry.Number)
		}
	}
	return fresh, nil
}

// follow outlasts a failure, which the stream of messages will report if it matters.
func (f *refusalFeed) follow(ctx context.Context) {
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(refusalInterval):
		}
		entries, err := f.fetch(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			fmt.Fprintf(os.Stderr, "cannot read refusals for now: %v\n", err)
		}
		failing = err != nil
		for _, entry := range entries {
			if r := entry.Refusal; r.Topic == "" || f.shows(r.Topic) {
				fmt.Fprintln(os.Stderr, printable(refusalLine(entry)))
			}
		}
	}
}

func refusalLine(e consoleapi.Entry) string {
	what := e.Refusal.Protocol + " " + e.Refusal.Action
	if e.Refusal.Topic != "" {
		what += " " + e.Refusal.Topic
	}
	return e.Time.Local().Format(clockLayout) + " refused " + what + ": " + e.Refusal.Reason
}
