package cli_test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/gorilla/websocket"

	"manifold/integration/internal/harness"
	"manifold/internal/testproc"
)

// hangUp sends SIGHUP and waits until the node has logged outcome once more.
func hangUp(t *testing.T, node *harness.Node, outcome string) {
	t.Helper()
	count := func() int { return strings.Count(node.Logs(), `"msg":"`+outcome+`"`) }
	before := count()
	node.Signal(syscall.SIGHUP)
	harness.Until(t, outcome, func() bool { return count() > before })
}

func reload(t *testing.T, node *harness.Node, text string) {
	t.Helper()
	node.WriteConfig(t, text)
	hangUp(t, node, "reloaded")
}

// audience subscribes a client of each protocol to topic. The function that it returns
// checks that each of them still gets a message.
func audience(hub *harness.Hub, topic string) (reach func(through *harness.Hub)) {
	pusher, azure, tps := hub.Pusher(), hub.Azure(harness.AzureJSON, harness.AzureUser("ann", topic)), hub.TPS()
	pusher.Subscribe(topic)
	tps.Listen("", topic)
	return func(through *harness.Hub) {
		through.Publish(topic, `{"still":"here"}`)
		pusher.Expect("data.@fromstr.still", "here")
		azure.Expect("data.still", "here")
		tps.Expect("data.message.@fromstr.still", "here")
	}
}

const openHub = "{azure: {}, tps: {}, pusher: {}, topics: [{match: news, public: true}]}"

func TestReloadAddsAndRemovesHubs(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: "hubs: {kept: " + openHub + ", gone: " + openHub + "}"}).Nodes[0]
	kept, gone := node.Hub(t, "kept"), node.Hub(t, "gone")
	reach, pusher, tps := audience(kept, "news"), gone.Pusher(), gone.TPS()
	tps.Listen("", "news")

	reload(t, node, "hubs: {kept: "+openHub+", added: "+openHub+"}")
	reach(kept)
	added := node.Hub(t, "added")
	audience(added, "news")(added)
	pusher.ExpectClose(4001)
	tps.AwaitClose()
	node.Refused(t, gone.TPSPath(), harness.DialOptions{}).Expect(t, http.StatusNotFound)
}

func TestReloadRotatesKeys(t *testing.T) {
	t.Parallel()
	file := func(accessKeys, pusher string) string {
		return fmt.Sprintf("access_keys: [%s]\nhubs: {chat: {azure: {}, tps: {}, pusher: {app_id: '1', %s}, topics: [{match: news, public: true}]}}", accessKeys, pusher)
	}
	const oldPair, newPair = "key: old-key, secret: old-pusher-secret", "key: new-key, secret: new-pusher-secret"
	node := harness.Start(t, harness.Options{Config: file(harness.AccessKey, oldPair)}).Nodes[0]
	old := node.Hub(t, "chat")
	reachOld := audience(old, "news")

	reload(t, node, file(harness.SecondaryKey+", "+harness.AccessKey, newPair+", extra_keys: [{"+oldPair+"}]"))
	rotated := node.Hub(t, "chat")
	rotated.AccessKey = harness.SecondaryKey
	reachOld(old)
	reachOld(rotated)
	old.Trigger("other", "e", "x")
	reachRotated, stale := audience(rotated, "news"), old.Pusher()

	reload(t, node, file(harness.SecondaryKey, newPair))
	node.Do(t, old.PublishRequest("news", "", "text/plain", "x")).Expect(t, http.StatusUnauthorized)
	node.Do(t, old.TriggerRequest("news", "e", "x")).Expect(t, http.StatusUnauthorized)
	node.Refused(t, old.AzurePath(nil), harness.DialOptions{}).Expect(t, http.StatusUnauthorized)
	stale.ExpectClose(4001)
	reachRotated(rotated)
}

func TestReloadedRulesBindThoseAlreadySubscribed(t *testing.T) {
	t.Parallel()
	file := func(rules string) string {
		return "hubs: {chat: {azure: {}, tps: {}, pusher: {}, topics: [{match: news, public: true}, " + rules + "]}}"
	}
	node := harness.Start(t, harness.Options{Config: file("{match: closing, public: true}")}).Nodes[0]
	hub := node.Hub(t, "chat")
	reach := audience(hub, "news")
	pusher, tps, azure := hub.Pusher(), hub.TPS(), hub.Azure(harness.AzureJSON, harness.AzureUser("bob"))
	pusher.Subscribe("closing")
	tps.Listen("", "closing")
	azure.Join("closing")

	reload(t, node, file("{match: closing, scopes: [staff]}, {match: opening, public: true}"))
	reach(hub)
	tps.Expect("type", "AUTH_REVOKED", "data.topics.0", "closing")
	pusher.SkipTo("event", "pusher:subscription_error", "channel", "closing")
	azure.ExpectClose(websocket.ClosePolicyViolation)

	pusher.Subscribe("opening")
	tps.Listen("", "opening")
	hub.Publish("closing", "1")
	hub.Publish("opening", "2")
	pusher.Expect("channel", "opening", "data", "2")
	tps.Expect("data.topic", "opening", "data.message", "2")
}

func TestReloadSwitchesHandlers(t *testing.T) {
	t.Parallel()
	first, second := harness.NewReceiver(t), harness.NewReceiver(t)
	file := func(backend *harness.Receiver) string {
		return `hubs: {chat: {azure: {}, handlers: [{url: "` + backend.URL + `/{event}", user_events: "*"}]}}`
	}
	node := harness.Start(t, harness.Options{Config: file(first)}).Nodes[0]
	client := node.Hub(t, "chat").Azure(harness.AzureJSON, nil)
	client.Request(harness.Object{"type": "event", "event": "before", "dataType": "text", "data": "x"})
	first.Await(t, harness.CloudEvent("before"))

	reload(t, node, file(second))
	client.Request(harness.Object{"type": "event", "event": "after", "dataType": "text", "data": "x"})
	second.Await(t, harness.CloudEvent("after"))
	if got := first.All(harness.CloudEvent("after")); len(got) != 0 {
		t.Error("the former handler still gets events")
	}
}

func TestReloadRenewsTheCertificate(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{TLS: true}).Nodes[0]
	client := node.Hub(t, "chat").Azure(harness.AzureJSON, nil)
	renewed := testproc.NewCertificate(t, "renewed")
	expectServed := func(certificate *testproc.Certificate) {
		t.Helper()
		connection, err := tls.Dial("tcp", node.Addr, certificate.Trust())
		must(t, err)
		must(t, connection.Close())
		client.Ping()
	}

	must(t, os.WriteFile(node.Certificate.CertFile, []byte(read(t, renewed.CertFile)), 0o600))
	hangUp(t, node, "reload refused") // the key is still the former one
	expectServed(node.Certificate)

	must(t, os.WriteFile(node.Certificate.KeyFile, []byte(read(t, renewed.KeyFile)), 0o600))
	hangUp(t, node, "reloaded")
	expectServed(renewed)
}

func TestBadFileKeepsTheOldConfiguration(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: "hubs: {chat: " + openHub + "}"}).Nodes[0]
	hub := node.Hub(t, "chat")
	reach := audience(hub, "news")
	for _, bad := range [][2]string{
		{withKey + "hubz: {}", `:2: unknown key \"hubz\" (did you mean \"hubs\"?)`},
		{"", "access_keys: is required"},
		{"listen: 0.0.0.0:0\naccess_keys: " + developmentKey, "not a loopback address"},
		// The node would keep its present address, which this file need not have been checked against.
		{"listen: 127.0.0.1:0\n" + withKey, "restart"},
	} {
		must(t, os.WriteFile(node.ConfigFile, []byte(bad[0]), 0o600))
		hangUp(t, node, "reload refused")
		node.AwaitLog(t, "reload refused", bad[1])
		reach(hub)
	}
	must(t, os.Remove(node.ConfigFile))
	hangUp(t, node, "reload refused")
	reach(hub)
	reload(t, node, "hubs: {chat: "+openHub+"}")
	reach(hub)
}

func TestReloadChangesTheLogLevel(t *testing.T) {
	t.Parallel()
	term := newTerminal(t)
	term.write("manifold.yaml", withKey+"log: {level: error}")
	server := term.start("serve")
	server.Await(t, func() error { return testproc.Listening(term.address) })
	term.write("manifold.yaml", withKey)
	server.Signal(syscall.SIGHUP)
	awaitOutput(t, server, `"msg":"reloaded"`)
	expectNoText(t, server.Output(), `"msg":"starting"`)
}
