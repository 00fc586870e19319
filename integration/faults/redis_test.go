package faults

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"manifold/integration/internal/harness"
	"manifold/integration/internal/history"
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

	setPolicy("noeviction")
	client.ExpectClose(4200)
	node.AwaitReady(t)
}

// surviveNewPrimary runs a fault that puts the busy hub on another Redis process.
func surviveNewPrimary(t *testing.T, options harness.Options, fault func(*traffic.Run)) {
	options.Nodes = 2
	cluster := start(t, options)
	hubs := cluster.Hub(t, busyHub)
	run := busy(t, hubs...)
	ghost := hubs[0].Pusher()
	ghost.SubscribeAs(traffic.Room, "never comes back")

	fault(run)

	ghost.ExpectClose(4200)
	run.Flow()
	run.AwaitRoom(hubs...)
	for _, node := range cluster.Nodes {
		node.AwaitReady(t)
	}
	run.Finish()
	for _, subscriber := range run.Subscribers {
		if first := subscriber.Sessions[0]; first.Ending != history.Told {
			t.Errorf("%s was not told of the gap", first.Name)
		}
	}
}

func TestServiceResumesAfterRedisRestartsEmpty(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t, secured(t))
	surviveNewPrimary(t, harness.Options{Redis: server}, func(*traffic.Run) { server.Restart(t) })
}

func TestServiceResumesAfterRedisRestartsFromAnOldSnapshot(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t, redistest.Options{})
	surviveNewPrimary(t, harness.Options{Redis: server}, func(run *traffic.Run) {
		if err := server.Client.Save(t.Context()).Err(); err != nil {
			t.Fatal(err)
		}
		run.Flow() // the restarted server will hand out these messages' positions again
		server.Restart(t)
	})
}

func TestServiceResumesAfterSentinelFailsOver(t *testing.T) {
	t.Parallel()
	for name, failOver := range map[string]func(*testing.T, *redistest.Sentinel){
		"killed": func(t *testing.T, set *redistest.Sentinel) {
			set.Primary.Stop()
			set.AwaitPromotion(t)
		},
		"hung": func(t *testing.T, set *redistest.Sentinel) {
			set.Primary.Freeze()
			set.AwaitPromotion(t)
		},
		// The former primary goes on taking writes for some seconds.
		"asked": func(t *testing.T, set *redistest.Sentinel) { set.Failover(t) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			set := redistest.StartSentinel(t, redistest.Options{}, "")
			surviveNewPrimary(t, harness.Options{RedisURL: set.URL()}, func(*traffic.Run) { failOver(t, set) })
		})
	}
}

func TestServiceResumesAfterClusterSlotsMove(t *testing.T) {
	t.Parallel()
	redis := redistest.StartCluster(t, redistest.Options{})
	surviveNewPrimary(t, harness.Options{RedisURL: redis.URL()}, func(*traffic.Run) { moveEverySlot(t, redis) })
}

func TestServiceResumesAfterAClusterFailsOver(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]func(*redistest.Server){
		"killed": (*redistest.Server).Stop, "hung": (*redistest.Server).Freeze, "asked": func(*redistest.Server) {},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := redistest.StartCluster(t, redistest.Options{})
			surviveNewPrimary(t, harness.Options{RedisURL: redis.URL()}, func(run *traffic.Run) {
				primary, replica := redis.AddReplica(t, redis.Slot(t, redis.Keys(t, "*:connections:"+busyHub)[0]))
				run.Flow()
				harm(primary)
				// This spares the test the cluster's own timeout and election.
				if err := replica.Client.Do(t.Context(), "CLUSTER", "FAILOVER", "TAKEOVER").Err(); err != nil {
					t.Fatal(err)
				}
			})
		})
	}
}

func moveEverySlot(t *testing.T, redis *redistest.Cluster) {
	slots := map[int]bool{}
	for _, key := range redis.Keys(t, "*") {
		slots[redis.Slot(t, key)] = true
	}
	for slot := range slots {
		redis.MoveSlot(t, slot)
	}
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
