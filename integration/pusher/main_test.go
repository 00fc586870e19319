// Package pusher_test shows Pusher's features from outside, on two nodes that share a Redis.
package pusher_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

type object = harness.Object

var (
	shared = harness.Share(harness.Options{Nodes: 2, Config: "path_prefix: /realtime\ntrusted_proxies: [127.0.0.1/32]"})
	// plain is for tests that keep to channels and users of their own.
	plain = shared.AddHub("plain", "pusher: {client_events: true, watchlist: true}")
)

func TestMain(m *testing.M) { harness.Main(m) }

// nodes returns a hub of the shared cluster as reached through each of its nodes.
func nodes(t *testing.T, hub string) (a, b *harness.Hub) {
	t.Helper()
	hubs := shared.Get(t).Hub(t, hub)
	return hubs[0], hubs[1]
}

// decode fails on a field that T lacks or has with another type, as a strictly typed SDK would.
func decode[T any](t *testing.T, text string) T {
	t.Helper()
	var value T
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&value); err != nil {
		t.Fatalf("%s is no %T: %v", text, value, err)
	}
	return value
}

// frame is every frame but pusher:error. Encoded, it is what must be on the wire.
type frame struct {
	Event   string `json:"event"`
	Channel string `json:"channel,omitempty"`
	Data    string `json:"data"`
	UserID  string `json:"user_id,omitempty"`
}

// expect compares the next frame with want, in the presence, type and value of each field.
func expect(t *testing.T, c *harness.PusherClient, want frame) {
	t.Helper()
	got := c.Next()
	if got.Binary || canonical(t, got.Text) != canonical(t, harness.JSON(want)) {
		t.Fatalf("got %v, want %s", got, harness.JSON(want))
	}
}

func canonical(t *testing.T, text string) string {
	t.Helper()
	return harness.JSON(decode[any](t, text))
}

// expectError checks that the next frame is an error whose data is an object. Code 0 stands for null.
func expectError(t *testing.T, s *harness.Socket, code int, text string) {
	t.Helper()
	got := s.Next()
	decoded := decode[struct {
		Event string `json:"event"`
		Data  struct {
			Code    json.RawMessage `json:"code"`
			Message string          `json:"message"`
		} `json:"data"`
	}](t, got.Text)
	wantCode := "null"
	if code != 0 {
		wantCode = harness.JSON(code)
	}
	if decoded.Event != "pusher:error" || string(decoded.Data.Code) != wantCode || !strings.Contains(decoded.Data.Message, text) {
		t.Fatalf("got %v, want an error with code %s and %q", got, wantCode, text)
	}
}

// expectFarewell checks for an error, and then a close with the same code.
func expectFarewell(t *testing.T, s *harness.Socket, code int, text string) {
	t.Helper()
	expectError(t, s, code, text)
	s.ExpectClose(code)
}

// expectRefusal checks for both errors that answer a refused subscription.
func expectRefusal(t *testing.T, c *harness.PusherClient, channel string, status int, text string) {
	t.Helper()
	expectError(t, c.Socket, 0, text)
	got := decode[frame](t, c.Next().Text)
	data := decode[struct {
		Type   string `json:"type"`
		Error  string `json:"error"`
		Status int    `json:"status"`
	}](t, got.Data)
	kind := map[int]string{400: "InvalidRequest", 401: "AuthError", 403: "AuthError", 429: "LimitReached"}[status]
	if got.Event != "pusher:subscription_error" || got.Channel != channel || data.Type != kind ||
		data.Status != status || !strings.Contains(data.Error, text) {
		t.Fatalf("got %+v, want a subscription error on %s with %d and %q", got, channel, status, text)
	}
}

// expectNothingMore proves that nothing was on its way to the subscribers of a channel: a hub has
// one order, so it would come ahead of an event that is published now.
func expectNothingMore(t *testing.T, h *harness.Hub, channel string, subscribers ...*harness.PusherClient) {
	t.Helper()
	h.Trigger(channel, "marker", "")
	for _, c := range subscribers {
		expect(t, c, frame{Event: "marker", Channel: channel})
	}
}

// leave returns once the channel has been left, as a connection's frames are handled in order.
func leave(c *harness.PusherClient, channel string) {
	c.Unsubscribe(channel)
	c.Send(object{"event": "pusher:ping"})
	c.Pick("event", "pusher:pong")
}

func subscribeFrame(data any) object { return object{"event": "pusher:subscribe", "data": data} }

func signinFrame(h *harness.Hub, c *harness.PusherClient, userData string) object {
	return object{"event": "pusher:signin", "data": object{"auth": h.PusherAuth(c.ID, "", "user", "", userData), "user_data": userData}}
}

// signedIn connects a client as a user, and joins the user's channel as SDKs do.
func signedIn(h *harness.Hub, user string) *harness.PusherClient {
	c := h.Pusher()
	c.SignIn(harness.JSON(object{"id": user}))
	c.Subscribe("#server-to-user-" + user)
	return c
}

func post(h *harness.Hub, path string, body any) harness.Response {
	return h.PusherAPI(http.MethodPost, path, nil, harness.JSON(body))
}

// get takes pairs of a parameter and its value.
func get(h *harness.Hub, path string, pairs ...string) harness.Response {
	query := map[string]string{}
	for i := 0; i < len(pairs); i += 2 {
		query[pairs[i]] = pairs[i+1]
	}
	return h.PusherAPI(http.MethodGet, path, query, "")
}

// expectReply checks for exactly 200 and this JSON, which must also fit the type T.
func expectReply[T any](t *testing.T, response harness.Response, want string) {
	t.Helper()
	response.Expect(t, http.StatusOK)
	decode[T](t, response.Body)
	if response.Header.Get("Content-Type") != "application/json" || canonical(t, response.Body) != canonical(t, want) {
		t.Fatalf("got %v as %s, want %s", response, response.Header.Get("Content-Type"), want)
	}
}

func expectFailure(t *testing.T, response harness.Response, status int, text string) {
	t.Helper()
	if response.Status != status || !strings.Contains(response.Body, text) {
		t.Errorf("got %v, want %d with %q", response, status, text)
	}
}
