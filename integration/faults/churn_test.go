package faults

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"manifold/integration/internal/harness"
)

func TestChurnLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	churn(t, 2000)
}

const churnHub = `
pusher: {subscription_count: true, watchlist: true, cache_ttl: 2s, webhooks: [{url: "%[1]s/pusher"}]}
azure: {recovery_window: 1s}
tps: {}
topics: [{match: "**", public: true}]
handlers: [{url: "%[1]s/events", system_events: [connected, disconnected]}]
`

// churn passes connections of every protocol through a node, each with a user and a topic of its own.
func churn(t *testing.T, connections int) {
	// A harness.Receiver would keep every one of the soak's webhooks.
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Webhook-Allowed-Origin", "*")
	}))
	t.Cleanup(backend.Close)
	cluster := harness.Start(t, harness.Options{
		// All visitors have one address, which would be slowed to 50 a second.
		Config: "admin: {pprof: true}\nredis: {node_timeout: 6s}\nhistory: {retention: 8s}\nlimits: {rejoins_per_second: 100000}",
		Hubs:   map[string]string{"churn": fmt.Sprintf(churnHub, backend.URL)},
	})
	node := cluster.Nodes[0]
	hub := node.Hub(t, "churn")
	pass := func(first, count int) {
		var visitors errgroup.Group
		visitors.SetLimit(8)
		for n := first; n < first+count; n++ {
			visitors.Go(func() error { return visit(t, hub, n) })
		}
		if err := visitors.Wait(); err != nil {
			t.Fatal(err)
		}
		harness.Until(t, "the hub to empty", func() bool {
			return hub.AzureAPI(http.MethodGet, "/connections", "", "").Expect(t, http.StatusOK).Get("value.#").Int() == 0
		})
		harness.Until(t, "the webhooks to be sent", func() bool {
			return len(cluster.Redis.Keys(t, "*}:held")) == 0 && len(cluster.Redis.Keys(t, "*}:due")) == 0
		})
		backend.CloseClientConnections() // how many the node keeps idle depends on its busiest moment
	}

	// A node is ready without its console's connection, whose keys belong to the baseline.
	harness.Until(t, "the console to connect", func() bool { return len(cluster.Redis.Keys(t, "*}:connections:$console")) == 1 })

	// Redis's baseline is from before any client.
	// The node's is from when its pools and metric series have met each kind of client.
	const warmUp = 160
	keys, stored := cluster.Redis.Keys(t, "*"), measureRedis(t, cluster)
	expectWrites(t, cluster, func() { pass(0, warmUp) }, "lane:*", "backlog:*", "retained:*", "missed:*", "route:churn:w*")
	held := measureNode(t, node)
	pass(warmUp, connections)

	awaitNoKeysBut(t, cluster, keys)
	// The five keys are the partitionKeys of the hub's partition, and the console's marks and stable.
	// Each allowance is well under one object for each connection of any one protocol.
	awaitBaseline(t, stored, func() usage { return measureRedis(t, cluster) }, usage{"keys": 5, "elements": 100})
	awaitBaseline(t, held, func() usage { return measureNode(t, node) }, usage{
		"heap bytes": 1 << 20, "heap objects": 400, "goroutines": 10, "descriptors": 10, "metric series": 0,
	})
}

// expectWrites fails unless, for each glob, work writes a key of that name.
func expectWrites(t *testing.T, cluster *harness.Cluster, work func(), globs ...string) {
	t.Helper()
	notify := func(events string) {
		if err := cluster.Redis.Client.ConfigSet(t.Context(), "notify-keyspace-events", events).Err(); err != nil {
			t.Fatal(err)
		}
	}
	var unseen []string
	for _, glob := range globs {
		unseen = append(unseen, "__keyspace@0__:*}:"+glob)
	}
	writes := cluster.Redis.Client.PSubscribe(t.Context(), unseen...)
	defer func() { _ = writes.Close() }()
	notify("KA")
	work()
	notify("")
	for len(unseen) > 0 {
		event, err := writes.ReceiveTimeout(t.Context(), harness.Patience)
		if err != nil {
			t.Fatalf("nothing wrote %q: %v", unseen, err)
		}
		if write, ok := event.(*redis.Message); ok {
			unseen = slices.DeleteFunc(unseen, func(pattern string) bool { return pattern == write.Pattern })
		}
	}
}

// partitionKey matches the keys that a partition gains with its first records.
var partitionKey = regexp.MustCompile(`}:(log|marks|stable)$`)

func awaitNoKeysBut(t *testing.T, cluster *harness.Cluster, baseline []string) {
	t.Helper()
	harness.Eventually(t, func() error {
		left := slices.DeleteFunc(cluster.Redis.Keys(t, "*"), func(key string) bool {
			return slices.Contains(baseline, key) || partitionKey.MatchString(key)
		})
		if len(left) > 0 {
			return fmt.Errorf("%d keys are left, among them %q", len(left), left[:min(len(left), 10)])
		}
		return nil
	})
}

type usage map[string]float64

func awaitBaseline(t *testing.T, before usage, measure func() usage, allowance usage) {
	t.Helper()
	var after usage
	harness.Eventually(t, func() error {
		after = measure()
		for name := range before {
			if after[name] > before[name]+allowance[name] {
				return fmt.Errorf("%s went from %.0f to %.0f", name, before[name], after[name])
			}
		}
		return nil
	})
	t.Logf("from %s to %s", harness.JSON(before), harness.JSON(after))
}

func measureNode(t *testing.T, node *harness.Node) usage {
	t.Helper()
	metrics := node.Metrics(t)
	measured := usage{"metric series": float64(len(metrics))}
	for name, metric := range map[string]string{"goroutines": "go_goroutines", "descriptors": "process_open_fds"} {
		if measured[name] = metrics[metric]; measured[name] == 0 {
			t.Fatalf("/metrics lacks %s", metric)
		}
	}

	measured["heap bytes"], measured["heap objects"] = node.LiveHeap(t)
	return measured
}

const countElements = `
local sizes = {hash = 'HLEN', list = 'LLEN', set = 'SCARD', zset = 'ZCARD', stream = 'XLEN', string = 'EXISTS'}
local keys, elements = redis.call('KEYS', '*'), 0
for _, key in ipairs(keys) do
	elements = elements + redis.call(sizes[redis.call('TYPE', key).ok], key)
end
return {#keys, elements}`

func measureRedis(t *testing.T, cluster *harness.Cluster) usage {
	t.Helper()
	counts, err := cluster.Redis.Client.Eval(t.Context(), countElements, nil).Int64Slice()
	if err != nil {
		t.Fatal(err)
	}
	return usage{"keys": float64(counts[0]), "elements": float64(counts[1])}
}

// visit connects, subscribes, gets one message and leaves, politely or not.
func visit(t *testing.T, hub *harness.Hub, n int) error {
	name := fmt.Sprint("visitor-", n)
	topic, path, subprotocols := name, hub.AzurePath(harness.AzureUser(name)), []string{harness.AzureJSON}
	var subscribe any = harness.Object{"type": "joinGroup", "group": topic, "ackId": 1}
	confirmation := []string{"type", "ack", "success", "true"}
	var message []string
	isPusher := false
	switch n % 4 {
	case 0:
		subprotocols = []string{harness.AzureReliable}
	case 1:
		path, subprotocols = hub.TPSPath(), nil
		subscribe = harness.TPSRequest("LISTEN", "1", hub.TPSToken(harness.Object{"sub": name}), topic)
		confirmation = []string{"type", "RESPONSE", "error", ""}
	case 2:
		topic, path, subprotocols, isPusher = "presence-cache-"+name, hub.PusherPath(), nil, true
		if n/8%2 == 0 {
			topic = "private-cache-" + name // presence channels have no subscription counts
		}
		confirmation, message = []string{"event", "pusher:cache_miss"}, []string{"event", "message"}
	}
	socket, response, err := hub.TryDial(t, path, harness.DialOptions{Subprotocols: subprotocols})
	if err != nil {
		return fmt.Errorf("%s: %w: %v", name, err, response)
	}
	defer socket.Drop()
	if isPusher {
		greeting, _ := socket.TryNext(harness.Patience) // a failure shows in the next read too
		id, member := greeting.Get("data.@fromstr.socket_id").Str, ""
		user := harness.JSON(harness.Object{"id": name, "watchlist": []string{fmt.Sprint("visitor-", n+4), "friend-of-" + name}})
		signIn := harness.Object{"auth": hub.PusherAuth(id, "", "user", "", user), "user_data": user}
		if err := socket.TrySend(harness.Object{"event": "pusher:signin", "data": signIn}); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if strings.HasPrefix(topic, "presence-") {
			member = harness.JSON(harness.Object{"user_id": name})
		}
		subscribe = hub.PusherSubscribe(id, topic, member)
	}
	if err := socket.TrySend(subscribe); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if _, err := socket.TrySkipTo(confirmation...); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if response, err := hub.Try(hub.PublishRequest(topic, "", "application/json", "{}")); response.Status != http.StatusAccepted {
		return errors.Join(fmt.Errorf("publish to %s: %v", name, response), err)
	}
	if _, err := socket.TrySkipTo(message...); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if n/4%2 == 0 {
		socket.Close()
	}
	return nil
}
