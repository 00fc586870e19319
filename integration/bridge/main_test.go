// Package bridge_test shows what each protocol's subscribers get of each protocol's messages, and
// that no protocol opens what another protects. Subscribers and publishers are on different nodes.
package bridge_test

import (
	"net/http"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

var shared = harness.Share(harness.Options{Nodes: 2})

const (
	allProtocols = "azure: {}\ntps: {}\npusher: {client_events: true}\n"
	rules        = `
topics:
  - {match: "news.embargoed", scopes: [editor]}
  - {match: "news.*", public: true}
  - {match: "chat.*", public: true, client_publish: true}
  - {match: "whispers.{user}"}
  - {match: "private-chat", client_publish: true}
  - {match: "private-encrypted-*", client_publish: true}
  - {match: "private-*"}
  - {match: "presence-*"}
  - {match: "#*", public: true}
`
	// marker is a topic that every audience is in.
	marker = "news.marker"
)

func addHub(name string) string { return shared.AddHub(name, allProtocols+rules) }

// through makes t parallel, and returns a hub as reached through each node.
func through(t *testing.T, hub string) (a, b *harness.Hub) {
	t.Helper()
	t.Parallel()
	hubs := shared.Get(t).Hub(t, hub)
	return hubs[0], hubs[1]
}

// audience is one client of each protocol.
type audience struct {
	hub    *harness.Hub
	pusher *harness.PusherClient
	azure  *harness.AzureClient
	tps    *harness.TPSClient
}

// gather connects user by each protocol, with every right to read topics.
func gather(h *harness.Hub, user string, topics ...string) audience {
	topics = append(topics, marker)
	a := audience{hub: h, pusher: h.Pusher(), tps: h.TPS()}
	a.azure = h.Azure(harness.AzureJSON, harness.Object{"sub": user, "webpubsub.group": topics})
	a.tps.Listen(h.TPSToken(harness.Object{"sub": user}), topics...)
	a.pusher.SignIn(harness.JSON(harness.Object{"id": user}))
	for _, topic := range append(topics, "#server-to-user-"+user) {
		if strings.HasPrefix(topic, "presence-") {
			a.pusher.SubscribeAs(topic, user)
		} else {
			a.pusher.Subscribe(topic)
		}
	}
	return a
}

// expectNothingElse publishes a marker. As a hub has one order, whatever else was sent to the
// audience would come before it.
func (a audience) expectNothingElse() {
	a.hub.Publish(marker, "0")
	a.pusher.Expect("channel", marker)
	a.azure.Expect("group", marker)
	a.tps.Expect("data.topic", marker)
}

// expectExactly compares the next frame with the JSON of each of its fields; "" is a field's absence.
func expectExactly(t *testing.T, s *harness.Socket, fields map[string]string) {
	t.Helper()
	frame := s.Next()
	for path, want := range fields {
		if got := frame.Get(path).Raw; got != want {
			t.Errorf("%s is %s, want %s, in %v", path, got, want, frame)
		}
	}
}

func azureSend(t *testing.T, h *harness.Hub, path, contentType, body string) {
	t.Helper()
	h.AzureAPI(http.MethodPost, path+"/:send", contentType, body).Expect(t, http.StatusAccepted)
}

func azureStatus(h *harness.Hub, method, path string) int {
	return h.AzureAPI(method, path, "", "").Status
}

// awaitRefusal waits for the log line of a refusal, which must hold why.
func awaitRefusal(t *testing.T, h *harness.Hub, protocol, topic, why string) {
	t.Helper()
	shared.Get(t).AwaitLog(t, "refused", `"hub":"`+h.Name+`"`, `"protocol":"`+protocol+`"`, `"topic":"`+topic+`"`, why)
}
