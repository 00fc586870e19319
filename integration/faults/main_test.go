// Package faults breaks sockets, nodes and Redis under continuous publishing, and overloads a node,
// and checks what clients and backends see of it.
package faults

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"manifold/integration/internal/harness"
	"manifold/integration/internal/history"
	"manifold/integration/internal/traffic"
)

func TestMain(m *testing.M) { harness.Main(m) }

// busyHub carries the continuous traffic, beside whichever hub a test looks at closely.
const busyHub = "busy"

const publishInterval = 25 * time.Millisecond

// start starts a cluster that has busyHub.
func start(t *testing.T, options harness.Options) *harness.Cluster {
	t.Helper()
	hubs := map[string]string{busyHub: traffic.HubConfig}
	maps.Copy(hubs, options.Hubs)
	options.Hubs = hubs
	return harness.Start(t, options)
}

// busy returns once a publisher, and a subscriber of each protocol, are at work through each of hubs.
// A subscriber that loses its socket tries the next hub.
func busy(t *testing.T, hubs ...*harness.Hub) *traffic.Run {
	t.Helper()
	run := traffic.New(t)
	for i, hub := range hubs {
		run.Publish(hub, publishInterval)
		run.SubscribeEach(slices.Concat(hubs[i:], hubs[:i])...)
	}
	run.Flow()
	return run
}

func nodeTimeoutOf(timeout time.Duration) string {
	return fmt.Sprintf("redis: {node_timeout: %v}\n", timeout)
}

// handlersAt is the YAML that sends a hub's connected and disconnected events to a backend.
func handlersAt(backend *harness.Receiver) string {
	return "handlers: [{url: '" + backend.URL + "/events', system_events: [connected, disconnected]}]\n"
}

// expectUndisturbed fails if a subscriber so much as reconnected.
func expectUndisturbed(t *testing.T, subscribers []*traffic.Subscriber) {
	t.Helper()
	expectUnbroken(t, subscribers)
	for _, subscriber := range subscribers {
		if subscriber.Recoveries > 0 {
			t.Errorf("%s lost its socket", subscriber.Name())
		}
	}
}

// expectUnbroken fails if a subscriber's logical connection ended.
func expectUnbroken(t *testing.T, subscribers []*traffic.Subscriber) {
	t.Helper()
	for _, subscriber := range subscribers {
		if first := subscriber.Sessions[0]; first.Ending != history.Open {
			t.Errorf("%s ended at %v with %s", first.Name, first.Ended, first.Detail)
		}
	}
}

func reliableOf(subscribers []*traffic.Subscriber) []*traffic.Subscriber {
	return slices.DeleteFunc(slices.Clone(subscribers), func(s *traffic.Subscriber) bool { return s.Protocol() != traffic.Reliable })
}

func disconnected(connection string) harness.Match {
	return harness.CloudEvent("disconnected", "Ce-Connectionid", connection)
}

// expectOnce fails unless a backend has had exactly one webhook that matches.
func expectOnce(t *testing.T, backend *harness.Receiver, what string, match harness.Match) harness.Delivery {
	t.Helper()
	all := backend.AwaitCount(t, 1, match)
	if len(all) != 1 {
		t.Errorf("%d webhooks for %s: %v", len(all), what, all)
	}
	return all[0]
}
