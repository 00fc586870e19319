package azure_test

import (
	"encoding/base64"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"manifold/integration/internal/harness"
)

func expectError(t *testing.T, response harness.Response, code string) string {
	t.Helper()
	message := response.Get("message").Str
	if response.Get("code").Str != code || response.Header.Get("x-ms-error-code") != code || message == "" {
		t.Fatalf("got %v, want the error %s in the body and the header", response, code)
	}
	return message
}

func filter(text string) string { return "filter=" + harness.Escape(text) }

func TestHealthNeedsNoToken(t *testing.T) {
	a, _ := fresh(t)
	a.Do(t, a.Request(http.MethodHead, "/api/health?api-version=2021-10-01", "", "")).Expect(t, http.StatusOK)
}

func TestEachSendReachesItsAudience(t *testing.T) {
	a, b := fresh(t)
	ann, annAgain := a.Azure(harness.AzureJSON, member("ann", "g")), b.Azure(harness.AzureReliable, member("ann"))
	bob, nobody := b.Azure(harness.AzureJSON, member("bob", "g", "h")), a.Azure(harness.AzureJSON, nil)
	everyone := []*harness.AzureClient{ann, annAgain, bob, nobody}
	for path, audience := range map[string][]*harness.AzureClient{
		"/:send":                            everyone,
		"/groups/g/:send":                   {ann, bob},
		"/users/ann/:send":                  {ann, annAgain},
		"/connections/" + bob.ID + "/:send": {bob},
		"/groups/G/:send":                   nil,
		"/users/Ann/:send":                  nil,
		"/connections/absent/:send":         nil,

		"/:send?excluded=" + ann.ID + "&excluded=" + bob.ID: {annAgain, nobody},
		"/:send?excluded=" + ann.ID + "," + bob.ID:          everyone,
		"/groups/g/:send?excluded=" + bob.ID:                {ann},

		"/:send?filter=":                                                          everyone,
		"/:send?" + filter("userId eq null"):                                      {nobody},
		"/:send?" + filter("'g' in groups and not ('h' in groups)"):               {ann},
		"/:send?" + filter("protocol eq '"+harness.AzureReliable+"'"):             {annAgain},
		"/:send?excluded=" + ann.ID + "&" + filter("startswith(userId, 'a')"):     {annAgain},
		"/groups/g/:send?" + filter("length(groups) gt 1 or userId eq 'a;b'"):     {bob},
		"/users/ann/:send?messageTtlSeconds=300&" + filter("length(groups) eq 0"): {annAgain},
	} {
		sendText(t, a, path, path)
		from := "server"
		if strings.HasPrefix(path, "/groups") {
			from = "group"
		}
		for _, client := range audience {
			client.Expect("from", from, "dataType", "text", "data", path)
		}
	}
	for _, client := range everyone {
		expectTexts(t, a, client)
	}
}

func TestBadSendIsRefusedAndReachesNobody(t *testing.T) {
	a, b := fresh(t)
	client := b.Azure(harness.AzureJSON, member("ann", "g"))
	for _, test := range []struct {
		path, contentType, body string
		status                  int
		code, message           string
	}{
		{"/:send", jsonType, "{", 400, "Error.BadRequest", "not valid JSON"},
		{"/:send", textType, "\xff", 400, "Error.BadRequest", "UTF-8"},
		{"/:send", "text/html", "x", 415, "Error.UnsupportedMediaType", "text/html"},
		{"/:send", textType, strings.Repeat("x", maxMessageBytes+1), 413, "Error.PayloadTooLarge", "limit"},
		{"/:send?messageTtlSeconds=301", textType, "x", 400, "Error.BadRequest", "0 to 300"},
		{"/:send?messageTtlSeconds=-1", textType, "x", 400, "Error.BadRequest", "0 to 300"},
		{"/:send?" + filter("userId eq"), textType, "x", 400, "Error.BadRequest", "Invalid syntax for 'userId eq': "},
		{"/users/absent/:send?" + filter("userId"), textType, "x", 400, "Error.BadRequest", "(Parameter 'filter')"},
		{"/:send?filter=100%", textType, "x", 400, "Error.BadRequest", "broken escape"},
		{"/:send?filter=true&filter=false", textType, "x", 400, "Error.BadRequest", "only once"},
		{"/:send?event=pusher:error", textType, "x", 400, "Error.BadRequest", "pusher:"},
		{"/groups//:send", textType, "x", 400, "Error.BadRequest", "empty"},
		{"/users//:send", textType, "x", 400, "Error.BadRequest", "empty"},
		{"/connections//:send", textType, "x", 400, "Error.BadRequest", "empty"},
		{"/groups/%20/:send", textType, "x", 400, "Error.BadRequest", "whitespace"},
		{"/users/a%0Ab/:send", textType, "x", 400, "Error.BadRequest", "control character"},
		{"/:shout", textType, "x", 404, "Error.NotFound", "no such path"},
		{"/groups/g", textType, "x", 405, "Error.MethodNotAllowed", "HEAD"},
	} {
		response := a.AzureAPI(http.MethodPost, test.path, test.contentType, test.body).Expect(t, test.status)
		expectContains(t, expectError(t, response, test.code), test.message)
	}
	expectError(t, a.Hub(t, "1st").AzureAPI(http.MethodPost, "/:send", textType, "x").Expect(t, http.StatusBadRequest), "Error.BadRequest")
	expectTexts(t, a, client)
}

func TestChunkedBodyAtTheLimitWithACharsetIsAccepted(t *testing.T) {
	a, b := fresh(t)
	client, text := b.Azure(harness.AzureJSON, nil), strings.Repeat("x", maxMessageBytes)
	request := a.AzureRequest(http.MethodPost, "/:send", "text/plain; charset=UTF-8", "")
	request.Body, request.ContentLength = io.NopCloser(strings.NewReader(text)), -1
	request.URL.RawQuery = "" // api-version may be left out
	a.Do(t, request).Expect(t, http.StatusAccepted)
	expectTexts(t, a, client, text)
}

func TestBadRESTTokenGets401AndTheLogNamesTheCheck(t *testing.T) {
	a, b := fresh(t)
	client := b.Azure(harness.AzureJSON, nil)
	path := "/api/hubs/" + a.Name + "/:send"
	tokens := badTokens(a, a.URL(path))
	tokens["/client/hubs"] = a.AzureToken(harness.AzureUser("ann"))
	tokens["/groups/g"] = harness.Token(a.AccessKey, a.URL("/api/hubs/"+a.Name+"/groups/g/:send"), nil)
	for check, token := range tokens {
		request := a.Request(http.MethodPost, path, textType, "x")
		request.Header.Set("Authorization", "Bearer "+token)
		expectContains(t, expectError(t, a.Do(t, request).Expect(t, http.StatusUnauthorized), "Error.Unauthorized"), check)
		shared.Get(t).AwaitLog(t, "refused", `"`+a.Name+`"`, check)
	}
	a.AccessKey = harness.SecondaryKey
	expectTexts(t, a, client)
}

func TestAwkwardNamesGetExactlyTheirOwnMessages(t *testing.T) {
	a, b := fresh(t)
	names := []string{"a/b", "a b", "a+b", "100%", "a%2Fb", "用户", ":send", "#general", "{a}:b"}
	var clients []*harness.AzureClient
	for _, name := range names {
		clients = append(clients, b.Azure(harness.AzureJSON, member(name)))
		call(t, a, http.MethodPut, "/users/"+harness.Escape(name)+"/groups/"+harness.Escape(name), http.StatusOK)
	}
	for _, name := range names {
		sendText(t, a, "/users/"+harness.Escape(name)+"/:send", "user "+name)
		sendText(t, a, "/groups/"+harness.Escape(name)+"/:send", "group "+name)
	}
	for i, name := range names {
		expectTexts(t, a, clients[i], "user "+name, "group "+name)
	}
}

func TestThingsExistWhileTheyHaveAConnection(t *testing.T) {
	a, b := fresh(t)
	client := a.Azure(harness.AzureJSON, member("ann", "g"))
	paths := []string{"/connections/" + client.ID, "/users/ann", "/groups/g"}
	for _, path := range paths {
		call(t, b, http.MethodHead, path, http.StatusOK)
		call(t, b, http.MethodHead, path+"x", http.StatusNotFound)
		call(t, b.Hub(t, "another"), http.MethodHead, path, http.StatusNotFound)
	}
	client.Close()
	awaitGone(t, b, client.ID)
	for _, path := range paths {
		call(t, b, http.MethodHead, path, http.StatusNotFound)
	}
}

func TestClosedConnectionHearsTheReasonAndCannotRecover(t *testing.T) {
	a, b := listed(t, handled)
	client := a.Azure(harness.AzureReliable, nil)
	for range 2 {
		call(t, b, http.MethodDelete, "/connections/"+client.ID+"?reason=go%20away", http.StatusNoContent)
		call(t, b, http.MethodHead, "/connections/"+client.ID, http.StatusNotFound)
	}
	const reason = "Application server closed the connection. Reason: go away"
	client.Expect("type", "system", "event", "disconnected", "message", reason)
	expectEqual(t, "close text", client.ExpectClose(1000).Text, "")
	expectEqual(t, "upstream reason", backend.Await(t, eventOf("disconnected", client.ID)).Get("reason").Str, reason)
	expectRefusedRecovery(t, a, client.ID, client.ReconnectionToken)
}

func TestCloseConnectionsSparesTheExcluded(t *testing.T) {
	a, b := fresh(t)
	spared := a.Azure(harness.AzureJSON, member("ann", "g"))
	clients := []*harness.AzureClient{
		b.Azure(harness.AzureJSON, member("ann")), a.Azure(harness.AzureJSON, member("bob", "g")), b.Azure(harness.AzureJSON, nil),
	}
	for i, scope := range []string{"/users/ann", "/groups/g", ""} {
		for _, client := range clients[i:] {
			client.Ping()
		}
		call(t, a, http.MethodPost, scope+"/:closeConnections?excluded=x&excluded="+spared.ID, http.StatusNoContent)
		clients[i].Expect("event", "disconnected", "message", "Application server closed the connection.")
		clients[i].ExpectClose(1000)
	}
	call(t, a, http.MethodPost, "/users/absent/:closeConnections", http.StatusNoContent)
	call(t, a, http.MethodPost, "/groups/absent/:closeConnections", http.StatusNoContent)
	expectTexts(t, a, spared)
}

func TestGroupChangesAreInEffectOnReturn(t *testing.T) {
	a, b := fresh(t)
	one, two, bob := a.Azure(harness.AzureJSON, member("ann")), b.Azure(harness.AzureReliable, member("ann")), b.Azure(harness.AzureJSON, member("bob"))
	for _, step := range []struct {
		method, path, body string
		status             int
		one, two, bob      string // the groups afterwards, a letter each
	}{
		{"PUT", "/groups/x/connections/" + two.ID, "", 200, "", "x", ""},
		{"PUT", "/users/ann/groups/y", "", 200, "y", "xy", ""},
		{"POST", "/:addToGroups", `{"groups":["x","z"],"filter":"not ('x' in groups)"}`, 200, "xyz", "xy", "xz"},
		{"DELETE", "/groups/z/connections/" + one.ID, "", 204, "xy", "xy", "xz"},
		{"DELETE", "/users/ann/groups/x", "", 204, "y", "y", "xz"},
		{"POST", "/:addToGroups", `{"groups":["z"]}`, 200, "yz", "yz", "xz"},
		{"POST", "/:removeFromGroups", `{"groups":["x","y"],"filter":"connectionId ne '` + two.ID + `'"}`, 200, "z", "yz", "z"},
		{"DELETE", "/connections/" + two.ID + "/groups", "", 204, "z", "", "z"},
		{"DELETE", "/users/ann/groups", "", 204, "", "", "z"},

		{"PUT", "/groups/x/connections/absent", "", 404, "", "", "z"},
		{"PUT", "/users/absent/groups/x", "", 404, "", "", "z"},
		{"DELETE", "/groups/z/connections/absent", "", 204, "", "", "z"},
		{"DELETE", "/connections/absent/groups", "", 204, "", "", "z"},
		{"DELETE", "/users/absent/groups/z", "", 204, "", "", "z"},
		{"DELETE", "/users/absent/groups", "", 204, "", "", "z"},
		{"POST", "/:addToGroups", `{"groups":["x"],"filter":"false"}`, 200, "", "", "z"},
		{"POST", "/:removeFromGroups", `{"groups":[]}`, 400, "", "", "z"},
		{"POST", "/:removeFromGroups", `{"groups":"z"}`, 400, "", "", "z"},
		{"POST", "/:addToGroups", `{"groups":["x"],"filter":"("}`, 400, "", "", "z"},
	} {
		a.AzureAPI(step.method, step.path, jsonType, step.body).Expect(t, step.status)
		for _, group := range []string{"x", "y", "z"} {
			sendText(t, b, "/groups/"+group+"/:send", group)
		}
		for client, groups := range map[*harness.AzureClient]string{one: step.one, two: step.two, bob: step.bob} {
			expectTexts(t, b, client, strings.Split(groups, "")...)
		}
	}
	expectError(t, call(t, a, http.MethodPut, "/groups/x/connections/absent", http.StatusNotFound), "Error.Connection.NotExisted")
}

func TestAddingAUserIsNotRemembered(t *testing.T) {
	a, b := fresh(t)
	a.Azure(harness.AzureJSON, member("ann"))
	call(t, b, http.MethodPut, "/users/ann/groups/g", http.StatusOK)
	later := a.Azure(harness.AzureJSON, member("ann"))
	sendText(t, b, "/groups/g/:send", "no")
	expectTexts(t, b, later)
}

func TestGrantsAndRevocations(t *testing.T) {
	a, b := fresh(t)
	client := a.Azure(harness.AzureJSON, object{"role": joinRole})
	permission := func(action, id, group string) string {
		return "/permissions/" + action + "/connections/" + id + "?targetName=" + group
	}
	send, join := permission("sendToGroup", client.ID, "g"), permission("joinLeaveGroup", client.ID, "g")

	call(t, b, http.MethodHead, send, http.StatusNotFound)
	call(t, b, http.MethodPut, send, http.StatusOK)
	call(t, b, http.MethodHead, send, http.StatusOK)
	client.SendToGroup("g", "text", "unheard")
	call(t, b, http.MethodPut, permission("sendToGroup", client.ID, "*"), http.StatusOK)
	expectAck(t, client.Request(sendFrame("h", "a grant is no pattern")), "Forbidden")
	call(t, b, http.MethodDelete, send, http.StatusNoContent)
	expectAck(t, client.Request(sendFrame("g", "revoked")), "Forbidden")

	client.Join("g")
	call(t, b, http.MethodDelete, join, http.StatusNoContent)
	call(t, b, http.MethodHead, join, http.StatusNotFound)
	expectAck(t, client.Request(joinFrame("g")), "Forbidden")
	client.Join("h")
	sendText(t, b, "/groups/g/:send", "still a member")
	expectTexts(t, b, client, "still a member")
	call(t, b, http.MethodPut, join, http.StatusOK)
	client.Leave("g")

	absent := permission("sendToGroup", "absent", "g")
	expectError(t, call(t, b, http.MethodPut, absent, http.StatusNotFound), "Info.Connection.NotExisted")
	call(t, b, http.MethodDelete, absent, http.StatusNoContent)
	call(t, b, http.MethodHead, absent, http.StatusNotFound)
	for _, method := range []string{http.MethodPut, http.MethodDelete, http.MethodHead} {
		call(t, b, method, "/permissions/sendToGroup/connections/"+client.ID, http.StatusBadRequest)
		call(t, b, method, permission("fly", client.ID, "g"), http.StatusBadRequest)
	}
}

func TestTooManyGrantsConflict(t *testing.T) {
	a, b := fresh(t)
	var roles []string
	for i := range 999 {
		roles = append(roles, sendRole+"."+strconv.Itoa(i))
	}
	path := "/permissions/sendToGroup/connections/" + a.Azure(harness.AzureJSON, object{"role": roles}).ID + "?targetName="
	call(t, b, http.MethodPut, path+"last", http.StatusOK)
	expectError(t, call(t, b, http.MethodPut, path+"more", http.StatusConflict), "Error.Connection.Conflict")
	call(t, b, http.MethodDelete, path+"0", http.StatusNoContent)
	call(t, b, http.MethodPut, path+"more", http.StatusOK)
}

func TestGeneratedTokenAdmitsAClient(t *testing.T) {
	a, b := fresh(t)
	generate := func(query string) (token string, claims gjson.Result) {
		token = call(t, a, http.MethodPost, "/:generateToken?"+query, http.StatusOK).Get("token").Str
		payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
		if err != nil {
			t.Fatal(err)
		}
		return token, gjson.ParseBytes(payload)
	}
	path := "/client/hubs/" + a.Name + "?access_token="

	token, claims := generate("userId=ann&group=a,b&group=c&role=" + sendRole + "&minutesToExpire=2&clientType=DEFAULT")
	expectEqual(t, "lifetime", claims.Get("exp").Int()-claims.Get("iat").Int(), 120)
	socket := b.Dial(t, path+token, offering(harness.AzureJSON))
	socket.Expect("userId", "ann")
	socket.Send(sendFrame("a,b", "hello"))
	socket.Expect("group", "a,b")

	token, claims = generate("clientType=mqtt")
	expectEqual(t, "default lifetime", claims.Get("exp").Int()-claims.Get("iat").Int(), 3600)
	expectEqual(t, "audience", claims.Get("aud").Str, a.URL("/clients/mqtt/hubs/"+a.Name))
	b.Refused(t, path+token, offering()).Expect(t, http.StatusUnauthorized)

	for _, query := range []string{"minutesToExpire=0", "clientType=x", "userId=a%0Ab", "group=%20"} {
		expectError(t, call(t, a, http.MethodPost, "/:generateToken?"+query, http.StatusBadRequest), "Error.BadRequest")
	}
}

func TestOtherProtocolsCanBeSeenAndClosedButNotChanged(t *testing.T) {
	a, b := listed(t, mixed)
	topic, user := unique("topic"), unique("user")
	pusher := a.Pusher()
	pusher.SignIn(`{"id":"` + user + `"}`)
	pusher.Subscribe(topic)
	listing := call(t, b, http.MethodGet, "/groups/"+topic+"/connections", http.StatusOK)
	expectEqual(t, "listing", listing.Get("value").Raw, `[{"connectionId":"`+pusher.ID+`","userId":"`+user+`","protocol":"pusher"}]`)
	for _, path := range []string{"/connections/" + pusher.ID, "/users/" + user, "/groups/" + topic} {
		call(t, b, http.MethodHead, path, http.StatusOK)
	}

	call(t, b, http.MethodPut, "/groups/private-b/connections/"+pusher.ID, http.StatusNotFound)
	call(t, b, http.MethodPut, "/users/"+user+"/groups/private-b", http.StatusNotFound)
	call(t, b, http.MethodPut, "/permissions/sendToGroup/connections/"+pusher.ID+"?targetName=g", http.StatusNotFound)
	b.AzureAPI(http.MethodPost, "/:addToGroups", jsonType, `{"groups":["private-b"],"filter":"userId eq '`+user+`'"}`).Expect(t, http.StatusOK)
	call(t, b, http.MethodDelete, "/connections/"+pusher.ID+"/groups", http.StatusNoContent)
	for _, path := range []string{"/groups/private-b", "/connections/" + pusher.ID, ""} {
		sendText(t, b, path+"/:send?"+filter("userId eq '"+user+"'"), "no")
	}
	sendText(t, b, "/groups/"+topic+"/:send?event=named", "yes")
	pusher.Expect("event", "named", "channel", topic, "data", "yes")

	call(t, b, http.MethodPost, "/groups/"+topic+"/:closeConnections", http.StatusNoContent)
	pusher.AwaitClose()
	call(t, b, http.MethodHead, "/connections/"+pusher.ID, http.StatusNotFound)
}

func TestEmptyGroupNameRemovesAUserFromNothing(t *testing.T) {
	a, b := listed(t, anonymous)
	a.Azure(harness.AzureJSON, harness.AzureUser("unmoved", "kept-by-unmoved"))
	call(t, b, http.MethodDelete, "/users/unmoved/groups/", http.StatusBadRequest)
	call(t, b, http.MethodHead, "/groups/kept-by-unmoved", http.StatusOK)
}
