package pusher_test

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"manifold/integration/internal/harness"
)

func TestVersionsFourToSevenConnect(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	seen := map[string]bool{}
	for version := 4; version <= 7; version++ {
		for _, h := range []*harness.Hub{a, b} {
			s := h.Dial(t, fmt.Sprintf("/app/%s?protocol=%d&client=js&version=8.6.0&flash=false", h.Key, version), harness.DialOptions{})
			first := s.Expect("event", "pusher:connection_established")
			data := decode[struct {
				SocketID        string `json:"socket_id"`
				ActivityTimeout int    `json:"activity_timeout"`
			}](t, decode[frame](t, first.Text).Data)
			if first.Get("channel").Exists() || data.ActivityTimeout != 120 ||
				!regexp.MustCompile(`^\d+\.\d+$`).MatchString(data.SocketID) || seen[data.SocketID] {
				t.Fatalf("version %d: %v", version, first)
			}
			seen[data.SocketID] = true
		}
	}
}

var (
	disabledHub = shared.AddHub("disabled", "pusher: {disabled: true}")
	tlsHub      = shared.AddHub("tls", "pusher: {tls_only: true}")
	lenientHub  = shared.AddHub("lenient", "pusher: {lenient_handshake: true}")
)

func TestRefusedHandshakeGetsItsCodeAfterTheUpgrade(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	disabled, _ := nodes(t, disabledHub)
	secure, _ := nodes(t, tlsHub)
	for _, test := range []struct {
		path string
		code int
		text string
	}{
		{secure.PusherPath(), 4000, "wss://"},
		{"/app/unknown?protocol=7", 4001, "no app has this key"},
		{disabled.PusherPath(), 4003, "disabled"},
		{"/app?protocol=7", 4005, "/app/{key}"},
		{"/app/?protocol=7", 4005, "/app/{key}"},
		{"/app/" + h.Key + "/more?protocol=7", 4005, "/app/{key}"},
		{"/app/" + h.Key + "?protocol=seven", 4006, `"seven"`},
		{"/app/" + h.Key + "?protocol=3", 4007, "4 to 7"},
		{"/app/" + h.Key + "?protocol=8", 4007, "4 to 7"},
		{"/app/" + h.Key, 4008, "lenient_handshake"},
	} {
		expectFarewell(t, h.Dial(t, test.path, harness.DialOptions{}), test.code, test.text)
	}
	h.Get(t, h.PusherPath()).Expect(t, http.StatusBadRequest)
}

func TestLenientHandshakeNeedsNoVersion(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, lenientHub)
	h.Dial(t, "/app/"+h.Key, harness.DialOptions{}).Expect("event", "pusher:connection_established")
}

func TestTLSOnlyBelievesATrustedProxy(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, tlsHub)
	h.PusherWith(harness.DialOptions{Header: http.Header{"X-Forwarded-Proto": {"https"}}}).Ping()
}

func TestTLSOnlyAcceptsTLS(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, harness.Options{TLS: true, Hubs: map[string]string{"app": "pusher: {tls_only: true}"}})
	cluster.Nodes[0].Hub(t, "app").Pusher().Ping()
}

var originHub = shared.AddHub("origins", `pusher: {allowed_origins: [example.com, "*.example.org"]}`)

func TestOnlyAllowedOriginsConnect(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, originHub)
	from := func(origin string) harness.DialOptions {
		return harness.DialOptions{Header: http.Header{"Origin": {origin}}}
	}
	h.Pusher().Ping()
	for _, origin := range []string{"https://example.com", "http://EXAMPLE.com:8000", "https://a.b.example.org"} {
		h.PusherWith(from(origin)).Ping()
	}
	for _, origin := range []string{"https://www.example.com", "https://example.com.example.net", "https://badexample.org", "null"} {
		expectFarewell(t, h.Dial(t, h.PusherPath(), from(origin)), 4009, "allowed_origins")
	}
}

var quotaHub = shared.AddHub("quota", "pusher: {max_connections: 2}\nazure: {}")

func TestQuotaCountsPusherConnectionsOfAllNodes(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, quotaHub)
	a.Azure(harness.AzureJSON, nil)
	first := a.Pusher()
	b.Pusher()
	for _, h := range []*harness.Hub{a, b} {
		expectFarewell(t, h.Dial(t, h.PusherPath(), harness.DialOptions{}), 4004, "max_connections is 2")
		expectReply[connectionsReply](t, get(h, "/connections"), `{"connections":2}`)
	}
	first.Close()
	harness.Until(t, "the place to be free", func() bool { return get(b, "/connections").Get("connections").Int() == 1 })
	b.Pusher().Ping()
}

var authorizedHub = shared.AddHub("authorized", "pusher: {authorized_only: true, authorization_timeout: 5s}")

func TestAuthorizedOnlyClosesWhoShowsNoSignature(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, authorizedHub)
	private := a.Pusher()
	private.Subscribe("private-room")
	user := a.Pusher()
	user.SignIn(`{"id":"ann"}`)
	stranger := b.Pusher()
	stranger.Subscribe("public")
	stranger.Send(subscribeFrame(object{"channel": "private-room", "auth": b.Key + ":00"}))
	expectRefusal(t, stranger, "private-room", 401, "invalid signature")
	expectFarewell(t, stranger.Socket, 4009, "authorized_only")
	private.Ping()
	user.Ping()
}

var pingHub = shared.AddHub("ping", "pusher: {activity_timeout: 1s, pong_timeout: 5s}")

func TestEitherPongKeepsAConnectionAndNoneGets4201(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, pingHub)
	ping := frame{Event: "pusher:ping", Data: "{}"}
	native := a.Pusher()
	browser := b.PusherWith(harness.DialOptions{IgnorePings: true})
	silent := b.PusherWith(harness.DialOptions{IgnorePings: true})
	// Seven pings take longer than a client that answers nothing is given.
	for range 7 {
		expect(t, browser, ping)
		browser.Send(`{"event":"pusher:pong","data":{}}`)
		expect(t, native, ping)
	}
	expect(t, silent, ping)
	expectFarewell(t, silent.Socket, 4201, "")
	if silent.Pings() != 1 {
		t.Errorf("the silent client got %d WebSocket pings, want 1", silent.Pings())
	}
}

func TestEveryFormOfPingIsAnswered(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	c := h.Pusher()
	for _, data := range []string{``, `,"data":{}`, `,"data":[]`, `,"data":"{}"`, `,"data":null`} {
		c.Send(`{"event":"pusher:ping"` + data + `}`)
		expect(t, c, frame{Event: "pusher:pong", Data: "{}"})
	}
}

func TestSenselessFrameGetsAnErrorAndHarmsNobody(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	sender, other := a.Pusher(), b.Pusher()
	sender.Subscribe("senseless")
	other.Subscribe("senseless")
	for _, test := range []struct {
		frame any
		text  string
	}{
		{``, "not valid JSON"},
		{`{"event":`, "not valid JSON"},
		{`[]`, "not a JSON object"},
		{`{}`, "names no event"},
		{`{"event":7}`, "event must be a string"},
		{`{"event":"hello","channel":"senseless"}`, "start with client-"},
		{`{"event":"pusher_internal:member_added","channel":"senseless","data":"{}"}`, "unknown"},
		{`{"event":"pusher:subscribe"}`, "has no data"},
		{`{"event":"pusher:subscribe","data":null}`, "has no data"},
		{`{"event":"pusher:subscribe","data":[]}`, "not a JSON object"},
		{`{"event":"pusher:subscribe","data":{}}`, "channel name is missing"},
		{`{"event":"pusher:subscribe","data":{"channel":7}}`, "channel must be a string"},
		{`{"event":"pusher:subscribe","data":{"channel":"senseless"}}`, "Existing subscription to channel senseless"},
		{`{"event":"pusher:unsubscribe","data":null}`, "has no data"},
		{`{"event":"pusher:unsubscribe","data":{"channel":"elsewhere"}}`, "No current subscription"},
		{`{"event":"pusher:signin","data":{}}`, "auth is missing"},
		{strings.Repeat("[", 20000), "nested"},
		{[]byte(`{"event":"pusher:ping"}`), "binary"},
	} {
		sender.Send(test.frame)
		expectError(t, sender.Socket, 0, test.text)
	}
	expectNothingMore(t, a, "senseless", sender, other)
}

func TestBrokenFrameClosesOnlyItsSender(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	other := h.Pusher()
	other.Subscribe("broken")

	const limit = 93_112
	padded := func(size int) string {
		const ping = `{"event":"pusher:ping"}`
		return ping + strings.Repeat(" ", size-len(ping))
	}
	large := h.Pusher()
	large.Send(padded(limit))
	large.Expect("event", "pusher:pong")
	large.Send(padded(limit + 1))
	expectError(t, large.Socket, 0, "")
	large.ExpectClose(websocket.CloseMessageTooBig)

	garbled := h.Pusher()
	garbled.Send("{\"event\":\"\xff\"}")
	expectError(t, garbled.Socket, 0, "UTF-8")
	garbled.ExpectClose(websocket.CloseInvalidFramePayloadData)

	expectNothingMore(t, h, "broken", other)
}

var rotatingHub = shared.AddHub("rotating", "pusher: {extra_keys: [{key: next-key, secret: the-next-secret}]}")

func TestEveryKeyPairWorksEverywhere(t *testing.T) {
	t.Parallel()
	old, next := nodes(t, rotatingHub)
	next.Key, next.Secret = "next-key", "the-next-secret"
	c := next.Pusher()
	c.Send(old.PusherSubscribe(c.ID, "private-old", ""))
	c.Expect("event", "pusher_internal:subscription_succeeded")
	c.Subscribe("private-next")
	expectNothingMore(t, next, "private-old", c)
	expectNothingMore(t, old, "private-next", c)

	next.Secret = old.Secret
	expectFailure(t, get(next, "/channels"), 401, "invalid signature")
}
