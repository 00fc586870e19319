// Package tps_test drives the built gateway as Twitch PubSub clients do, with raw frames and with twurple.
package tps_test

import (
	"testing"

	"manifold/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	badMessage    = "ERR_BADMESSAGE"
	badTopic      = "ERR_BADTOPIC"
	badAuth       = "ERR_BADAUTH"
	tooManyTopics = "ERR_TOO_MANY_TOPICS"
	serverError   = "ERR_SERVER"
)

// rules are those of most hubs here.
const rules = `
topics:
  - {match: "news.secret", scopes: [secrets]}
  - {match: "news.*", public: true}
  - {match: "whispers.{user}", scopes: ["whispers:read"]}
  - {match: "moderation.{user}.*", scopes: [moderate, read], client_ids: [web, app]}
  - {match: "members.*"}
`

var shared = harness.Share(harness.Options{Nodes: 2, Secrets: []string{opaquePrefix}})

func addHub(name, settings string) string { return shared.AddHub(name, "tps: {"+settings+"}"+rules) }

// through makes t parallel, and returns a hub as reached through each node.
func through(t *testing.T, hub string) (a, b *harness.Hub) {
	t.Helper()
	t.Parallel()
	hubs := shared.Get(t).Hub(t, hub)
	return hubs[0], hubs[1]
}

func whisperer(h *harness.Hub, user string) string {
	return h.TPSToken(harness.Object{"sub": user, "scope": "whispers:read"})
}

func expectListen(t *testing.T, c *harness.TPSClient, want, token string, topics ...string) {
	t.Helper()
	if got := c.Request("LISTEN", token, topics...); got != want {
		t.Fatalf("LISTEN %.40q: got %q, want %q", topics, got, want)
	}
}

func expectText(t *testing.T, c *harness.TPSClient, want string) {
	t.Helper()
	if got := c.Next(); got.Text != want || got.Binary {
		t.Fatalf("got %v, want %s", got, want)
	}
}

// expectOnly publishes to the silent topics and then to heard. As a hub has one order, the client is
// listening on none of the former if the latter comes first.
func expectOnly(publisher *harness.Hub, c *harness.TPSClient, heard string, silent ...string) {
	for _, topic := range silent {
		publisher.Publish(topic, `"silent"`)
	}
	publisher.Publish(heard, `"heard"`)
	c.Expect("type", "MESSAGE", "data.topic", heard, "data.message", `"heard"`)
}

func expectRevoked(c *harness.TPSClient, topics ...string) {
	c.Expect("type", "AUTH_REVOKED", "data.topics", harness.JSON(topics))
}
