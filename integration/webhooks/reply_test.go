package webhooks

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"manifold/integration/internal/harness"
)

// obey answers connect as the client's query says.
func obey(w http.ResponseWriter, r *http.Request) {
	query := gjson.Get(bodyOf(r), "query")
	reply(w, int(query.Get("status.0").Int()), "", query.Get("body.0").Str)
}

func ordering(status int, body string) string {
	return "status=" + strconv.Itoa(status) + "&body=" + harness.Escape(body)
}

var admissions = newApp("admissions")

func TestConnectReplyReplacesUserRolesGroupsAndSubprotocol(t *testing.T) {
	t.Parallel()
	admissions.on("connect", obey)
	hubs := admissions.hubs(t)
	path := hubs[0].AzurePath(harness.AzureUser("from-token", "old")) + "&"
	expectGroup := func(socket *harness.Socket, want string) {
		t.Helper()
		hubs[1].SendToGroup("old", "1")
		hubs[1].SendToGroup("new", "1")
		socket.Expect("group", want)
	}
	join := harness.Object{"type": "joinGroup", "group": "other", "ackId": 1}

	replaced := hubs[0].Dial(t, path+ordering(200, `{"userId":"from-handler","roles":[],"groups":["new"]}`), jsonClient)
	id := replaced.Expect("userId", "from-handler").Get("connectionId").Str
	expectHeaders(t, admissions.await(t, "connected", id), map[string]string{"ce-userId": "from-handler"})
	expectGroup(replaced, "new")
	replaced.Send(join)
	replaced.Expect("type", "ack", "error.name", "Forbidden")

	for _, order := range []string{ordering(204, ""), ordering(200, ""), ordering(200, `{"userId":null,"roles":null,"groups":[]}`)} {
		kept := hubs[0].Dial(t, path+order, jsonClient)
		kept.Expect("userId", "from-token")
		expectGroup(kept, "old")
		kept.Send(join)
		kept.Expect("type", "ack", "success", "true")
	}

	custom := hubs[0].Dial(t, path+ordering(200, `{"subprotocol":"v2"}`), harness.DialOptions{Subprotocols: []string{harness.AzureJSON, "v2"}})
	if got := custom.Conn.Subprotocol(); got != "v2" {
		t.Errorf("the subprotocol is %q", got)
	}
	admissions.Await(t, harness.CloudEvent("connected", "ce-subprotocol", "v2"))
}

var refusals = newApp("refusals")

func TestRefusalAndFailureReachEachProtocolInItsOwnWay(t *testing.T) {
	t.Parallel()
	refusals.on("connect", obey)
	hub := refusals.hubs(t)[1]
	for _, c := range []struct {
		order            string
		status, code     int
		relayed, private string
	}{
		{order: ordering(429, "slow down"), status: 429, code: 4100, relayed: "slow down"},
		{order: ordering(403, "members only"), status: 403, code: 4009, relayed: "members only"},
		{order: ordering(200, "a stack trace"), status: 500, code: 4100, private: "a stack trace"},
		{order: ordering(200, `{"userId":"a\r\nX-Evil: 1"}`), status: 500, code: 4100, private: "X-Evil"},
		{order: ordering(200, `{"subprotocol":"unoffered"}`), status: 500, code: 4100, private: "unoffered"},
	} {
		for _, path := range []string{hub.AzurePath(nil) + "&", hub.TPSPath() + "?"} {
			got := hub.Refused(t, path+c.order, harness.DialOptions{}).Expect(t, c.status)
			if c.relayed != "" && got.Body != c.relayed || c.private != "" && strings.Contains(got.Body, c.private) || strings.Contains(got.Body, functionKey) {
				t.Errorf("%s: the client was told %v", c.order, got)
			}
		}
		hub.Dial(t, hub.PusherPath()+"&"+c.order, harness.DialOptions{}).ExpectClose(c.code)
	}

	accepted := hub.Dial(t, hub.AzurePath(nil)+"&"+ordering(204, ""), jsonClient)
	id := accepted.Next().Get("connectionId").Str
	accepted.Close()
	refusals.await(t, "disconnected", id)
	if connected := refusals.All(harness.CloudEvent("connected")); len(connected) != 1 {
		t.Errorf("one admitted client raised %d connected", len(connected))
	}
	for _, connect := range refusals.All(harness.CloudEvent("connect")) {
		id, status := connect.Header.Get("ce-connectionId"), connect.Get("query.status.0").Int()
		want := 0
		if status < 300 {
			want = 1
			expectHeaders(t, refusals.await(t, "disconnected", id), map[string]string{"ce-protocol": connect.Header.Get("ce-protocol")})
		}
		if got := refusals.All(harness.CloudEvent("disconnected", "ce-connectionId", id)); len(got) != want {
			t.Errorf("a connect that got %d was followed by %d disconnected, want %d", status, len(got), want)
		}
	}
}

var unadmitted = newApp("unadmitted")

func TestAcceptedConnectIsFollowedByDisconnectedWhateverFailsNext(t *testing.T) {
	t.Parallel()
	unadmitted.on("connect", func(w http.ResponseWriter, r *http.Request) {
		switch r.Header.Get("ce-userId") {
		case "groups":
			reply(w, 200, "", `{"userId":"other","groups":[" "]}`)
		case "state":
			w.Header()["Ce-Connectionstate"] = []string{"one", "two"}
		case "large":
			reply(w, 200, "", strings.Repeat(" ", maxReply+1))
		case "cut":
			w.Header().Set("Content-Length", "2")
			reply(w, 200, "", "{")
		}
	})
	hub := unadmitted.hubs(t)[0]
	expectDisconnected := func(user, cause, reason string) {
		t.Helper()
		id := unadmitted.Await(t, harness.CloudEvent("connect", "ce-userId", user)).Header.Get("ce-connectionId")
		d := unadmitted.await(t, "disconnected", id)
		expectHeaders(t, d, map[string]string{"ce-id": id + ":disconnected", "ce-type": "azure.webpubsub.sys.disconnected", "ce-userId": user})
		if d.Get("cause").Str != cause || !strings.Contains(d.Get("reason").Str, reason) {
			t.Errorf("%s: got %s, want %s and %q", user, d.Body, cause, reason)
		}
	}
	for user, reason := range map[string]string{"groups": "group name", "state": "more than one", "large": "max_reply_bytes", "cut": "EOF"} {
		hub.Refused(t, hub.AzurePath(harness.AzureUser(user)), jsonClient).Expect(t, http.StatusInternalServerError)
		expectDisconnected(user, "handler_failed", reason)
	}
	if got := unadmitted.All(harness.CloudEvent("connected")); len(got) > 0 {
		t.Errorf("%s raised connected", got[0].Header.Get("ce-userId"))
	}

	keyless := hub.Request(http.MethodGet, hub.AzurePath(harness.AzureUser("keyless")), "", "")
	keyless.Header = http.Header{"Connection": {"Upgrade"}, "Upgrade": {"websocket"}, "Sec-Websocket-Version": {"13"}}
	hub.Do(t, keyless).Expect(t, http.StatusBadRequest)
	expectDisconnected("keyless", "dropped", "handshake failed")
}

var typed = newApp("typed")

func TestReplyIsTypedByItsContentType(t *testing.T) {
	t.Parallel()
	typed.on("{event}", func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.Header.Get("ce-type"), "azure.webpubsub.user.") {
			return
		}
		contentType, body, _ := strings.Cut(bodyOf(r), "|")
		if r.PathValue("event") == "annotated" {
			w.Header().Set("x-webpubsub-metadata-trace", "t-2")
		}
		reply(w, 200, contentType, strings.ReplaceAll(body, "<FF>", "\xff"))
	})
	hub := typed.hubs(t)[0]
	client := hub.Azure(harness.AzureJSON, nil)

	for order, want := range map[string][2]string{
		"text/plain; charset=utf-8|héllo":     {"text", `"héllo"`},
		"Application/JSON|[9007199254740993]": {"json", "[9007199254740993]"},
		"application/octet-stream|<FF>":       {"binary", `"/w=="`},
		"|no type":                            {"binary", `"bm8gdHlwZQ=="`},
	} {
		raise(t, client, "echo", order, true)
		if got := client.Expect("type", "message", "from", "server", "dataType", want[0]); got.Get("data").Raw != want[1] {
			t.Errorf("%s arrived as %v", order, got)
		}
	}
	raise(t, client, "annotated", "|", true)
	client.Expect("type", "message", "metadata.trace", "t-2")

	raise(t, client, "echo", "application/octet-stream|", true)
	for _, order := range []string{"text/html|<p>", "application/json|{", "text/plain|<FF>"} {
		raise(t, client, "echo", order, false)
	}
	client.Ping() // none of those four sent a message

	client.Send(harness.Object{"type": "invoke", "invocationId": "i", "target": "event", "event": "ask", "dataType": "text", "data": "application/json|42"})
	client.Expect("type", "invokeResponse", "invocationId", "i", "success", "true", "dataType", "json", "data", "42")

	simple := hub.Dial(t, hub.AzurePath(harness.AzureUser("simple")), harness.DialOptions{})
	simple.Send([]byte("text/plain|bare"))
	if got := simple.Next(); got.Text != "bare" || got.Binary {
		t.Errorf("a simple client got %v", got)
	}
	expectHeaders(t, typed.Await(t, harness.CloudEvent("message", "ce-userId", "simple")), map[string]string{"Content-Type": "application/octet-stream"})
}

var stateful = newApp("stateful")

func TestStateAndCookiesFollowAClientToAnotherNode(t *testing.T) {
	t.Parallel()
	set := func(status int) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("ce-connectionState", "set-by-"+r.Header.Get("ce-eventName"))
			w.Header().Set("Set-Cookie", "last="+r.Header.Get("ce-eventName"))
			w.WriteHeader(status)
		}
	}
	stateful.on("connect", set(204))
	stateful.on("connected", set(200))
	stateful.on("change", set(200))
	stateful.on("fail", set(400))
	hubs := stateful.hubs(t)
	client := hubs[0].Azure(harness.AzureReliable, nil)
	expect := func(event, setter string) {
		t.Helper()
		expectHeaders(t, stateful.await(t, event, client.ID), map[string]string{"ce-connectionState": "set-by-" + setter, "Cookie": "last=" + setter})
	}

	expect("connected", "connect")
	raise(t, client, "fail", "", false)
	raise(t, client, "change", "", true)
	expect("change", "connect")
	raise(t, client, "keep", "", true)
	expect("keep", "change")

	client.Drop()
	recovered := hubs[1].Recover(client)
	recovered.AckID = client.AckID
	raise(t, recovered, "moved", "", true)
	expect("moved", "change")
	recovered.Close()
	expect("disconnected", "change")
	for _, event := range []string{"connect", "connected", "disconnected"} {
		if got := len(stateful.All(harness.CloudEvent(event))); got != 1 {
			t.Errorf("%s came %d times", event, got)
		}
	}

	other := hubs[0].Azure(harness.AzureJSON, nil)
	expectHeaders(t, stateful.await(t, "connect", other.ID), map[string]string{"ce-connectionState": "", "Cookie": ""})
}

var capped = newApp("capped")

func TestReplyIsCappedToTheByte(t *testing.T) {
	t.Parallel()
	capped.on("sized", func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.Atoi(bodyOf(r))
		reply(w, 200, "text/plain", strings.Repeat("x", size))
	})
	capped.on("endless", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		for chunk := make([]byte, 1024); ; {
			if _, err := w.Write(chunk); err != nil {
				return
			}
		}
	})
	client := capped.hubs(t)[0].Azure(harness.AzureJSON, nil)
	raise(t, client, "sized", strconv.Itoa(maxReply), true)
	client.Expect("data", strings.Repeat("x", maxReply))
	raise(t, client, "sized", strconv.Itoa(maxReply+1), false)
	raise(t, client, "endless", "", false)
	client.Ping()
	shared.Get(t).AwaitLog(t, "webhook failed", `"capped"`, "upstream.max_reply_bytes")
}

var redirected = newApp("redirected")

func TestRedirectIsNotFollowed(t *testing.T) {
	t.Parallel()
	elsewhere := harness.NewReceiver(t)
	redirect := func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
	}
	redirected.on("moved", redirect)
	redirected.on("connected", redirect)
	raise(t, redirected.hubs(t)[0].Azure(harness.AzureJSON, nil), "moved", "", false)
	for _, message := range []string{"webhook failed", "webhook dropped"} {
		shared.Get(t).AwaitLog(t, message, `"redirected"`, "redirects are not followed")
	}
	if got := elsewhere.All(nil); len(got) > 0 {
		t.Errorf("the redirect's target got %v", got)
	}
}
