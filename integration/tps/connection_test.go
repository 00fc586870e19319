package tps_test

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"manifold/integration/internal/harness"
)

func TestHandshakeNamesWhatIsWrong(t *testing.T) {
	a, _ := through(t, wireHub)
	for path, want := range map[string]string{
		"/": "tps.default", "/v1": "tps.default", "/tps/unlisted": "needs a tps block", "/tps/wire/more": "needs a tps block",
	} {
		if response := a.Refused(t, path, harness.DialOptions{}).Expect(t, http.StatusNotFound); !strings.Contains(response.Body, want) {
			t.Errorf("%s: %v", path, response)
		}
	}
	a.Get(t, a.TPSPath()).Expect(t, http.StatusBadRequest)
}

func TestEveryPathReachesItsHub(t *testing.T) {
	t.Parallel()
	for _, hubs := range []map[string]string{
		{"chat": "tps: {}" + rules, "other": "azure: {}"},
		{"chat": "tps: {default: true}" + rules, "another": "tps: {}" + rules},
	} {
		h := harness.Start(t, harness.Options{Hubs: hubs}).Nodes[0].Hub(t, "chat")
		for _, path := range []string{"/", "/v1", "/tps/chat", "/tps/CHAT/?a=b"} {
			c := h.Dial(t, path, harness.DialOptions{Header: http.Header{"Origin": {"https://app.example.com"}}})
			c.Send(harness.TPSRequest("LISTEN", "n", whisperer(h, "7"), "whispers.7"))
			c.Expect("type", "RESPONSE", "error", "")
			h.Publish("whispers.7", "1")
			c.Expect("type", "MESSAGE")
		}
	}
}

var listenTimeoutHub = addHub("listen-timeout", "listen_timeout: 4s")

func TestOnlyASuccessfulListenKeepsAClient(t *testing.T) {
	a, _ := through(t, listenTimeoutHub)
	good := a.TPS()
	good.Listen("", "news.a")
	start := time.Now()
	idle, failed := a.TPS(), a.TPS()
	idle.Ping()
	expectListen(t, failed, badTopic, "", "weather")
	for _, c := range []*harness.TPSClient{idle, failed} {
		if closure := c.ExpectClose(1008); !strings.Contains(closure.Text, "listen_timeout") || time.Since(start) < 4*time.Second {
			t.Errorf("closed after %v with %+v", time.Since(start), closure)
		}
	}
	good.Ping()
}

var pingTimeoutHub = addHub("ping-timeout", "ping_timeout: 4s")

func TestOnlyPingKeepsAClient(t *testing.T) {
	a, _ := through(t, pingTimeoutHub)
	good, silent := a.TPS(), a.TPS()
	good.Listen("", "news.a")
	silent.Listen("", "news.a")
	harness.Until(t, "the silent client is closed", func() bool {
		good.Ping()
		_, err := silent.TryNext(200 * time.Millisecond)
		return !errors.Is(err, harness.ErrQuiet)
	})
	if closure := silent.ExpectClose(1008); !strings.Contains(closure.Text, "ping_timeout") {
		t.Errorf("closed with %+v", closure)
	}
	good.Ping()
}

var burstHub = shared.AddHub("burst", "tps: {}\npusher: {limits: {batch_events: 500}}"+rules)

func TestBurstSparesAHealthyReader(t *testing.T) {
	a, b := through(t, burstHub)
	c := a.TPS()
	c.Listen("", "news.a")
	var batch []harness.Object
	for i := range 500 {
		batch = append(batch, harness.Object{"channel": "news.a", "name": "e", "data": strconv.Itoa(i)})
	}
	b.PusherAPI(http.MethodPost, "/batch_events", nil, harness.JSON(harness.Object{"batch": batch})).Expect(t, http.StatusOK)
	for i := range batch {
		c.Expect("data.message", strconv.Itoa(i))
	}
	c.Ping()
}

func TestStalledReaderIsDroppedAfterThirtyMessages(t *testing.T) {
	t.Parallel()
	// The limit on bytes is out of reach, so only the count can close the client.
	cluster := harness.Start(t, harness.Options{
		Config: "limits: {max_backlog_bytes: 1GiB}",
		Hubs:   map[string]string{"chat": "tps: {}" + rules, "lenient": "tps: {max_backlog: 100000}" + rules},
	})
	hubs := []*harness.Hub{cluster.Nodes[0].Hub(t, "lenient"), cluster.Nodes[0].Hub(t, "chat")}
	occupied := func(h *harness.Hub) bool {
		return h.AzureAPI(http.MethodHead, "/groups/news.a", "", "").Status == http.StatusOK
	}
	var stalled []*harness.Socket
	for _, h := range hubs {
		c := h.Dial(t, h.TPSPath(), harness.DialOptions{Stalled: true})
		c.Send(harness.TPSRequest("LISTEN", "n", "", "news.a"))
		harness.Until(t, "the client listens", func() bool { return occupied(h) })
		stalled = append(stalled, c)
	}
	bystander := hubs[1].TPS()
	bystander.Listen("", "news.b")

	sent, padding := 0, strings.Repeat("x", 64<<10)
	publishThirty := func() {
		for range 30 {
			for _, h := range hubs {
				h.Publish("news.a", fmt.Sprintf(`[%d,"%s"]`, sent, padding))
			}
			sent++
		}
	}
	if publishThirty(); !occupied(hubs[1]) {
		t.Fatalf("dropped after %d messages", sent)
	}
	// The system's buffers take some megabytes before any message has to wait.
	harness.Until(t, "the stalled client is dropped", func() bool {
		if !occupied(hubs[1]) {
			return true
		}
		publishThirty()
		return false
	})
	expectOnly(hubs[1], bystander, "news.b")

	stalled[0].StartReading()
	stalled[0].Expect("type", "RESPONSE")
	for i := range sent {
		stalled[0].Expect("data.message.@fromstr.0", strconv.Itoa(i))
	}
}

var (
	backend     = harness.NewReceiver(nil)
	handlerYAML = "tps: {}" + rules + "handlers: [{url: '" + backend.URL + "/{hub}/{event}', system_events: [connect, connected, disconnected]}]"
	eventsHub   = shared.AddHub("events", handlerYAML)
	refusingHub = shared.AddHub("refusing", handlerYAML)
)

func TestHandlerHearsOfAClientAndItsFirstUser(t *testing.T) {
	a, b := through(t, eventsHub)
	c := a.TPS()
	id := backend.Await(t, harness.CloudEvent("connect", "ce-hub", eventsHub, "ce-protocol", "tps")).Header.Get("ce-connectionId")
	backend.Await(t, harness.CloudEvent("connected", "ce-connectionId", id, "ce-protocol", "tps"))
	expectListen(t, c, badAuth, whisperer(a, "6"), "whispers.7")
	c.Listen(whisperer(a, "7"), "whispers.7")
	c.Listen(whisperer(a, "8"), "whispers.8")

	b.AzureAPI(http.MethodDelete, "/connections/"+id+"?reason=goodbye", "", "").Expect(t, http.StatusNoContent)
	if closure := c.ExpectClose(1000); !strings.Contains(closure.Text, "goodbye") || len(closure.Frames) > 0 {
		t.Errorf("closed with %+v", closure)
	}
	backend.Await(t, harness.CloudEvent("disconnected", "ce-connectionId", id, "ce-userId", "7"))
}

func TestHandlersRefusalIsTheHTTPStatus(t *testing.T) {
	a, _ := through(t, refusingHub)
	backend.Handle("POST /refusing/connect", answer(http.StatusPaymentRequired, "pay first"))
	if response := a.Refused(t, a.TPSPath(), harness.DialOptions{}).Expect(t, http.StatusPaymentRequired); response.Body != "pay first" {
		t.Errorf("got %v", response)
	}
}
