package webhooks

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"manifold/integration/internal/harness"
)

var ordered = newApp("ordered")

func TestEventsGoOneAtATimeAndASlowOneDelaysNothingElse(t *testing.T) {
	t.Parallel()
	const events = 20
	var running atomic.Int32
	release := make(chan struct{})
	ordered.on("step", func(w http.ResponseWriter, r *http.Request) {
		if running.Add(1) > 1 {
			t.Error("two events of one connection ran at once")
		}
		defer running.Add(-1)
		select {
		case <-release:
		case <-r.Context().Done():
		}
		reply(w, 200, "text/plain", bodyOf(r))
	})
	hub := ordered.hubs(t)[0]
	client := hub.Azure(harness.AzureJSON, harness.AzureUser("ann", "room"))
	for i := range events {
		client.Send(textEvent("step", strconv.Itoa(i)))
	}
	ordered.await(t, "step", client.ID)

	client.Ping()
	hub.SendToGroup("room", `"meanwhile"`)
	client.Expect("data", "meanwhile")
	raise(t, hub.Azure(harness.AzureJSON, nil), "other", "", true)

	close(release)
	for i := range events {
		client.Expect("from", "server", "data", strconv.Itoa(i))
	}
}

var retried = newApp("retried")

func TestWhichFailuresOfABlockingEventAreRetried(t *testing.T) {
	t.Parallel()
	var attempts atomic.Int32
	retried.on("flaky", func(w http.ResponseWriter, _ *http.Request) {
		switch attempts.Add(1) {
		case 1:
			panic(http.ErrAbortHandler)
		case 2:
			w.WriteHeader(http.StatusRequestTimeout)
		case 3:
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	retried.on("broken", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) })
	retried.on("throttled", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTooManyRequests) })
	client := retried.hubs(t)[1].Azure(harness.AzureJSON, nil)

	for event, want := range map[string]int{"flaky": 4, "broken": 4, "throttled": 1} {
		raise(t, client, event, "payload", event == "flaky")
		got := retried.All(harness.CloudEvent(event))
		if len(got) != want {
			t.Fatalf("%s was sent %d times, want %d", event, len(got), want)
		}
		for _, d := range got {
			expectHeaders(t, d, map[string]string{"ce-id": got[0].Header.Get("ce-id"), "x-ms-client-request-id": got[0].Header.Get("x-ms-client-request-id")})
			if d.Body != "payload" {
				t.Errorf("an attempt at %s had the body %q", event, d.Body)
			}
		}
	}
}

func TestHandlerThatNeverAnswersTimesOut(t *testing.T) {
	t.Parallel()
	backend := harness.NewReceiver(t)
	backend.Handle("POST /never", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	backend.Handle("POST /half", func(w http.ResponseWriter, r *http.Request) {
		reply(w, 200, "text/plain", "half of a rep")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	// The validations have to pass within this timeout too.
	cluster := harness.Start(t, harness.Options{Nodes: 2, Config: "upstream: {timeout: 6s}", Hubs: map[string]string{
		"door": fmt.Sprintf(`{pusher: {}, handlers: [{url: "%s/never", system_events: [connect]}]}`, backend.URL),
		"chat": fmt.Sprintf(`{azure: {}, handlers: [{url: "%s/half", user_events: "*"}]}`, backend.URL),
	}})
	door, chat := cluster.Nodes[0].Hub(t, "door"), cluster.Nodes[1].Hub(t, "chat")

	client := chat.Azure(harness.AzureJSON, nil)
	client.Send(`{"type":"event","event":"slow","data":1,"ackId":1}`)
	door.Dial(t, door.PusherPath(), harness.DialOptions{}).ExpectClose(4100)
	client.Expect("type", "ack", "success", "false")
	client.Ping()
	for _, node := range cluster.Nodes {
		node.AwaitLog(t, "webhook failed", "no reply within upstream.timeout (6s)")
	}
	if connects, events := backend.All(harness.CloudEvent("connect")), backend.All(harness.CloudEvent("slow")); len(connects) != 1 || len(events) != 1 {
		t.Errorf("%d connects and %d events were sent, want one of each", len(connects), len(events))
	}
}

var unvalidated = newApp("unvalidated")

func TestFailedValidationIsExplainedAndRecoveredFrom(t *testing.T) {
	t.Parallel()
	var status atomic.Int32
	var allowed atomic.Value
	unvalidated.Handle("/unvalidated/validate", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("WebHook-Allowed-Origin", fmt.Sprint(allowed.Load()))
		w.WriteHeader(int(status.Load()))
	})
	cluster, hubs := shared.Get(t), unvalidated.hubs(t)

	for i, fault := range []struct {
		status int32
		cause  string
	}{{404, "answered OPTIONS with 404"}, {200, `"other.example.com", but this gateway is ` + publicHost}} {
		allowed.Store("other.example.com")
		status.Store(fault.status)
		hubs[i].Refused(t, hubs[i].AzurePath(nil), jsonClient).Expect(t, http.StatusInternalServerError)
		line := cluster.Nodes[i].AwaitLog(t, "webhook validation failed", `"unvalidated"`)
		if line.Get("url").Str != unvalidated.URL+"/unvalidated/validate" || line.Get("status").Int() != int64(fault.status) ||
			!strings.Contains(line.Get("cause").Str, fault.cause) {
			t.Errorf("the log says %s", line.Raw)
		}
	}
	if sent := unvalidated.All(func(d harness.Delivery) bool { return d.Method == http.MethodPost }); len(sent) > 0 {
		t.Errorf("an event went to a handler that had not consented: %v", sent[0])
	}

	allowed.Store("other.example.com, " + strings.ToUpper(publicHost) + ":8443")
	for i, hub := range hubs {
		harness.Eventually(t, func() error {
			socket, _, err := hub.TryDial(t, hub.AzurePath(nil), jsonClient)
			if err == nil {
				socket.Drop()
			}
			return err
		})
		cluster.Nodes[i].AwaitLog(t, "webhook validation recovered", `"unvalidated"`)
	}
}
