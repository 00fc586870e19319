package faults

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"testing"

	"golang.org/x/sync/errgroup"

	"manifold/integration/internal/harness"
)

func TestChurnLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	churn(t, 2000)
}

// churn passes connections of every protocol through a node, each with a user and a topic of its own.
func churn(t *testing.T, connections int) {
	cluster := harness.Start(t, harness.Options{
		Config: "admin: {pprof: true}\nredis: {node_timeout: 6s}\nhistory: {retention: 8s}",
		Hubs: map[string]string{
			"churn": "pusher: {}\nazure: {recovery_window: 1s}\ntps: {}\ntopics: [{match: '**', public: true}]",
		},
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
	}

	// Redis's baseline is from before any client; the hub's partition may keep a few fixed keys.
	// The node's is from when its pools and metric series have met each kind of client.
	const warmUp = 160
	stored := measureRedis(t, cluster)
	pass(0, warmUp)
	held := measureNode(t, node)
	pass(warmUp, connections)

	// Each allowance is well under one object for each connection of any one protocol.
	awaitBaseline(t, stored, func() usage { return measureRedis(t, cluster) }, usage{"keys": 8, "elements": 100})
	awaitBaseline(t, held, func() usage { return measureNode(t, node) }, usage{
		"heap bytes": 1 << 20, "heap objects": 400, "goroutines": 10, "descriptors": 10, "metric series": 0,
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

var heapFigures = regexp.MustCompile(`(?s)# HeapAlloc = (\d+)\n.*# HeapObjects = (\d+)\n`)

func measureNode(t *testing.T, node *harness.Node) usage {
	t.Helper()
	metrics := node.Metrics(t)
	measured := usage{"metric series": float64(len(metrics))}
	for name, metric := range map[string]string{"goroutines": "go_goroutines", "descriptors": "process_open_fds"} {
		if measured[name] = metrics[metric]; measured[name] == 0 {
			t.Fatalf("/metrics lacks %s", metric)
		}
	}

	// The heap in /metrics includes the garbage of the scrape itself. A profile has the figures
	// straight after a collection, and it takes two of those to empty a sync.Pool.
	var profile string
	for range 2 {
		request := node.Admin().Request(http.MethodGet, "/debug/pprof/heap?gc=1&debug=1", "", "")
		request.Header.Set("Authorization", "Bearer "+harness.AccessKey)
		profile = node.Admin().Do(t, request).Expect(t, http.StatusOK).Body
	}
	figures := heapFigures.FindStringSubmatch(profile)
	if figures == nil {
		t.Fatalf("the heap profile lacks its figures:\n%s", profile)
	}
	measured["heap bytes"], _ = strconv.ParseFloat(figures[1], 64)
	measured["heap objects"], _ = strconv.ParseFloat(figures[2], 64)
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
	isPusher := false
	switch n % 4 {
	case 0:
		subprotocols = []string{harness.AzureReliable}
	case 1:
		path, subprotocols = hub.TPSPath(), nil
		subscribe = harness.TPSRequest("LISTEN", "1", hub.TPSToken(harness.Object{"sub": name}), topic)
		confirmation = []string{"type", "RESPONSE", "error", ""}
	case 2:
		topic, path, subprotocols, isPusher = "presence-"+name, hub.PusherPath(), nil, true
		confirmation = []string{"event", "pusher_internal:subscription_succeeded"}
	}
	socket, response, err := hub.TryDial(t, path, harness.DialOptions{Subprotocols: subprotocols})
	if err != nil {
		return fmt.Errorf("%s: %w: %v", name, err, response)
	}
	defer socket.Drop()
	if isPusher {
		greeting, _ := socket.TryNext(harness.Patience) // a failure shows in the next read too
		subscribe = hub.PusherSubscribe(greeting.Get("data.@fromstr.socket_id").Str, topic, harness.JSON(harness.Object{"user_id": name}))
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
	if _, err := socket.TryNext(harness.Patience); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if n/4%2 == 0 {
		socket.Close()
	}
	return nil
}
