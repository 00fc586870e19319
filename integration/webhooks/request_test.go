package webhooks

import (
	"crypto/sha1"
	"encoding/pem"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"manifold/integration/internal/harness"
)

var headers = newApp("headers")

func TestEveryHeaderOfEveryEvent(t *testing.T) {
	t.Parallel()
	started := time.Now().Truncate(time.Second)
	client := headers.hubs(t)[0].Azure(harness.AzureJSON, harness.AzureUser("用户 a/b"))
	event := harness.Object{"type": "event", "event": "Chat.Sent", "dataType": "json", "data": []int{1}, "metadata": harness.Object{"trace": "t-1"}}
	if ack := client.Request(event); !ack.Has("success", "true") {
		t.Fatal(ack)
	}
	client.Close()

	seen := map[string]bool{}
	for name, eventType := range map[string]string{
		"connect": "sys.connect", "connected": "sys.connected", "Chat.Sent": "user.Chat.Sent", "disconnected": "sys.disconnected",
	} {
		d := headers.await(t, name, client.ID)
		want := map[string]string{
			"ce-specversion": "1.0", "ce-awpsversion": "1.0", "ce-type": "azure.webpubsub." + eventType,
			"ce-source": "/hubs/headers/client/" + client.ID, "ce-hub": "headers", "ce-userId": "用户 a/b",
			"ce-protocol": "azure", "ce-subprotocol": harness.AzureJSON, "ce-connectionState": "", "ce-topic": "",
			"ce-signature":           "sha256=" + harness.HMAC(harness.AccessKey, client.ID) + ",sha256=" + harness.HMAC(harness.SecondaryKey, client.ID),
			"WebHook-Request-Origin": publicHost, "Content-Type": "application/json", "Content-Length": fmt.Sprint(len(d.Body)),
		}
		switch name {
		case "connect":
			want["ce-subprotocol"] = ""
		case "Chat.Sent":
			want["x-webpubsub-metadata-trace"] = "t-1"
		}
		expectHeaders(t, d, want)

		if got := d.URL.String(); got != "/headers/"+name+"?code="+functionKey {
			t.Errorf("%s went to %s", name, got)
		}
		if at, err := time.Parse("2006-01-02T15:04:05Z", d.Header.Get("ce-time")); err != nil || at.Before(started) || at.After(d.At) {
			t.Errorf("%s: ce-time is %s (%v)", name, d.Header.Get("ce-time"), err)
		}
		if err := uuid.Validate(d.Header.Get("x-ms-client-request-id")); err != nil {
			t.Errorf("%s: x-ms-client-request-id: %v", name, err)
		}
		for _, id := range []string{d.Header.Get("ce-id"), d.Header.Get("x-ms-client-request-id")} {
			if id == "" || seen[id] {
				t.Errorf("%s has the id %q", name, id)
			}
			seen[id] = true
		}
	}

	for name, want := range map[string]string{"connected": "{}", "Chat.Sent": "[1]"} {
		if got := headers.await(t, name, client.ID).Body; got != want {
			t.Errorf("the body of %s is %s", name, got)
		}
	}
	if d := headers.await(t, "disconnected", client.ID); d.Get("reason").Str == "" || d.Get("cause").Str != "client_closed" {
		t.Errorf("the body of disconnected is %s", d.Body)
	}
	first := headers.All(nil)[0]
	if first.Method != http.MethodOptions || first.URL.String() != "/headers/validate?code="+functionKey {
		t.Errorf("the first request was %s %s", first.Method, first.URL)
	}
	expectHeaders(t, first, map[string]string{"WebHook-Request-Origin": publicHost, "ce-awpsversion": "1.0"})
}

var handshakes = newApp("handshakes")

func TestConnectDescribesTheHandshakeWithoutItsToken(t *testing.T) {
	t.Parallel()
	hub := handshakes.hubs(t)[1]
	claims := harness.Object{"sub": "ann", "role": []string{"a", "b"}, "level": 9007199254740993}
	socket := hub.Dial(t, hub.AzurePath(claims)+"&room=1&room=2", harness.DialOptions{
		Subprotocols: []string{"custom", harness.AzureJSON},
		Header:       http.Header{"Authorization": {"Bearer " + hub.AzureToken(claims)}, "X-App": {"web"}},
	})
	d := handshakes.await(t, "connect", socket.Next().Get("connectionId").Str)
	for path, want := range map[string]string{
		"claims.sub": `["ann"]`, "claims.role": `["a","b"]`, "claims.level": `["9007199254740993"]`,
		"query": `{"room":["1","2"]}`, "headers.X-App": `["web"]`, "headers.Host": `["` + hub.Addr + `"]`,
		"headers.Sec-WebSocket-Version": `["13"]`, "headers.Authorization": "",
		"subprotocols": `["custom","` + harness.AzureJSON + `"]`, "clientCertificates": "[]",
	} {
		if got := d.Get(path).Raw; got != want {
			t.Errorf("%s is %s, want %s", path, got, want)
		}
	}
}

var protocols = newApp("protocols")

func TestPusherAndTPSClientsRaiseEveryEvent(t *testing.T) {
	t.Parallel()
	protocols.on("connect", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ce-connectionState", "of-"+r.Header.Get("ce-protocol"))
		reply(w, 200, "application/json", `{"userId":"for-azure-only"}`)
	})
	hubs := protocols.hubs(t)

	pusher := hubs[0].Pusher()
	pusher.SignIn(`{"id":"ann"}`)
	pusher.Subscribe("private-room")
	pusher.Send(harness.Object{"event": "client-json", "channel": "private-room", "data": harness.Object{"n": 1}})
	pusher.Send(harness.Object{"event": "client-plain text", "channel": "private-room", "data": "hello"})
	for name, want := range map[string][2]string{"client-json": {"application/json", `{"n":1}`}, "client-plain text": {"text/plain", "hello"}} {
		d := protocols.await(t, name, pusher.ID)
		expectHeaders(t, d, map[string]string{
			"ce-type": "azure.webpubsub.user." + name, "ce-protocol": "pusher", "ce-topic": "private-room",
			"ce-userId": "ann", "ce-connectionState": "of-pusher", "Content-Type": want[0],
		})
		if d.Body != want[1] {
			t.Errorf("%s has the body %s", name, d.Body)
		}
	}
	pusher.Close()

	tps := hubs[1].TPS()
	tps.Listen(hubs[1].TPSToken(harness.Object{"sub": "ann"}), "news.a")
	tps.Close()

	for _, protocol := range []string{"pusher", "tps"} {
		connect := protocols.Await(t, harness.CloudEvent("connect", "ce-protocol", protocol))
		if connect.Get("claims").Raw != "{}" || connect.Get("subprotocols").Raw != "[]" || !connect.Get("query").IsObject() {
			t.Errorf("%s: connect has the body %s", protocol, connect.Body)
		}
		id := connect.Header.Get("ce-connectionId")
		expectHeaders(t, protocols.await(t, "connected", id), map[string]string{"ce-protocol": protocol, "ce-userId": "", "ce-connectionState": "of-" + protocol})
		expectHeaders(t, protocols.await(t, "disconnected", id), map[string]string{"ce-protocol": protocol, "ce-userId": "ann", "ce-connectionState": "of-" + protocol})
	}
	var order []string
	for _, d := range protocols.All(func(d harness.Delivery) bool { return d.Header.Get("ce-connectionId") == pusher.ID }) {
		order = append(order, d.Header.Get("ce-eventName"))
	}
	if want := []string{"connect", "connected", "client-json", "client-plain text", "disconnected"}; !slices.Equal(order, want) {
		t.Errorf("got %v, want %v", order, want)
	}
}

var (
	router  = harness.NewReceiver(nil)
	routing = shared.AddHub("routing", fmt.Sprintf(`
azure: {}
tps: {}
handlers:
  - {url: "%[1]s/tps", system_events: [connected], protocols: [tps]}
  - {url: "%[1]s/orders", user_events: "Order.*, refund"}
  - {url: "%[1]s/system", system_events: [connected]}
  - {url: "%[1]s/rest", user_events: "*"}
`, router.URL))
)

func TestAnEventGoesToTheFirstHandlerThatTakesIt(t *testing.T) {
	t.Parallel()
	hub := shared.Get(t).Nodes[0].Hub(t, routing)
	client := hub.Azure(harness.AzureJSON, nil)
	hub.TPS()
	for name, want := range map[string]string{"order.new": "/orders", "REFUND": "/orders", "order.new.item": "/rest", "connected": "/rest"} {
		raise(t, client, name, "", true)
		if got := router.All(harness.CloudEvent(name, "ce-type", "azure.webpubsub.user."+name)); len(got) != 1 || got[0].URL.Path != want {
			t.Errorf("%s went to %v, want %s", name, got, want)
		}
	}
	for protocol, want := range map[string]string{"azure": "/system", "tps": "/tps"} {
		got := router.Await(t, harness.CloudEvent("connected", "ce-type", "azure.webpubsub.sys.connected", "ce-protocol", protocol))
		if got.URL.Path != want {
			t.Errorf("connected of %s went to %s", protocol, got.URL.Path)
		}
	}
	if got := router.All(harness.CloudEvent("connect")); len(got) > 0 {
		t.Errorf("connect, which no handler takes, went to %s", got[0].URL)
	}
}

func TestConnectCarriesTheClientCertificate(t *testing.T) {
	t.Parallel()
	backend := harness.NewReceiver(t)
	cluster := harness.Start(t, harness.Options{
		Nodes: 2, TLS: true, Config: "tls: {client_certificates: optional}", Hubs: map[string]string{"chat": hubFor(backend.URL)},
	})
	hubs := cluster.Hub(t, "chat")
	raw := hubs[0].Certificate.Pair.Certificate[0]

	with := hubs[0].Azure(harness.AzureJSON, nil)
	certificates := backend.Await(t, harness.CloudEvent("connect", "ce-connectionId", with.ID)).Get("clientCertificates").Array()
	if len(certificates) != 1 {
		t.Fatalf("got %v", certificates)
	}
	block, _ := pem.Decode([]byte(certificates[0].Get("content").Str))
	if block == nil || !slices.Equal(block.Bytes, raw) || certificates[0].Get("thumbprint").Str != fmt.Sprintf("%X", sha1.Sum(raw)) {
		t.Errorf("got %v", certificates[0])
	}

	without := hubs[1].Dial(t, hubs[1].AzurePath(nil), harness.DialOptions{Subprotocols: jsonClient.Subprotocols, TLS: hubs[1].Certificate.Trust()})
	d := backend.Await(t, harness.CloudEvent("connect", "ce-connectionId", without.Next().Get("connectionId").Str))
	if got := d.Get("clientCertificates").Raw; got != "[]" {
		t.Errorf("a client without a certificate has %s", got)
	}
}
