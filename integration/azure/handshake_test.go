package azure_test

import (
	"encoding/base64"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"manifold/integration/internal/harness"
)

func TestEveryEndpointAndTokenFormConnects(t *testing.T) {
	a, _ := fresh(t)
	token := a.AzureToken(object{"sub": "ann"})
	path, audience := "/client/hubs/"+a.Name, a.URL("/client/hubs/"+a.Name)
	for _, test := range []struct{ path, authorization string }{
		{path + "?access_token=" + token, ""},
		{path + "/?ACCESS_TOKEN=" + token, ""},
		{"/client/hubs/" + strings.ToUpper(a.Name) + "?access_token=" + token, ""},
		{"/client?hub=" + a.Name + "&access_token=" + token, ""},
		{"/client/?hub=" + a.Name + "&access_token=" + token, ""},
		{path, "Bearer " + token},
		{path + "?access_token=" + token, "Bearer the-query-wins"},
		{path, "Bearer " + harness.Token(harness.SecondaryKey, audience, object{"sub": "ann"})},
		{path, "Bearer " + a.AzureToken(object{"sub": "ann", "aud": []string{"wss://proxy.example" + path}})},
	} {
		options := offering(harness.AzureJSON)
		options.Header = http.Header{"Authorization": {test.authorization}}
		connected := a.Dial(t, test.path, options).Expect("type", "system", "event", "connected", "userId", "ann")
		if connected.Get("connectionId").Str == "" || connected.Get("reconnectionToken").Exists() {
			t.Errorf("got %v", connected)
		}
	}
}

func TestClaimsMayBeLoneStrings(t *testing.T) {
	a, _ := fresh(t)
	client := a.Azure(harness.AzureJSON, object{"role": sendRole, "webpubsub.group": "g"})
	expectEqual(t, "userId is present", client.Connected.Get("userId").Exists(), false)
	client.SendToGroup("g", "text", "hello")
	expectEqual(t, "fromUserId is present", client.Expect("data", "hello").Get("fromUserId").Exists(), false)
}

// unsigned returns token with the algorithm none.
func unsigned(token string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","typ":"JWT"}`)) + "." + strings.Split(token, ".")[1] + "."
}

// badTokens returns tokens that are not good for audience, by what the log must say.
func badTokens(hub *harness.Hub, audience string) map[string]string {
	return map[string]string{
		"missing":   "",
		"signature": harness.Token("some-other-key-0123456789-0123456789", audience, nil),
		"alg is":    unsigned(harness.Token(hub.AccessKey, audience, nil)),
		"no exp":    harness.Token(hub.AccessKey, audience, object{"exp": nil}),
		"expired":   harness.Token(hub.AccessKey, audience, object{"exp": time.Now().Add(-time.Hour).Unix()}),
		"/another":  harness.Token(hub.AccessKey, strings.Replace(audience, hub.Name, "another", 1), nil),
	}
}

func TestBadClientTokenGets401AndTheLogNamesTheCheck(t *testing.T) {
	a, _ := fresh(t)
	path := "/client/hubs/" + a.Name
	tokens := badTokens(a, a.URL(path))
	tokens["/api/hubs"] = harness.Token(a.AccessKey, a.URL("/api/hubs/"+a.Name+"/:send"), nil)
	for check, token := range tokens {
		response := a.Refused(t, path+"?access_token="+token, offering(harness.AzureJSON)).Expect(t, http.StatusUnauthorized)
		expectContains(t, response.Body, check)
		shared.Get(t).AwaitLog(t, "refused", `"`+a.Name+`"`, check)
	}
}

var pusherOnly = shared.AddHub("pusheronly", "pusher: {}")

func TestBadHandshakeGetsItsStatus(t *testing.T) {
	a, _ := fresh(t)
	good := a.AzurePath(nil)
	for path, want := range map[string]string{
		"/client":                                      "no hub",
		"/client/hubs/1st":                             "hub's name",
		"/client/hubs/a/b":                             "hub's name",
		good + "&x=%zz":                                "broken escape",
		good + "&webpubsub_mode=shout":                 "webpubsub_mode",
		good + "&webpubsub_mode=sendToGroup":           "needs one group",
		a.AzurePath(member("ann", " ")):                "group name",
		a.AzurePath(member("ann\r\nX-Injected: true")): "control character",
	} {
		expectContains(t, a.Refused(t, path, offering()).Expect(t, http.StatusBadRequest).Body, want)
	}
	expectContains(t, a.Get(t, good).Expect(t, http.StatusBadRequest).Body, "not a WebSocket")
	expectContains(t, a.Refused(t, a.Hub(t, pusherOnly).AzurePath(nil), offering()).Expect(t, http.StatusNotFound).Body, "azure block")
}

var anonymous = shared.AddHub("anonymous", "azure: {anonymous: true}")

func TestAnonymousHubGivesNoRolesAndStillChecksTokens(t *testing.T) {
	a, _ := listed(t, anonymous)
	socket := a.Dial(t, "/client/hubs/anonymous", offering(harness.AzureJSON))
	socket.Expect("event", "connected")
	socket.Send(`{"type":"joinGroup","group":"g","ackId":1}`)
	expectAck(t, socket.Next(), "Forbidden")
	a.Refused(t, "/client/hubs/anonymous?access_token=wrong", offering()).Expect(t, http.StatusUnauthorized)
}

func withReply(path, reply string) string { return path + "&reply=" + harness.Escape(reply) }

func TestSubprotocolIsTheHandlersChoiceOrTheFirstBuiltIn(t *testing.T) {
	a, _ := listed(t, handled)
	const shouted = "JSON.WebPubSub.Azure.v1"
	for _, test := range []struct {
		offered     []string
		reply, want string
		simple      bool
	}{
		{[]string{"chat", shouted, harness.AzureReliable}, "", shouted, false},
		{[]string{harness.AzureProtobuf, harness.AzureJSON}, `{"subprotocol":"` + harness.AzureJSON + `"}`, harness.AzureJSON, false},
		{[]string{"chat"}, "", "", true},
		{[]string{harness.AzureJSON, "chat"}, `{"subprotocol":"chat"}`, "chat", true},
	} {
		socket := a.Dial(t, withReply(a.AzurePath(nil), test.reply), offering(test.offered...))
		expectEqual(t, "subprotocol", socket.Conn.Subprotocol(), test.want)
		if !test.simple {
			socket.Expect("event", "connected")
			continue
		}
		text := unique("text")
		socket.Send(text)
		expectEqual(t, "first frame", socket.Next().Text, text)
		event := backend.Await(t, func(d harness.Delivery) bool { return d.Body == text })
		expectEqual(t, "ce-subprotocol", event.Header.Get("ce-subprotocol"), test.want)
	}
}

func TestConnectReplyReplacesWhatTheTokenSays(t *testing.T) {
	a, b := listed(t, handled)
	for _, test := range []struct{ reply, user, group, role string }{
		{``, "token", "token", "token"},
		{`{"userId":null,"roles":null,"groups":[]}`, "token", "token", "token"},
		{`{"roles":[]}`, "token", "token", ""},
		{`{"userId":"reply","roles":["` + sendRole + `.reply"],"groups":["reply"]}`, "reply", "reply", "reply"},
	} {
		path := a.AzurePath(object{"sub": "token", "role": sendRole + ".token", "webpubsub.group": "token"})
		socket := a.Dial(t, withReply(path, test.reply), offering(harness.AzureJSON))
		id := socket.Expect("event", "connected", "userId", test.user).Get("connectionId").Str
		expectEqual(t, "the token's claim", backend.Await(t, eventOf("connect", id)).Get("claims.sub.0").Str, "token")
		backend.Await(t, harness.CloudEvent("connected", "ce-connectionId", id, "ce-userId", test.user))
		for _, name := range []string{"token", "reply"} {
			sendText(t, b, "/groups/"+name+"/:send", name)
			status := b.AzureAPI(http.MethodHead, "/permissions/sendToGroup/connections/"+id+"?targetName="+name, "", "").Status
			expectEqual(t, test.reply+" lets it send to "+name, status == http.StatusOK, name == test.role)
		}
		expectTexts(t, b, &harness.AzureClient{Socket: socket, ID: id}, test.group)
	}
}

func TestRefusedConnectIsRelayedAndAnUnusableReplyIs500(t *testing.T) {
	a, b := listed(t, handled)
	user := unique("user")
	path := a.AzurePath(member(user))
	response := a.Refused(t, withReply(path, "banned")+"&status=403", offering()).Expect(t, http.StatusForbidden)
	expectEqual(t, "body", response.Body, "banned")
	for _, reply := range []string{`{`, `{"groups":[" "]}`, `{"userId":"a\nb"}`, `{"subprotocol":"never-offered"}`} {
		a.Refused(t, withReply(path, reply), offering()).Expect(t, http.StatusInternalServerError)
	}
	call(t, b, http.MethodHead, "/users/"+user, http.StatusNotFound)
}

// The interval is also the time that a client has to answer, so it must outlast a stall of the machine.
var impatient = shared.AddHub("impatient", "azure: {ping_interval: 4s}")

func TestOnlyASilentClientIsClosedAndAReliableOneCanRecover(t *testing.T) {
	a, b := listed(t, impatient)
	answering := a.Azure(harness.AzureJSON, nil)
	dialSilent := func(subprotocol string) *harness.Socket {
		return a.Dial(t, a.AzurePath(nil), harness.DialOptions{Subprotocols: []string{subprotocol}, IgnorePings: true})
	}
	plain, reliable := dialSilent(harness.AzureJSON), dialSilent(harness.AzureReliable)
	connected := reliable.Expect("event", "connected")
	expectDisconnected(t, plain, 1001, "ping")
	expectDisconnected(t, reliable, 1001, "ping")
	b.Recover(&harness.AzureClient{ID: connected.Get("connectionId").Str, ReconnectionToken: connected.Get("reconnectionToken").Str}).Ping()
	harness.Until(t, "several pings", func() bool {
		if frame, err := answering.TryNext(0); !errors.Is(err, harness.ErrQuiet) {
			t.Fatalf("after %d pings, the answering client got %v, %v", answering.Pings(), frame, err)
		}
		return answering.Pings() >= 3
	})
	answering.Ping()
}
