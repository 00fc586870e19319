package release_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"manifold/integration/internal/harness"
	"manifold/internal/redistest"
)

// bothWays runs a test as an upgrade and as a rollback. The first version writes what the second reads.
func bothWays(t *testing.T, test func(t *testing.T, first, second harness.Version)) {
	t.Parallel()
	for _, pair := range [][2]harness.Version{{harness.Released, harness.Current}, {harness.Current, harness.Released}} {
		t.Run(fmt.Sprintf("%v to %v", pair[0], pair[1]), func(t *testing.T) {
			t.Parallel()
			test(t, pair[0], pair[1])
		})
	}
}

// Values of redis.node_timeout. No stall of a busy machine reaches the long one. The short one is for
// tests that wait until a node is taken for dead.
const (
	longLease  = "1m"
	shortLease = "5s"
)

// startNode starts a node whose only hub, named chat, has this YAML.
func startNode(t *testing.T, redis *redistest.Server, version harness.Version, lease, hub string) *harness.Node {
	t.Helper()
	return harness.Start(t, harness.Options{
		Versions: []harness.Version{version}, Redis: redis,
		Config: "{drain: 1s, redis: {node_timeout: " + lease + "}}", Hubs: map[string]string{"chat": hub},
	}).Nodes[0]
}

// startPair returns one hub as reached through a node of each version.
func startPair(t *testing.T, first, second harness.Version, hub string) (_, _ *harness.Hub) {
	t.Helper()
	redis := redistest.Start(t, redistest.Options{})
	return startNode(t, redis, first, longLease, hub).Hub(t, "chat"), startNode(t, redis, second, longLease, hub).Hub(t, "chat")
}

func TestBothVersionsSeeOneOrder(t *testing.T) {
	t.Parallel()
	const publishers, each = 4, 50
	released, current := startPair(t, harness.Released, harness.Current, `{azure: {}, pusher: {}, tps: {max_backlog: 1000}, topics: [{match: "*", public: true}]}`)
	hubs, topics := []*harness.Hub{released, current}, []string{"news", "sport"}
	var readers []func() string
	for _, hub := range hubs {
		pusher, azure, tps := hub.Pusher(), hub.Azure(harness.AzureReliable, harness.AzureUser("ann", topics...)), hub.TPS()
		for _, topic := range topics {
			pusher.Subscribe(topic)
		}
		tps.Listen("", topics...)
		readers = append(readers,
			func() string { return pusher.Next().Get("data.@fromstr.id").Str },
			func() string { return azure.Next().Get("data.id").Str },
			func() string { return tps.Next().Get("data.message.@fromstr.id").Str },
		)
	}

	var group errgroup.Group
	sent := make([][]string, publishers)
	for publisher := range publishers {
		group.Go(func() error {
			hub := hubs[publisher%2]
			for n := range each {
				id := fmt.Sprintf("%d-%d", publisher, n)
				sent[publisher] = append(sent[publisher], id)
				response, err := hub.Try(hub.PublishRequest(topics[n%2], "", "application/json", `{"id":"`+id+`"}`))
				if err != nil || response.Status != http.StatusAccepted {
					return fmt.Errorf("publish %s: %v: %w", id, response, err)
				}
			}
			return nil
		})
	}
	must(t, group.Wait())

	orders := make([][]string, len(readers))
	for i, read := range readers {
		for range publishers * each {
			orders[i] = append(orders[i], read())
		}
		if !slices.Equal(orders[i], orders[0]) {
			t.Fatalf("two subscribers disagree:\n%q\n%q", orders[0], orders[i])
		}
	}
	for _, own := range sent {
		if got := slices.DeleteFunc(slices.Clone(orders[0]), func(id string) bool { return !slices.Contains(own, id) }); !slices.Equal(got, own) {
			t.Errorf("a publisher's messages came as %q", got)
		}
	}
}

// The current version keeps a copy of the route that it publishes by, which the released one does not update.
func TestJoinOnAnOldNodeCountsForATopicThatIsInUse(t *testing.T) {
	t.Parallel()
	released, current := startPair(t, harness.Released, harness.Current, `{azure: {}}`)
	first := current.Azure(harness.AzureJSON, harness.AzureUser("ann", "news"))
	current.SendToGroup("news", `"before"`)
	first.Expect("data", "before")
	late := released.Azure(harness.AzureJSON, harness.AzureUser("bob", "news"))
	current.SendToGroup("other", `"between"`)
	current.SendToGroup("news", `"after"`)
	late.Expect("data", "after")
}

func TestMessageKeepsEveryField(t *testing.T) {
	bothWays(t, func(t *testing.T, first, second harness.Version) {
		here, there := startPair(t, first, second, "{azure: {}, pusher: {client_events: true}}")
		ann := there.Azure(harness.AzureJSON, harness.AzureUser("ann", "news"))
		send := func(path, contentType, body string) {
			t.Helper()
			here.AzureAPI("POST", path, contentType, body).Expect(t, http.StatusAccepted)
		}
		send("/:send?excluded="+ann.ID, "text/plain", "excluded")
		send("/:send?filter="+harness.Escape("userId ne 'ann'"), "text/plain", "filtered out")
		send("/:send?filter="+harness.Escape("userId eq 'ann'"), "text/plain", "to all")
		ann.Expect("dataType", "text", "data", "to all")
		send("/users/ann/:send", "application/octet-stream", "\x00\xff")
		ann.Expect("dataType", "binary", "data", "AP8=")
		send("/connections/"+ann.ID+"/:send", "application/json", `{"a":1}`)
		ann.Expect("dataType", "json", "data.a", "1")
		here.Azure(harness.AzureJSON, harness.AzureUser("bob")).Request(harness.Object{
			"type": "sendToGroup", "group": "news", "dataType": "text", "data": "hello", "metadata": harness.Object{"trace": "7"},
		})
		ann.Expect("group", "news", "fromUserId", "bob", "data", "hello", "metadata.trace", "7")

		listener, speaker := there.Pusher(), here.Pusher()
		listener.SubscribeAs("presence-room", "ann")
		speaker.SubscribeAs("presence-room", "bob")
		speaker.Send(harness.Object{"event": "client-typing", "channel": "presence-room", "data": harness.Object{"a": 1}})
		listener.SkipTo("event", "client-typing", "channel", "presence-room", "user_id", "bob")
	})
}

func TestBothVersionsShareOnePresence(t *testing.T) {
	bothWays(t, func(t *testing.T, first, second harness.Version) {
		here, there := startPair(t, first, second, "{pusher: {subscription_count: true, watchlist: true}}")
		ann, bob, secondTab := here.Pusher(), there.Pusher(), there.Pusher()
		ann.SubscribeWith("presence-room", `{"user_id":"ann","user_info":{"name":"Ann"}}`)
		joined := bob.SubscribeWith("presence-room", `{"user_id":"bob","user_info":{"name":"Bob"}}`)
		if !joined.Has("data.@fromstr.presence.count", "2", "data.@fromstr.presence.hash.ann.name", "Ann") {
			t.Fatalf("the second member got %v", joined)
		}
		ann.Expect("event", "pusher_internal:member_added", "data.@fromstr.user_info.name", "Bob")

		// A user with a tab on each version is one member, until the last tab leaves.
		secondTab.SubscribeAs("presence-room", "ann")
		ann.Unsubscribe("presence-room")
		ann.Subscribe("news")
		here.Trigger("presence-room", "marker", "{}")
		bob.Expect("event", "marker")
		here.AwaitMembers("presence-room", "ann", "bob")
		secondTab.Close()
		bob.Expect("event", "pusher_internal:member_removed", "data.@fromstr.user_id", "ann")
		here.AwaitMembers("presence-room", "bob")

		bob.Subscribe("news")
		ann.SkipTo("event", "pusher_internal:subscription_count", "data.@fromstr.subscription_count", "2")

		watcher, watched := here.Pusher(), there.Pusher()
		watcher.SignIn(`{"id":"cat","watchlist":["dan"]}`)
		watched.SignIn(`{"id":"dan"}`)
		watcher.SkipTo("data.@fromstr.events.0.name", "online", "data.@fromstr.events.0.user_ids.0", "dan")
		here.PusherAPI("POST", "/users/dan/terminate_connections", nil, "{}").Expect(t, http.StatusOK)
		watched.ExpectClose(4009)
		watcher.SkipTo("data.@fromstr.events.0.name", "offline", "data.@fromstr.events.0.user_ids.0", "dan")
	})
}

func TestAPIManagesTheOtherVersionsConnections(t *testing.T) {
	bothWays(t, func(t *testing.T, first, second harness.Version) {
		here, there := startPair(t, first, second, "{azure: {}, pusher: {max_connections: 1}}")
		client := here.Azure(harness.AzureJSON, harness.Object{"sub": "ann", "role": []string{"webpubsub.sendToGroup.news"}, "webpubsub.group": []string{"news"}})
		call := func(method, path string, status int) harness.Response {
			t.Helper()
			return there.AzureAPI(method, path, "", "").Expect(t, status)
		}
		for _, path := range []string{"/connections", "/groups/news/connections", "/users/ann/connections"} {
			if listed := call("GET", path, http.StatusOK); listed.Get("value.0.connectionId").Str != client.ID || listed.Get("value.0.userId").Str != "ann" {
				t.Errorf("%s lists %v", path, listed)
			}
		}
		call("HEAD", "/permissions/sendToGroup/connections/"+client.ID+"?targetName=news", http.StatusOK)
		call("PUT", "/permissions/joinLeaveGroup/connections/"+client.ID+"?targetName=sport", http.StatusOK)
		call("PUT", "/users/ann/groups/weather", http.StatusOK)
		call("DELETE", "/groups/news/connections/"+client.ID, http.StatusNoContent)
		there.SendToGroup("news", "1")
		there.SendToGroup("weather", "2")
		client.Expect("group", "weather")
		client.Join("sport")
		call("DELETE", "/connections/"+client.ID+"?reason=goodbye", http.StatusNoContent)
		if last := client.Expect("event", "disconnected"); !strings.Contains(last.Text, "goodbye") {
			t.Errorf("the client was told %v", last)
		}

		// The app's quota counts the connections of both versions.
		here.Pusher()
		there.Dial(t, there.PusherPath(), harness.DialOptions{}).ExpectClose(4004)
	})
}

func TestCachedEventOutlivesTheVersionThatStoredIt(t *testing.T) {
	bothWays(t, func(t *testing.T, first, second harness.Version) {
		redis := redistest.Start(t, redistest.Options{})
		writer := startNode(t, redis, first, longLease, "{pusher: {}}")
		for price := range 2 {
			writer.Hub(t, "chat").Trigger("cache-prices", "price", strconv.Itoa(price))
		}
		writer.Terminate()
		writer.Wait(t)

		client := startNode(t, redis, second, longLease, "{pusher: {}}").Hub(t, "chat").Pusher()
		client.Subscribe("cache-prices")
		client.Expect("event", "price", "channel", "cache-prices", "data", "1")
	})
}

func TestDeadNodeIsClearedUpByTheOtherVersion(t *testing.T) {
	bothWays(t, func(t *testing.T, first, second harness.Version) {
		redis, backend := redistest.Start(t, redistest.Options{}), harness.NewReceiver(t)
		hub := fmt.Sprintf(`{azure: {recovery_window: 1s}, pusher: {webhooks: [{url: %q}]}, handlers: [{url: %[1]q, system_events: [disconnected]}]}`, backend.URL)
		survivor := startNode(t, redis, second, shortLease, hub).Hub(t, "chat")
		bob := survivor.Pusher()
		bob.SubscribeAs("presence-room", "bob")

		victim := startNode(t, redis, first, shortLease, hub)
		ann := victim.Hub(t, "chat").Pusher()
		ann.SubscribeAs("presence-room", "ann")
		plain := victim.Hub(t, "chat").Azure(harness.AzureJSON, harness.AzureUser("cat", "news"))
		reliable := victim.Hub(t, "chat").Azure(harness.AzureReliable, harness.AzureUser("dan", "news"))
		victim.Kill()

		bob.SkipTo("event", "pusher_internal:member_removed", "data.@fromstr.user_id", "ann")
		survivor.AwaitMembers("presence-room", "bob")
		if ended := backend.Await(t, harness.CloudEvent("disconnected", "ce-connectionId", plain.ID, "ce-userId", "cat")); ended.Get("cause").Str != "node_lost" {
			t.Errorf("the connection ended with %s", ended.Body)
		}
		backend.Await(t, harness.CloudEvent("disconnected", "ce-connectionId", reliable.ID, "ce-userId", "dan"))
		backend.Await(t, harness.PusherEvent("member_removed", "presence-room", "user_id", "ann"))
		backend.Await(t, harness.PusherEvent("channel_vacated", "news"))
		for _, path := range []string{"/groups/news", "/users/cat", "/users/dan", "/connections/" + reliable.ID} {
			survivor.AzureAPI("HEAD", path, "", "").Expect(t, http.StatusNotFound)
		}
	})
}

func TestStreamsAndGroupStateLoseNothingSilentlyBesideAnOldNode(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t, redistest.Options{})
	current := startNode(t, redis, harness.Current, longLease, "{azure: {}}").Hub(t, "chat")
	claims := harness.AzureUser("ann", "g")
	claims["role"] = []string{"webpubsub.sendToGroup", "webpubsub.setGroupState", "webpubsub.getGroupState"}
	ann := current.Azure(harness.AzureReliable, claims)
	ann.Request(harness.Object{"type": "subscribeGroupState", "group": "g"})
	ann.Expect("type", "groupStateSnapshot")

	released := startNode(t, redis, harness.Released, longLease, "{azure: {}}").Hub(t, "chat")
	released.Azure(harness.AzureJSON, nil) // Now it has its lease in the hub's partition.
	ack := ann.Request(harness.Object{"type": "setGroupState", "group": "g", "state": harness.Object{}})
	ann.Send(`{"type":"sendToGroup","group":"g","stream":{"streamId":"s"}}`)
	for _, frame := range []harness.Frame{ack, ann.Expect("type", "streamClosed")} {
		if !strings.Contains(frame.Get("error.message").Str, "until the upgrade is finished") {
			t.Errorf("got %v", frame)
		}
	}

	// The old node would not count the snapshot, and so would give the next message a number that the client has had.
	reliable := harness.DialOptions{Subprotocols: []string{harness.AzureReliable}}
	released.Dial(t, released.AzureRecoveryPath(ann.ID, ann.ReconnectionToken), reliable).ExpectClose(1008)
	current.Recover(ann).Expect("type", "groupStateSnapshot", "sequenceId", "1")
}
