package faults

import (
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"manifold/integration/internal/harness"
	"manifold/integration/internal/traffic"
)

// The ways in which a reliable client can lose its socket to the first node.
var losses = map[string]func(*harness.Cluster, *harness.AzureClient){
	"cut":    func(_ *harness.Cluster, client *harness.AzureClient) { client.Drop() },
	"killed": func(cluster *harness.Cluster, _ *harness.AzureClient) { cluster.Nodes[0].Kill() },
}

func TestRecoveryOnAnotherNodeKeepsTheWholeConnection(t *testing.T) {
	t.Parallel()
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			backend := harness.NewReceiver(t)
			backend.Handle("POST /remember", func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Ce-Connectionstate", "remembered")
			})
			// A recovery that waited for this lease to expire would fail the test.
			cluster := start(t, harness.Options{Nodes: 2, Config: nodeTimeoutOf(10 * time.Minute), Hubs: map[string]string{
				"chat": "azure: {}\nhandlers: [{url: '" + backend.URL + "/{event}', user_events: '*'}]",
			}})
			hubs := cluster.Hub(t, "chat")
			old := hubs[0].Azure(harness.AzureReliable, harness.Object{
				"sub": "ann", "role": "webpubsub.joinLeaveGroup", "webpubsub.group": "by-token",
			})
			old.Join("joined")
			old.Join("left")
			old.Leave("left")
			hubs[1].AzureAPI(http.MethodPut, "/groups/added/connections/"+old.ID, "", "").Expect(t, http.StatusOK)
			hubs[1].AzureAPI(http.MethodPut, "/permissions/sendToGroup/connections/"+old.ID+"?targetName=joined", "", "").Expect(t, http.StatusOK)
			old.Request(harness.Object{"type": "event", "event": "remember", "data": 1})
			old.SendToGroup("joined", "text", "own")
			usedAckID := old.AckID
			old.Expect("data", "own", "sequenceId", "1")

			lose(cluster, old)
			for _, group := range []string{"by-token", "left", "joined", "added"} {
				hubs[1].SendToGroup(group, strconv.Quote("to "+group))
			}
			client := hubs[1].Recover(old)
			if client.ID != old.ID || client.Connected.Get("userId").Str != "ann" {
				t.Errorf("recovered %s as %v", old.ID, client.Connected)
			}
			for i, data := range []string{"own", "to by-token", "to joined", "to added"} {
				client.Expect("data", data, "sequenceId", strconv.Itoa(i+1))
			}

			client.Send(harness.Object{"type": "sendToGroup", "group": "joined", "data": "again", "ackId": usedAckID})
			client.Expect("type", "ack", "error.name", "Duplicate")
			client.SendToGroup("joined", "text", "granted")
			client.Expect("data", "granted", "sequenceId", "5")
			if ack := client.Request(harness.Object{"type": "sendToGroup", "group": "added", "data": 1}); !ack.Has("error.name", "Forbidden") {
				t.Errorf("a send that was never granted got %v", ack)
			}
			client.Join("by-role")
			client.Request(harness.Object{"type": "event", "event": "recall", "data": 1})
			if state := backend.Await(t, harness.CloudEvent("recall")).Header.Get("Ce-Connectionstate"); state != "remembered" {
				t.Errorf("the state is %q", state)
			}
		})
	}
}

func TestClientRecoversFromAnAttemptThatItHadGivenUp(t *testing.T) {
	t.Parallel()
	cluster := start(t, harness.Options{Nodes: 2, Config: nodeTimeoutOf(10 * time.Minute), Hubs: map[string]string{"chat": "azure: {}"}})
	hubs := cluster.Hub(t, "chat")
	first := hubs[0].Azure(harness.AzureReliable, harness.AzureUser("ann", "news"))
	first.Drop()

	// The first attempt waits in the frozen node's backlog, while the second succeeds on the other node.
	cluster.Nodes[0].Freeze()
	stale, err := net.Dial("tcp", hubs[0].Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer stale.Close()
	if _, err := fmt.Fprintf(stale, "GET %s HTTP/1.1\r\nHost: gateway\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"+
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Protocol: %s\r\n\r\n",
		hubs[0].AzureRecoveryPath(first.ID, first.ReconnectionToken), harness.AzureReliable); err != nil {
		t.Fatal(err)
	}
	second := hubs[1].Recover(first)
	cluster.Nodes[0].Resume()

	// After 1008 the SDKs would give the connection up.
	if frames := second.ExpectClose(1001).Frames; !slices.ContainsFunc(frames, isDisconnectedFrame) {
		t.Errorf("no disconnected frame in %v", frames)
	}
	hubs[1].SendToGroup("news", `"meanwhile"`)
	hubs[1].Recover(second).Expect("data", "meanwhile", "sequenceId", "1")
}

func TestReliableClientsLoseNothingOverManyCuts(t *testing.T) {
	t.Parallel()
	hubs := start(t, harness.Options{Nodes: 2}).Hub(t, busyHub)
	run := busy(t, hubs...)
	for range 4 {
		run.Subscribe(traffic.Behaviour{Protocol: traffic.Reliable, Hubs: hubs, Restless: 20 * time.Millisecond})
	}
	reliable := reliableOf(run.Subscribers)
	for range 10 {
		run.Flow()
		for _, subscriber := range reliable {
			subscriber.Cut()
		}
	}
	run.Finish()
	expectUnbroken(t, run.Subscribers)
	for _, subscriber := range reliable {
		if subscriber.Recoveries == 0 {
			t.Errorf("%s never had to recover", subscriber.Name())
		}
	}
}

func TestOfficialClientOutlivesItsNodesWhileJoiningAndLeaving(t *testing.T) {
	t.Parallel()
	// The SDK gives up after 30 s, long before these leases end.
	cluster := start(t, harness.Options{Nodes: 2, Config: nodeTimeoutOf(10 * time.Minute)})
	balanced := cluster.HAProxy(t).Hub(t, busyHub)
	script := harness.StartScript(t, harness.Script{File: "testdata/restless-client.js", Hubs: []*harness.Hub{balanced}})
	script.AwaitReport("flowing 0")
	// Whichever node it starts on, the second and third kills hit the one that holds it.
	for round, node := range []int{0, 1, 0} {
		cluster.Nodes[node].Kill()
		script.Tell("killed")
		script.AwaitReport(fmt.Sprint("flowing ", round+1))
		cluster.Nodes[node].Restart(t)
	}
	script.Tell("done")
	script.Finish()
}

func TestReliableClientThatStaysAwayEndsOnce(t *testing.T) {
	t.Parallel()
	const window = 2 * time.Second
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			backend := harness.NewReceiver(t)
			cluster := start(t, harness.Options{Nodes: 3, Config: nodeTimeoutOf(3 * time.Second), Hubs: map[string]string{
				"chat": fmt.Sprintf("azure: {recovery_window: %v}\n", window) + handlersAt(backend),
			}})
			hubs := cluster.Hub(t, "chat")
			client := hubs[0].Azure(harness.AzureReliable, harness.AzureUser("ann", "news"))
			backend.Await(t, harness.CloudEvent("connected"))

			lost := time.Now()
			lose(cluster, client)
			if after := backend.Await(t, disconnected(client.ID)).At.Sub(lost); after < window {
				t.Errorf("disconnected came after %v, within the window", after)
			}
			expectEndedOnce(t, hubs[1], backend, client)
			hubs[2].AzureAPI(http.MethodHead, "/groups/news", "", "").Expect(t, http.StatusNotFound)
		})
	}
}

func TestReliableClientThatOverflowsEndsOnce(t *testing.T) {
	t.Parallel()
	const limit = 20
	backend := harness.NewReceiver(t)
	hubs := start(t, harness.Options{Nodes: 2, Hubs: map[string]string{
		"chat": fmt.Sprintf("azure: {recovery_window: 3s, max_unacknowledged: %d}\n", limit) + handlersAt(backend),
	}}).Hub(t, "chat")
	attached := hubs[0].Azure(harness.AzureReliable, harness.AzureUser("ann", "news"))
	away := hubs[0].Azure(harness.AzureReliable, harness.AzureUser("bob", "news"))
	for i := range limit {
		hubs[1].SendToGroup("news", strconv.Itoa(i))
		attached.Expect("data", strconv.Itoa(i))
	}
	attached.Ping()

	away.Drop()
	hubs[1].SendToGroup("news", `"one too many"`)
	expectRecoveryRefused(t, hubs[1], away)
	if frames := attached.ExpectClose(1008).Frames; !slices.ContainsFunc(frames, isDisconnectedFrame) {
		t.Errorf("no disconnected frame in %v", frames)
	}
	expectEndedOnce(t, hubs[1], backend, attached, away)
}

func isDisconnectedFrame(frame harness.Frame) bool {
	return frame.Has("type", "system", "event", "disconnected")
}

func expectRecoveryRefused(t *testing.T, hub *harness.Hub, client *harness.AzureClient) {
	t.Helper()
	path := hub.AzureRecoveryPath(client.ID, client.ReconnectionToken)
	hub.Dial(t, path, harness.DialOptions{Subprotocols: []string{harness.AzureReliable}}).ExpectClose(1008)
}

// expectEndedOnce checks that clients are gone for good, and that the backend heard so once.
func expectEndedOnce(t *testing.T, hub *harness.Hub, backend *harness.Receiver, clients ...*harness.AzureClient) {
	t.Helper()
	for _, client := range clients {
		expectRecoveryRefused(t, hub, client)
	}
	// When a whole further window has run out, so has any that could raise a second event.
	later := hub.Azure(harness.AzureReliable, nil)
	later.Drop()
	backend.Await(t, disconnected(later.ID))
	for _, client := range clients {
		expectOnce(t, backend, "the end of "+client.ID, disconnected(client.ID))
	}
}

func TestBufferHoldsFiveThousandMessagesASecond(t *testing.T) {
	t.Parallel()
	streamToLateAcknowledger(t, 3)
}

// streamToLateAcknowledger offers 5,000 messages a second to a reliable client with the default
// limits, and returns how long they took. The client acknowledges by count, once for each second's
// worth, so that a slow machine does not make the test easier.
func streamToLateAcknowledger(t *testing.T, seconds int) time.Duration {
	const rate, batchSize = 5000, 100
	hubs := start(t, harness.Options{Nodes: 2, Hubs: map[string]string{
		"chat": fmt.Sprintf("azure: {}\npusher: {limits: {batch_events: %d}}", batchSize),
	}}).Hub(t, "chat")
	client := hubs[0].Azure(harness.AzureReliable, harness.AzureUser("ann", "news"))

	began := time.Now()
	for first := 1; first <= seconds*rate; first += batchSize {
		time.Sleep(time.Until(began.Add(time.Duration(first) * time.Second / rate)))
		batch := make([]harness.Object, batchSize)
		for i := range batch {
			batch[i] = harness.Object{"channel": "news", "name": "tick", "data": fmt.Sprintf(`{"n":%d,"pad":"%0120d"}`, first+i, 0)}
		}
		hubs[1].PusherAPI(http.MethodPost, "/batch_events", nil, harness.JSON(harness.Object{"batch": batch})).Expect(t, http.StatusOK)
		if last := first + batchSize - 1; last%rate == 0 {
			for n := last - rate + 1; n <= last; n++ {
				client.Expect("data.n", strconv.Itoa(n), "sequenceId", strconv.Itoa(n))
			}
			client.Send(harness.Object{"type": "sequenceAck", "sequenceId": last})
		}
	}
	client.Ping()
	return time.Since(began)
}
