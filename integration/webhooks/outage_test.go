package webhooks

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"manifold/integration/internal/harness"
)

// flakyBackend breaks every connection until it is repaired.
type flakyBackend struct {
	*harness.Receiver
	mutex    sync.Mutex
	up       bool
	accepted map[string][]string // event names by connection
}

func newFlakyBackend(t *testing.T) *flakyBackend {
	b := &flakyBackend{Receiver: harness.NewReceiver(t), accepted: map[string][]string{}}
	b.Handle("POST /", func(_ http.ResponseWriter, r *http.Request) {
		b.mutex.Lock()
		defer b.mutex.Unlock()
		if !b.up {
			panic(http.ErrAbortHandler)
		}
		id := r.Header.Get("ce-connectionId")
		b.accepted[id] = append(b.accepted[id], r.Header.Get("ce-eventName"))
	})
	return b
}

func (b *flakyBackend) repair() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.up = true
}

// eventsOf returns a connection's accepted events, without the repeats that at-least-once delivery allows.
func (b *flakyBackend) eventsOf(connection string) []string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return slices.Compact(slices.Clone(b.accepted[connection]))
}

func notifying(backend string) string {
	return fmt.Sprintf(`{azure: {}, handlers: [{url: %q, system_events: [connected, disconnected]}]}`, backend)
}

// comeAndGo opens and closes a connection, and returns its id.
func comeAndGo(hub *harness.Hub) string {
	client := hub.Azure(harness.AzureJSON, nil)
	client.Close()
	client.AwaitClose()
	return client.ID
}

// outage spreads connections over the time for which their backend is down, kills one of the nodes that
// raised their events, and returns how long after the backend's return it had them all.
func outage(t *testing.T, down, nodeTimeout time.Duration, connections int) time.Duration {
	backend, healthy := newFlakyBackend(t), harness.NewReceiver(t)
	cluster := harness.Start(t, harness.Options{
		Nodes: 2, Config: fmt.Sprintf("admin: {pprof: true}\nredis: {node_timeout: %s}", nodeTimeout),
		Hubs: map[string]string{"chat": notifying(backend.URL), "other": notifying(healthy.URL)},
	})
	hubs := cluster.Hub(t, "chat")

	started := time.Now()
	pace := time.NewTicker(down / time.Duration(connections))
	defer pace.Stop()
	var ids []string
	var early [2]float64 // each node's live heap, once its pools have filled
	for i := range connections {
		if i == connections/5 {
			for n, node := range cluster.Nodes {
				early[n], _ = node.LiveHeap(t)
			}
		}
		ids = append(ids, comeAndGo(hubs[i%2]))
		<-pace.C
	}
	healthy.Await(t, harness.CloudEvent("disconnected", "ce-connectionId", comeAndGo(cluster.Nodes[0].Hub(t, "other"))))

	// What waits is in Redis, not in a goroutine each or on the heap, and the backend is spared all but probes.
	const heapAllowance = 1 << 20
	for n, node := range cluster.Nodes {
		harness.Eventually(t, func() error {
			if goroutines := node.Metrics(t).Sum("go_goroutines"); goroutines == 0 || goroutines > 300 {
				return fmt.Errorf("%v goroutines", goroutines)
			}
			heap, _ := node.LiveHeap(t)
			t.Logf("the live heap of node %d went from %.0f to %.0f bytes", n, early[n], heap)
			if heap > early[n]+heapAllowance {
				return fmt.Errorf("the live heap grew by %.0f bytes", heap-early[n])
			}
			return nil
		})
	}
	cluster.AwaitLog(t, "webhook retrying", backend.URL)
	backend.Await(t, harness.CloudEvent("connected"))
	const inFlightLimit = 32
	attempts, seconds := len(backend.All(harness.CloudEvent("connected"))), int(time.Since(started).Seconds())+1
	if limit := 2 * (inFlightLimit + 2*seconds); attempts > limit {
		t.Errorf("%d attempts in %d s of outage", attempts, seconds)
	}

	cluster.Nodes[0].Kill()
	backend.repair()
	repaired := time.Now()
	for _, id := range ids {
		harness.Eventually(t, func() error {
			if got := backend.eventsOf(id); !slices.Equal(got, []string{"connected", "disconnected"}) {
				return fmt.Errorf("%s raised %v", id, got)
			}
			return nil
		})
	}
	elapsed := time.Since(repaired)

	for _, d := range backend.All(func(d harness.Delivery) bool { return d.Method == http.MethodPost }) {
		expectHeaders(t, d, map[string]string{"ce-id": d.Header.Get("ce-connectionId") + ":" + d.Header.Get("ce-eventName")})
	}
	return elapsed
}

func TestNotificationsOutliveAnOutageAndTheirNode(t *testing.T) {
	t.Parallel()
	outage(t, 3*time.Second, 10*time.Second, 100)
}

func TestQueueIsBoundedWhileTheBackendIsDown(t *testing.T) {
	t.Parallel()
	const limit, connections = 20, 40
	backend := newFlakyBackend(t)
	cluster := harness.Start(t, harness.Options{
		Nodes: 2, Config: fmt.Sprintf("upstream: {max_queued: %d}", limit), Hubs: map[string]string{"chat": notifying(backend.URL)},
	})
	hubs := cluster.Hub(t, "chat")
	for i := range connections {
		comeAndGo(hubs[i%2])
	}
	backlog := func() float64 { return cluster.Nodes[0].Metrics(t).Sum("manifold_webhook_backlog") }
	harness.Eventually(t, func() error {
		dropped := 0.0
		for _, node := range cluster.Nodes {
			dropped += node.Metrics(t).Sum("manifold_webhook_overflows_total")
		}
		if backlog() != limit || dropped != 2*connections-limit {
			return fmt.Errorf("%v notifications wait and %v were dropped", backlog(), dropped)
		}
		return nil
	})

	backend.repair()
	harness.Until(t, "the queue is empty", func() bool { return backlog() == 0 })
	id := comeAndGo(hubs[0])
	harness.Until(t, "new events arrive", func() bool { return len(backend.eventsOf(id)) == 2 })
}
