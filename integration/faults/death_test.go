package faults

import (
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"manifold/integration/internal/harness"
	"manifold/integration/internal/traffic"
)

func presenceHub(backend *harness.Receiver, window time.Duration) string {
	return "pusher: {watchlist: true, webhooks: [{url: '" + backend.URL + "/pusher'}]}\n" +
		"azure: {recovery_window: " + window.String() + "}\ntps: {}\ntopics: [{match: '**', public: true}]\n" + handlersAt(backend)
}

// member signs in and joins a presence channel.
func member(hub *harness.Hub, user, channel string) *harness.PusherClient {
	client := hub.Pusher()
	client.SignIn(harness.JSON(harness.Object{"id": user}))
	client.SubscribeAs(channel, user)
	return client
}

func memberRemoved(user string) []string {
	return []string{"event", "pusher_internal:member_removed", "data.@fromstr.user_id", user}
}

// expectNoMore fails if any frame comes ahead of a new message.
func expectNoMore(t *testing.T, hub *harness.Hub, client *harness.PusherClient, channel string) {
	t.Helper()
	hub.Trigger(channel, "marker", "")
	client.Expect("event", "marker")
}

func TestSurvivorsAnnounceTheUsersOfAKilledNode(t *testing.T) {
	t.Parallel()
	// A stall of half the timeout looks like an outage of Redis, after which no node is reaped for a while.
	const timeout, window = 6 * time.Second, 10 * time.Second
	backend := harness.NewReceiver(t)
	cluster := start(t, harness.Options{Nodes: 3, Config: nodeTimeoutOf(timeout), Hubs: map[string]string{"chat": presenceHub(backend, window)}})
	run := busy(t, cluster.Hub(t, busyHub)[1:2]...)
	hubs := cluster.Hub(t, "chat")
	doomed := []string{
		member(hubs[0], "gone", "presence-room").ID, member(hubs[0], "gone", "presence-room").ID,
		member(hubs[0], "stays", "presence-room").ID, member(hubs[0], "alone", "presence-attic").ID,
		hubs[0].Azure(harness.AzureJSON, nil).ID,
	}
	hubs[0].TPS().Listen("", "news")
	doomed = append(doomed, backend.Await(t, harness.CloudEvent("connected", "Ce-Protocol", "tps")).Header.Get("Ce-Connectionid"))
	reliable := hubs[0].Azure(harness.AzureReliable, nil)
	survivor := member(hubs[2], "stays", "presence-room")
	watcher := hubs[1].Pusher()
	watcher.SignIn(`{"id":"watcher","watchlist":["gone","stays"]}`)
	watcher.Expect("event", "pusher_internal:watchlist_events")
	watcher.SubscribeAs("presence-room", "watcher")
	// A notification that the node is sending as it dies may be sent again; none of these will be.
	backend.AwaitCount(t, len(doomed)+3, harness.CloudEvent("connected"))
	backend.Await(t, harness.PusherEvent("member_added", "presence-room", "user_id", "watcher"))

	cluster.Nodes[0].Kill()
	killed := time.Now()
	within := func(what string, at time.Time, limit time.Duration) {
		t.Helper()
		if at.Sub(killed) > limit {
			t.Errorf("%s came %v after the kill, want at most %v", what, at.Sub(killed), limit)
		}
	}
	const frameLimit, webhookLimit = timeout + 2*time.Second, timeout + 5*time.Second
	within("member_removed", watcher.Pick(memberRemoved("gone")...).At, frameLimit)
	within("member_removed on the third node", survivor.Pick(memberRemoved("gone")...).At, frameLimit)
	offline := `data.@fromstr.events.#(name=="offline").user_ids`
	within("the watchlist frame", watcher.Pick(offline, `["gone"]`).At, frameLimit)

	if after := backend.Await(t, disconnected(reliable.ID)).At.Sub(killed); after < window {
		t.Errorf("the reliable connection ended after %v, within its window", after)
	}
	within("the reliable connection's end", expectOnce(t, backend, "the reliable connection", disconnected(reliable.ID)).At, webhookLimit+window)
	webhooks := map[string]harness.Match{
		"gone's removal":  harness.PusherEvent("member_removed", "presence-room", "user_id", "gone"),
		"alone's removal": harness.PusherEvent("member_removed", "presence-attic", "user_id", "alone"),
		"the empty attic": harness.PusherEvent("channel_vacated", "presence-attic"),
	}
	for _, id := range doomed {
		webhooks["the end of "+id] = disconnected(id)
	}
	for what, match := range webhooks {
		within("the webhook for "+what, expectOnce(t, backend, what, match).At, webhookLimit)
	}

	if wrong := backend.All(harness.PusherEvent("member_removed", "presence-room", "user_id", "stays")); len(wrong) > 0 {
		t.Errorf("a user who is still here was removed: %v", wrong)
	}
	expectNoMore(t, hubs[1], watcher, "presence-room")
	hubs[2].AwaitMembers("presence-room", "stays", "watcher")
	run.Finish()
	expectUndisturbed(t, run.Subscribers)
}

func TestWebhooksQueuedOnAKilledNodeStillArrive(t *testing.T) {
	t.Parallel()
	// Until the kill the backend holds each request open, so it dies with the node.
	var killed atomic.Bool
	backend := harness.NewReceiver(t)
	backend.Handle("POST /", func(_ http.ResponseWriter, r *http.Request) {
		if !killed.Load() {
			<-r.Context().Done()
		}
	})
	cluster := start(t, harness.Options{Nodes: 2, Config: nodeTimeoutOf(3 * time.Second), Hubs: map[string]string{"chat": presenceHub(backend, time.Second)}})
	cluster.Nodes[1].Terminate() // so that the doomed node has to take all the work
	cluster.Nodes[1].Wait(t)
	client := member(cluster.Nodes[0].Hub(t, "chat"), "ann", "presence-room")
	connected, occupied := harness.CloudEvent("connected"), harness.PusherEvent("channel_occupied", "presence-room")
	first := backend.Await(t, connected)
	backend.Await(t, occupied)

	cluster.Nodes[0].Kill()
	killed.Store(true)
	cluster.Nodes[1].Restart(t)
	if again := backend.AwaitCount(t, 2, connected)[1]; again.Header.Get("Ce-Id") != first.Header.Get("Ce-Id") {
		t.Errorf("the id changed from %s to %s", first.Header.Get("Ce-Id"), again.Header.Get("Ce-Id"))
	}
	backend.AwaitCount(t, 2, occupied)
	backend.Await(t, harness.PusherEvent("member_added", "presence-room", "user_id", "ann"))
	backend.Await(t, disconnected(client.ID))
}

func TestFrozenNodeStallsNobodyAndComesBackClean(t *testing.T) {
	t.Parallel()
	backend := harness.NewReceiver(t)
	cluster := start(t, harness.Options{Nodes: 2, Config: nodeTimeoutOf(10 * time.Second), Hubs: map[string]string{"chat": presenceHub(backend, time.Minute)}})
	frozen := cluster.Nodes[0]
	busyHubs, hubs := cluster.Hub(t, busyHub), cluster.Hub(t, "chat")
	run := traffic.New(t)
	run.Publish(busyHubs[0], publishInterval)
	publishers := []*traffic.Publisher{run.Publish(busyHubs[1], publishInterval)}
	victims, others := run.SubscribeEach(busyHubs[0]), run.SubscribeEach(busyHubs[1])
	run.Flow()
	sleeper, latecomer := member(hubs[0], "sleeper", "presence-room"), hubs[0].Pusher()
	old := hubs[0].Azure(harness.AzureReliable, harness.AzureUser("ann", "news"))
	watcher := member(hubs[1], "watcher", "presence-room")

	frozen.Freeze()
	for range 5 {
		run.FlowOf(others, publishers)
	}
	// Had those messages waited for the frozen node's lease to lapse, member_removed would come first.
	expectNoMore(t, hubs[1], watcher, "presence-room")
	client := hubs[1].Recover(old)
	watcher.Expect(memberRemoved("sleeper")...)
	hubs[1].AwaitMembers("presence-room", "watcher")
	backend.Await(t, disconnected(sleeper.ID))
	run.FlowOf(others, publishers)
	// The frozen node finds these when it wakes, from connections that it no longer owns.
	old.Send(harness.Object{"type": "sendToGroup", "group": "news", "data": "from the old socket"})
	latecomer.Send(hubs[0].PusherSubscribe(latecomer.ID, "presence-attic", `{"user_id":"ghost"}`))

	frozen.Resume()
	sleeper.ExpectClose(4200)
	latecomer.ExpectClose(4200)
	if frames := old.AwaitClose().Frames; slices.ContainsFunc(frames, func(f harness.Frame) bool { return f.Has("type", "message") }) {
		t.Errorf("the old socket still got %v", frames)
	}
	frozen.AwaitReady(t)
	hubs[0].SendToGroup("news", `"after"`)
	client.Expect("data", "after", "sequenceId", "1")

	harness.Until(t, "the node to take clients under a new lease", func() bool {
		socket := hubs[0].Dial(t, hubs[0].PusherPath(), harness.DialOptions{})
		defer socket.Drop()
		return socket.Next().Has("event", "pusher:connection_established")
	})
	member(hubs[0], "sleeper", "presence-room")
	watcher.Expect("event", "pusher_internal:member_added", "data.@fromstr.user_id", "sleeper")
	expectNoMore(t, hubs[0], watcher, "presence-room")
	for _, hub := range hubs {
		hub.AwaitMembers("presence-room", "sleeper", "watcher")
		hub.AwaitMembers("presence-attic")
	}
	run.Flow()
	run.AwaitRoom(busyHubs...)
	run.Finish()
	expectUndisturbed(t, others)
	expectUnbroken(t, reliableOf(victims))
	if failures := publishers[0].Failures(); failures > 0 {
		t.Errorf("%d publishes failed on the healthy node", failures)
	}
	expectOnce(t, backend, "the reaped connection", disconnected(sleeper.ID))
	if wrong := backend.All(disconnected(client.ID)); len(wrong) > 0 {
		t.Errorf("the recovered connection was reported as ended: %v", wrong)
	}
}
