// Package azure_test checks Azure Web PubSub's clients and REST API on two nodes that share a Redis.
package azure_test

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidwall/gjson"

	"manifold/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

type object = harness.Object

const (
	maxMessageBytes = 64 << 10

	joinRole = "webpubsub.joinLeaveGroup"
	sendRole = "webpubsub.sendToGroup"

	jsonType   = "application/json"
	textType   = "text/plain"
	binaryType = "application/octet-stream"
)

var (
	// No test of these nodes waits for a timeout, so none is short enough for a stalled machine to reach.
	shared = harness.Share(harness.Options{Nodes: 2, Config: `
limits: {max_message_bytes: 64KiB}
upstream: {timeout: 2m}
`})
	backend = newBackend()

	// handled is shared by tests that address only connections of their own.
	handled = shared.AddHub("handled", "azure: {}\n"+handlers("connect, connected, disconnected"))
)

func handlers(systemEvents string) string {
	return fmt.Sprintf(`handlers: [{url: "%s/{hub}/{event}", system_events: [%s], user_events: "message,app.*"}]`, backend.URL, systemEvents)
}

// newBackend answers connect as the client's own query asks, and a user event as its name says.
func newBackend() *harness.Receiver {
	receiver := harness.NewReceiver(nil)
	receiver.Handle("POST /handled/connect", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if status := gjson.GetBytes(body, "query.status.0"); status.Exists() {
			w.WriteHeader(int(status.Int()))
		}
		_, _ = io.WriteString(w, gjson.GetBytes(body, "query.reply.0").Str)
	})
	echo := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", r.Header.Get("Content-Type"))
		body, _ := io.ReadAll(r.Body)
		if string(body) == "fail" {
			w.WriteHeader(http.StatusBadRequest)
		}
		_, _ = w.Write(body)
	}
	receiver.Handle("POST /{hub}/message", echo)
	receiver.Handle("POST /{hub}/app.echo", echo)
	receiver.Handle("POST /{hub}/app.remember", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Ce-Connectionstate", string(body))
	})
	return receiver
}

var serial atomic.Int64

func unique(prefix string) string { return prefix + strconv.FormatInt(serial.Add(1), 10) }

// listed starts a parallel test, and returns a hub of the configuration through each node.
func listed(t *testing.T, name string) (a, b *harness.Hub) {
	t.Helper()
	t.Parallel()
	hubs := shared.Get(t).Hub(t, name)
	return hubs[0], hubs[1]
}

// fresh is listed for a hub that nobody else uses, which exists on demand.
func fresh(t *testing.T) (a, b *harness.Hub) {
	t.Helper()
	return listed(t, unique("hub-"))
}

func offering(subprotocols ...string) harness.DialOptions {
	return harness.DialOptions{Subprotocols: subprotocols}
}

func member(user string, groups ...string) object {
	return object{"sub": user, "webpubsub.group": groups}
}

func sendText(t *testing.T, hub *harness.Hub, path, text string) {
	t.Helper()
	hub.AzureAPI(http.MethodPost, path, textType, text).Expect(t, http.StatusAccepted)
}

func call(t *testing.T, hub *harness.Hub, method, path string, status int) harness.Response {
	t.Helper()
	return hub.AzureAPI(method, path, "", "").Expect(t, status)
}

// expectTexts checks all that a client has been sent. A hub has one order, so whatever else was
// sent to it would come ahead of a marker.
func expectTexts(t *testing.T, hub *harness.Hub, client *harness.AzureClient, texts ...string) {
	t.Helper()
	sendText(t, hub, "/connections/"+client.ID+"/:send", "marker")
	for _, text := range append(texts, "marker") {
		client.Expect("type", "message", "data", text)
	}
}

func expectAck(t *testing.T, ack harness.Frame, errorName string) {
	t.Helper()
	if errorName == "" && ack.Get("success").Type == gjson.True && !ack.Get("error").Exists() {
		return
	}
	if ack.Get("success").Type != gjson.False || ack.Get("error.name").Str != errorName || ack.Get("error.message").Str == "" {
		t.Fatalf("got %v, want the error %q", ack, errorName)
	}
}

// expectDisconnected checks that the last frame gives a reason that holds text, and then the close code.
func expectDisconnected(t *testing.T, socket *harness.Socket, code int, text string) {
	t.Helper()
	frames := socket.ExpectClose(code).Frames
	if len(frames) == 0 || !frames[len(frames)-1].Has("type", "system", "event", "disconnected") {
		t.Fatalf("the close came after %v, not after a disconnected frame", frames)
	}
	expectContains(t, frames[len(frames)-1].Get("message").Str, text)
}

func expectContains(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Fatalf("got %q, want it to hold %q", got, want)
	}
}

func expectEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %#v, want %#v", what, got, want)
	}
}

func awaitGone(t *testing.T, hub *harness.Hub, id string) {
	t.Helper()
	harness.Until(t, "the connection to end", func() bool {
		return hub.AzureAPI(http.MethodHead, "/connections/"+id, "", "").Status == http.StatusNotFound
	})
}

func eventOf(name, connection string) harness.Match {
	return harness.CloudEvent(name, "ce-connectionId", connection)
}
