package faults

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"manifold/integration/internal/harness"
	"manifold/integration/internal/traffic"
	"manifold/internal/redistest"
)

func TestClientsRideOutABrokenRedisLink(t *testing.T) {
	t.Parallel()
	const timeout = 8 * time.Second
	for name, fault := range map[string]func(*redistest.Proxy){"cut": (*redistest.Proxy).Cut, "silent": (*redistest.Proxy).Silence} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := start(t, harness.Options{Nodes: 2, Links: true, Config: nodeTimeoutOf(timeout)})
			hubs := cluster.Hub(t, busyHub)
			run := busy(t, hubs...)
			// These make requests while the link is down.
			for _, protocol := range traffic.Protocols {
				run.Subscribe(traffic.Behaviour{Protocol: protocol, Hubs: hubs[:1], Restless: 200 * time.Millisecond})
			}
			run.Flow()

			fault(cluster.Nodes[0].Link)
			time.Sleep(timeout / 2)
			cluster.Nodes[0].Link.Restore()

			run.Finish()
			expectUndisturbed(t, run.Subscribers)
		})
	}
}

func TestNodeReplacesRedisConnectionsThatStaySilent(t *testing.T) {
	t.Parallel()
	cluster := start(t, harness.Options{Nodes: 2, Links: true})
	run := busy(t, cluster.Hub(t, busyHub)...)
	cluster.Nodes[0].Link.Lose()
	run.Finish()
	expectUnbroken(t, reliableOf(run.Subscribers))
}

func TestRedisOutageRefusesPublishesAndKillsNoNode(t *testing.T) {
	t.Parallel()
	const timeout = 4 * time.Second
	cluster := start(t, harness.Options{Nodes: 2, Links: true, Config: nodeTimeoutOf(timeout)})
	hubs := cluster.Hub(t, busyHub)
	run := busy(t, hubs...)

	over := time.After(timeout + time.Second)
	for _, node := range cluster.Nodes {
		node.Link.Cut()
	}
	hubs[0].Do(t, hubs[0].TriggerRequest("elsewhere", "event", "")).Expect(t, http.StatusServiceUnavailable)
	hubs[1].Do(t, hubs[1].PublishRequest("elsewhere", "", "text/plain", "text")).Expect(t, http.StatusServiceUnavailable)
	for _, node := range cluster.Nodes {
		harness.Until(t, "/readyz to fail", func() bool { return node.Get(t, "/readyz").Status == http.StatusServiceUnavailable })
		node.Get(t, "/healthz").Expect(t, http.StatusOK)
	}
	<-over
	for _, node := range cluster.Nodes {
		node.Link.Restore()
	}

	run.Flow()
	run.AwaitRoom(hubs...)
	run.Finish()
	expectUndisturbed(t, run.Subscribers)
}

func TestNodeSaysWhyItRefusesARedisThatMayEvict(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t, redistest.Options{})
	setPolicy := func(policy string) {
		if err := server.Client.Do(t.Context(), "CONFIG", "SET", "maxmemory", "1gb", "maxmemory-policy", policy).Err(); err != nil {
			t.Fatal(err)
		}
	}
	cluster := start(t, harness.Options{Nodes: 1, Redis: server})
	node, client := cluster.Nodes[0], cluster.Hub(t, busyHub)[0].Pusher()

	setPolicy("allkeys-lru")
	node.AwaitLog(t, "maxmemory-policy is allkeys-lru", "set it to noeviction")
	harness.Until(t, "/readyz to fail", func() bool { return node.Get(t, "/readyz").Status == http.StatusServiceUnavailable })
	harness.Until(t, "every partition to have noticed", func() bool {
		return !slices.ContainsFunc(server.Keys(t, "*}:state"), func(key string) bool {
			return server.Client.HExists(t.Context(), key, "process").Val()
		})
	})

	setPolicy("noeviction")
	client.ExpectClose(4200)
	node.AwaitReady(t)
}

func TestClustersWithDifferentPrefixesSeeNothingOfEachOther(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t, redistest.Options{})
	// One prefix starts with the other, which a careless pattern would confuse.
	prefixes := []string{"shop", "shop2"}
	var hubs []*harness.Hub
	var backends []*harness.Receiver
	var members []*harness.PusherClient
	var reliable []*harness.AzureClient
	for _, prefix := range prefixes {
		backend := harness.NewReceiver(t)
		hub := start(t, harness.Options{
			Redis: server, Config: fmt.Sprintf("redis: {prefix: %s}", prefix),
			Hubs: map[string]string{"chat": presenceHub(backend, time.Minute)},
		}).Nodes[0].Hub(t, "chat")
		hubs, backends = append(hubs, hub), append(backends, backend)
		members = append(members, member(hub, prefix, "presence-room"))
		reliable = append(reliable, hub.Azure(harness.AzureReliable, harness.AzureUser(prefix)))
	}

	for _, round := range []string{"first", "second"} {
		for i, hub := range hubs {
			hub.Trigger("presence-room", round, prefixes[i])
		}
		for i, client := range members {
			client.Expect("event", round, "data", prefixes[i])
		}
	}
	for own, hub := range hubs {
		foreign := 1 - own
		hub.AwaitMembers("presence-room", prefixes[own])
		hub.AzureAPI(http.MethodHead, "/connections/"+reliable[foreign].ID, "", "").Expect(t, http.StatusNotFound)
		expectRecoveryRefused(t, hub, reliable[foreign])
		backends[own].Await(t, harness.PusherEvent("member_added", "presence-room", "user_id", prefixes[own]))
		backends[own].AwaitCount(t, 2, harness.CloudEvent("connected"))
	}
	for own, backend := range backends {
		if leaked := backend.All(harness.CloudEvent("connected", "Ce-Connectionid", reliable[1-own].ID)); len(leaked) > 0 {
			t.Errorf("the backend of %s got %v", prefixes[own], leaked)
		}
	}
	channels := server.Client.PubSubShardChannels(t.Context(), "*").Val()
	for _, name := range append(server.Keys(t, "*"), channels...) {
		if !strings.HasPrefix(name, "shop:") && !strings.HasPrefix(name, "shop2:") {
			t.Errorf("%q has neither prefix", name)
		}
	}
}
