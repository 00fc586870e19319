package azure_test

import (
	"net/http"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

func TestReloadEndsOnlyWhatIsNoLongerAllowed(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: `
hubs:
  open: {azure: {anonymous: true}}
  gone: {azure: {}}
  ruled: {azure: {}, tps: {}}
`}).Nodes[0]
	open, ruled := node.Hub(t, "open"), node.Hub(t, "ruled")
	guest := open.Dial(t, "/client/hubs/open", offering(harness.AzureJSON))
	absentGuest := open.Dial(t, "/client/hubs/open", offering(harness.AzureReliable))
	absent := absentGuest.Expect("event", "connected")
	absentGuest.Drop()
	homeless := node.Hub(t, "gone").Azure(harness.AzureReliable, nil)
	joined, left := ruled.Azure(harness.AzureJSON, harness.AzureUser("ann")), ruled.Azure(harness.AzureJSON, harness.AzureUser("bob"))
	joined.Join("secret")
	left.Join("secret")
	left.Leave("secret")
	named := ruled.Azure(harness.AzureJSON, object{"role": []string{joinRole, joinRole + ".secret"}})
	named.Join("secret")
	stay := []*harness.AzureClient{open.Azure(harness.AzureJSON, nil), left, named, ruled.Azure(harness.AzureJSON, harness.AzureUser("cid", "secret"))}

	away, given := ruled.Azure(harness.AzureReliable, harness.AzureUser("dot")), ruled.Azure(harness.AzureReliable, harness.AzureUser("eve", "secret"))
	away.Join("secret")
	away.Drop()
	given.Drop()
	stay = append(stay, ruled.Recover(given))

	node.Reload(t, `
hubs:
  open: {azure: {}}
  gone: {tps: {}}
  ruled: {azure: {}, tps: {}, topics: [{match: secret, scopes: [read]}]}
`)
	expectDisconnected(t, guest, 1008, "anonymous")
	expectDisconnected(t, homeless.Socket, 1008, "no Azure clients")
	expectDisconnected(t, joined.Socket, 1008, `"secret"`)
	path := open.AzureRecoveryPath(absent.Get("connectionId").Str, absent.Get("reconnectionToken").Str)
	open.Dial(t, path, offering(harness.AzureReliable)).ExpectClose(1008)
	expectRefusedRecovery(t, node.Hub(t, "gone"), homeless.ID, homeless.ReconnectionToken)
	expectRefusedRecovery(t, ruled, away.ID, away.ReconnectionToken)
	for _, client := range stay {
		client.Ping()
	}
}

func TestLinksAndTokensUseThePublicURL(t *testing.T) {
	t.Parallel()
	hub := harness.Start(t, harness.Options{Config: "public_url: https://rt.example.com/realtime"}).Nodes[0].Hub(t, "chat")
	// The proxy may or may not strip the prefix.
	for _, prefix := range []string{"", "/realtime"} {
		token := call(t, hub, http.MethodPost, "/:generateToken?group=g", http.StatusOK).Get("token").Str
		hub.Dial(t, prefix+"/client/hubs/chat?access_token="+token, offering(harness.AzureJSON)).Expect("event", "connected")
	}
	link := call(t, hub, http.MethodGet, "/groups/g/connections?maxpagesize=1", http.StatusOK).Get("nextLink").Str
	expectContains(t, link, "https://rt.example.com/realtime/api/hubs/chat/groups/g/connections?")
	request := hub.Request(http.MethodGet, strings.TrimPrefix(link, "https://rt.example.com"), "", "")
	request.Header.Set("Authorization", "Bearer "+harness.Token(hub.AccessKey, link, nil))
	expectEqual(t, "items", hub.Do(t, request).Expect(t, http.StatusOK).Get("value.#").Int(), 1)
}

func TestFullNodeAnswers429AndRefusalsTakeNoPlace(t *testing.T) {
	t.Parallel()
	hub := harness.Start(t, harness.Options{Config: "limits: {max_connections: 1}"}).Nodes[0].Hub(t, "chat")
	hub.Refused(t, "/client/hubs/chat", offering()).Expect(t, http.StatusUnauthorized)
	hub.Azure(harness.AzureJSON, nil)
	hub.Refused(t, hub.AzurePath(nil), offering()).Expect(t, http.StatusTooManyRequests)
}

func TestShutdownAndAnOutageLeaveAReliableClientRecoverable(t *testing.T) {
	t.Parallel()
	// The refused recovery alone takes a whole node_timeout of the window.
	cluster := harness.Start(t, harness.Options{Nodes: 2, Links: true, Config: `
drain: 10s
redis: {node_timeout: 20s}
hubs: {chat: {azure: {recovery_window: 5m}}}
`})
	hubs := cluster.Hub(t, "chat")
	a, b := hubs[0], hubs[1]
	reliable, plain := a.Azure(harness.AzureReliable, member("ann")), a.Azure(harness.AzureJSON, nil)
	cluster.Nodes[0].Terminate()
	expectDisconnected(t, plain.Socket, 1012, "")
	expectDisconnected(t, reliable.Socket, 1012, "shutting down")
	expectEqual(t, "exit code", cluster.Nodes[0].Wait(t), 0)
	sendText(t, b, "/users/ann/:send", "missed")

	cluster.Nodes[1].Link.Cut()
	b.Refused(t, b.AzureRecoveryPath(reliable.ID, reliable.ReconnectionToken), offering(harness.AzureReliable)).Expect(t, http.StatusServiceUnavailable)
	expectError(t, b.AzureAPI(http.MethodPost, "/users/bob/:send", textType, "x").Expect(t, http.StatusServiceUnavailable), "Error.ServiceUnavailable")
	harness.Until(t, "the health check to fail", func() bool { return b.Get(t, "/api/health").Status == http.StatusServiceUnavailable })
	cluster.Nodes[1].Link.Restore()
	cluster.Nodes[1].AwaitReady(t)
	expectTexts(t, b, b.Recover(reliable), "missed")
}
