// Package access_test shows that the limits on who may connect hold for all three protocols, each
// of which tells a refusal in its own way. Every client is on loopback; other addresses appear only
// in X-Forwarded-For.
package access_test

import (
	"fmt"
	"net/http"
	"testing"

	"manifold/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

var protocols = []string{"pusher", "azure", "tps"}

// outcome is what a client is told: an HTTP status, or for Pusher a close code.
type outcome map[string]int

var (
	admitted    = outcome{"pusher": 101, "azure": 101, "tps": 101}
	denied      = outcome{"pusher": 4009, "azure": 403, "tps": 403}
	addressFull = outcome{"pusher": 4100, "azure": 429, "tps": 429}
	nodeFull    = outcome{"pusher": 4100, "azure": 429, "tps": 503}
)

func start(t *testing.T, config string) (*harness.Cluster, []*harness.Hub) {
	t.Helper()
	t.Parallel()
	cluster := harness.Start(t, harness.Options{
		Nodes:  2,
		Config: config,
		Hubs:   map[string]string{"chat": "{pusher: {}, azure: {}, tps: {listen_timeout: 1h}, topics: [{match: news, public: true}]}"},
	})
	return cluster, cluster.Hub(t, "chat")
}

// connect returns what a client is told, and its socket if that is 101. Each of forwarded is a header line.
func connect(t *testing.T, h *harness.Hub, protocol string, forwarded ...string) (int, *harness.Socket) {
	t.Helper()
	path := map[string]string{"pusher": h.PusherPath(), "azure": h.AzurePath(nil), "tps": h.TPSPath()}[protocol]
	socket, response, err := h.TryDial(t, path, harness.DialOptions{Header: http.Header{"X-Forwarded-For": forwarded}})
	if err != nil {
		return response.Status, nil
	}
	t.Cleanup(socket.Drop)
	if protocol == "pusher" && socket.Next().Has("event", "pusher:error") {
		return socket.AwaitClose().Code, nil
	}
	return response.Status, socket
}

func expect(t *testing.T, want outcome, h *harness.Hub, protocol string, forwarded ...string) *harness.Socket {
	t.Helper()
	got, socket := connect(t, h, protocol, forwarded...)
	if got != want[protocol] {
		t.Fatalf("%s, forwarded for %q: got %d, want %d", protocol, forwarded, got, want[protocol])
	}
	return socket
}

func expectAll(t *testing.T, want outcome, h *harness.Hub, forwarded ...string) (sockets []*harness.Socket) {
	t.Helper()
	for _, protocol := range protocols {
		sockets = append(sockets, expect(t, want, h, protocol, forwarded...))
	}
	return sockets
}

func expectLogged(t *testing.T, node *harness.Node, reason string) {
	t.Helper()
	for _, protocol := range protocols {
		node.AwaitLog(t, "refused", `"protocol":"`+protocol+`"`, `"action":"connect"`, reason)
	}
}

// expectServing checks that the routes without a socket are spared.
func expectServing(t *testing.T, h *harness.Hub) {
	t.Helper()
	h.Publish("news", "1")
	h.Trigger("news", "e", "1")
	h.SendToGroup("news", "1")
	h.Get(t, "/healthz").Expect(t, http.StatusOK)
}

// expectPlacesComeBack ends each protocol's socket in turn, and expects room for exactly one more.
func expectPlacesComeBack(t *testing.T, full outcome, h *harness.Hub, sockets []*harness.Socket) {
	t.Helper()
	for i, protocol := range protocols {
		for _, end := range []func(*harness.Socket){(*harness.Socket).Close, (*harness.Socket).Drop} {
			end(sockets[i])
			harness.Eventually(t, func() error {
				var got int
				if got, sockets[i] = connect(t, h, protocol); sockets[i] == nil {
					return fmt.Errorf("%s is still told %d", protocol, got)
				}
				return nil
			})
			expect(t, full, h, protocol)
		}
	}
}

func TestCapPerAddressCountsAllProtocolsOnEachNode(t *testing.T) {
	cluster, hubs := start(t, "limits: {max_connections_per_ip: 3}")
	sockets := expectAll(t, admitted, hubs[0])
	expectAll(t, addressFull, hubs[0])
	expectAll(t, addressFull, hubs[0], "192.0.2.1")
	expectLogged(t, cluster.Nodes[0], "limits.max_connections_per_ip")
	expectServing(t, hubs[0])
	expectAll(t, admitted, hubs[1])
	expectPlacesComeBack(t, addressFull, hubs[0], sockets)
}

func TestCapPerNodeCountsAllProtocolsAndAddresses(t *testing.T) {
	cluster, hubs := start(t, "limits: {max_connections: 3}\ntrusted_proxies: [127.0.0.1]")
	sockets := expectAll(t, admitted, hubs[0], "192.0.2.1")
	expectAll(t, nodeFull, hubs[0], "192.0.2.2")
	expectLogged(t, cluster.Nodes[0], "the node is at limits.max_connections")
	expectServing(t, hubs[0])
	expectAll(t, admitted, hubs[1])
	expectPlacesComeBack(t, nodeFull, hubs[0], sockets)
}

func TestRefusedHandshakeKeepsNoPlace(t *testing.T) {
	backend := harness.NewReceiver(t)
	backend.Handle("POST /connect", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) })
	cluster, hubs := start(t, `
limits: {max_connections: 3, max_connections_per_ip: 3}
hubs:
  closed: {pusher: {}, azure: {}, tps: {}, handlers: [{url: "`+backend.URL+`/{event}", system_events: [connect]}]}`)
	for range 2 {
		expectAll(t, outcome{"pusher": 4009, "azure": 401, "tps": 401}, cluster.Hub(t, "closed")[0])
		hubs[0].Get(t, hubs[0].TPSPath()).Expect(t, http.StatusBadRequest)
	}
	expectAll(t, admitted, hubs[0])
}

func TestDeniedPeerCannotClaimAnotherAddress(t *testing.T) {
	cluster, hubs := start(t, "deny: [127.0.0.0/8]")
	for _, h := range hubs {
		expectAll(t, denied, h)
		expectAll(t, denied, h, "192.0.2.1")
	}
	expectLogged(t, cluster.Nodes[0], "deny list")
	expectServing(t, hubs[0])
}

func TestUntrustedPeerIsNotBelieved(t *testing.T) {
	_, hubs := start(t, "deny: [192.0.2.0/24]\ntrusted_proxies: [198.51.100.0/24]")
	expectAll(t, admitted, hubs[0], "192.0.2.1")
	expectAll(t, admitted, hubs[0], "192.0.2.1, 198.51.100.1")
}

func TestClientIsTheLastAddressThatIsNotATrustedProxy(t *testing.T) {
	_, hubs := start(t, "deny: [192.0.2.0/24, '2001:db8:bad::/48']\ntrusted_proxies: [127.0.0.1, 198.51.100.0/24]")
	for _, c := range []struct {
		want      outcome
		forwarded []string
	}{
		{admitted, nil},
		{admitted, []string{"203.0.113.1"}},
		{admitted, []string{"2001:db8::1"}},
		{admitted, []string{"192.0.2.1, 203.0.113.1"}},
		{admitted, []string{"192.0.2.1, unknown"}},
		{denied, []string{"192.0.2.1"}},
		{denied, []string{"192.0.2.1:4711"}},
		{denied, []string{"::ffff:192.0.2.1"}},
		{denied, []string{"2001:db8:bad::1"}},
		{denied, []string{"[2001:db8:bad::1]:4711"}},
		{denied, []string{"2001:db8:bad::1%eth0"}},
		{denied, []string{"203.0.113.1,192.0.2.1"}},
		{denied, []string{"nonsense, 192.0.2.1"}},
		{denied, []string{"203.0.113.1", "192.0.2.1"}},
		{denied, []string{"203.0.113.1, 192.0.2.1", "198.51.100.7"}},
	} {
		expectAll(t, c.want, hubs[0], c.forwarded...)
	}
}

func TestCapBehindAProxyIsForEachClient(t *testing.T) {
	_, hubs := start(t, "limits: {max_connections_per_ip: 3}\ntrusted_proxies: [127.0.0.1]")
	expectAll(t, admitted, hubs[0], "192.0.2.1")
	expectAll(t, admitted, hubs[0], "192.0.2.2")
	expectAll(t, addressFull, hubs[0], "192.0.2.1")
	expectAll(t, addressFull, hubs[0], "192.0.2.3, 192.0.2.1")
}

func TestReloadedDenyListClosesOnlyItsClients(t *testing.T) {
	const proxies = "trusted_proxies: [127.0.0.1]\n"
	cluster, hubs := start(t, proxies)
	banned, spared := expectAll(t, admitted, hubs[0], "192.0.2.1"), hubs[0].TPS()
	cluster.Nodes[0].Reload(t, proxies+"deny: [192.0.2.1]")
	for i, code := range []int{4009, 1008, 1008} {
		banned[i].ExpectClose(code)
	}
	expectAll(t, denied, hubs[0], "192.0.2.1")
	spared.Ping()
}
