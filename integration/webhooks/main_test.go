// Package webhooks tests the CloudEvents that two nodes send, from the side of a backend.
//
// The shared nodes remember each backend's validation, so repeat these tests in a new process, not with -count.
package webhooks

import (
	"fmt"
	"io"
	"net/http"
	"testing"

	"manifold/integration/internal/harness"
)

const (
	publicHost  = "rt.example.com"
	maxReply    = 4096
	functionKey = "a-key-in-the-handlers-query"
)

var shared = harness.Share(harness.Options{
	Nodes:   2,
	Config:  fmt.Sprintf("public_url: https://%s:8443\nupstream: {timeout: 60s, max_reply_bytes: %d}", publicHost, maxReply),
	Secrets: []string{functionKey},
})

func TestMain(m *testing.M) { harness.Main(m) }

// hubFor returns a hub that serves every protocol and sends every event to a backend.
func hubFor(backend string) string {
	return `
azure: {}
tps: {}
pusher: {client_events: true}
topics: [{match: "news.*", public: true}]
handlers:
  - url: "` + backend + `/{hub}/{event}?code=` + functionKey + `"
    system_events: [connect, connected, disconnected]
    user_events: "*"
`
}

// app is a hub of the shared cluster, with a backend of its own.
type app struct {
	*harness.Receiver
	name string
}

func newApp(name string) app {
	receiver := harness.NewReceiver(nil)
	return app{receiver, shared.AddHub(name, hubFor(receiver.URL))}
}

// hubs returns the hub as reached through each node.
func (a app) hubs(t *testing.T) []*harness.Hub { return shared.Get(t).Hub(t, a.name) }

// on answers one event.
func (a app) on(event string, handler http.HandlerFunc) {
	a.Handle("POST /"+a.name+"/"+event, handler)
}

func (a app) await(t *testing.T, event, connection string) harness.Delivery {
	t.Helper()
	return a.Await(t, harness.CloudEvent(event, "ce-connectionId", connection))
}

// reply writes a response with exactly this Content-Type, or with none.
func reply(w http.ResponseWriter, status int, contentType, body string) {
	w.Header()["Content-Type"] = nil
	if contentType != "" {
		w.Header().Set("Content-Type", contentType)
	}
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}

func bodyOf(r *http.Request) string {
	body, _ := io.ReadAll(r.Body)
	return string(body)
}

func textEvent(name, data string) harness.Object {
	return harness.Object{"type": "event", "event": name, "dataType": "text", "data": data}
}

// raise sends a user event and checks whether its ack reports success.
func raise(t *testing.T, client *harness.AzureClient, name, data string, success bool) {
	t.Helper()
	if ack := client.Request(textEvent(name, data)); ack.Get("success").Bool() != success {
		t.Fatalf("event %s with %.40q got %v", name, data, ack)
	}
}

func expectHeaders(t *testing.T, d harness.Delivery, want map[string]string) {
	t.Helper()
	for name, value := range want {
		got := d.Header.Values(name)
		if value == "" && len(got) > 0 || value != "" && (len(got) != 1 || got[0] != value) {
			t.Errorf("%s: %s is %q, want %q", d.URL.Path, name, got, value)
		}
	}
}

var jsonClient = harness.DialOptions{Subprotocols: []string{harness.AzureJSON}}
