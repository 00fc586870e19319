package pusher_test

import (
	"fmt"
	"net/http"
	"testing"

	"manifold/integration/internal/harness"
)

func TestSigninEchoesUserDataWithAStringID(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	for sent, echoed := range map[string]string{
		`{"id":"echo","user_info":{"id":1}}`:            `{"id":"echo","user_info":{"id":1}}`,
		`{"user_info":{"id":1},"id": 9007199254740993}`: `{"user_info":{"id":1},"id": "9007199254740993"}`,
	} {
		c := h.Pusher()
		c.Send(signinFrame(h, c, sent))
		auth := h.PusherAuth(c.ID, "", "user", "", sent)
		expect(t, c, frame{Event: "pusher:signin_success", Data: `{"user_data":` + harness.JSON(echoed) + `,"auth":"` + auth + `"}`})
	}
}

func TestBadSigninIsRefusedAndTheConnectionStays(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	c, other := h.Pusher(), h.Pusher()
	c.Send(signinFrame(h, other, `{"id":"stolen"}`))
	expectError(t, c.Socket, 0, "invalid signature")
	for userData, text := range map[string]string{
		``:                            "not valid JSON",
		`[]`:                          "not a JSON object",
		`{}`:                          "user id is missing",
		`{"id":""}`:                   "user id is missing",
		`{"id":true}`:                 "neither a string nor a number",
		`{"id":"a\nb"}`:               "control",
		`{"id":"a","watchlist":"b"}`:  "not an array",
		`{"id":"a","watchlist":[{}]}`: "neither a string nor a number",
	} {
		c.Send(signinFrame(h, c, userData))
		expectError(t, c.Socket, 0, text)
	}
	c.SignIn(`{"id":"first-user"}`)
	c.Send(signinFrame(h, c, `{"id":"second-user"}`))
	expectError(t, c.Socket, 0, "another user")
	c.SignIn(`{"id":"first-user"}`)
	c.Subscribe("#server-to-user-first-user")
}

func TestUserChannelReachesOnlyThatUser(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	const user, channel = "用户 a:b/c", "#server-to-user-用户 a:b/c"
	here, there, other, anonymous := signedIn(a, user), signedIn(b, user), signedIn(b, "bystander"), b.Pusher()
	for _, c := range []*harness.PusherClient{other, anonymous} {
		c.Send(subscribeFrame(object{"channel": channel}))
		expectRefusal(t, c, channel, 403, "signed in")
	}
	anonymous.Send(subscribeFrame(object{"channel": "#server-to-user-"}))
	expectRefusal(t, anonymous, "#server-to-user-", 403, "signed in")
	here.Send(subscribeFrame(object{"channel": channel}))
	expectError(t, here.Socket, 0, "Existing subscription")

	a.Trigger(channel, "notice", "1")
	expect(t, here, frame{Event: "notice", Channel: channel, Data: "1"})
	expect(t, there, frame{Event: "notice", Channel: channel, Data: "1"})
	expectNothingMore(t, a, "#server-to-user-bystander", other)

	there.Subscribe("after-user-channel")
	leave(there, channel)
	expectNothingMore(t, a, channel, here)
	expectNothingMore(t, a, "after-user-channel", there)
}

func TestTerminateClosesTheUsersConnectionsEverywhere(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, mixedHub)
	const user = "a b/é"
	here, there, other := signedIn(a, user), signedIn(b, user), signedIn(b, "spared")
	member := b.Pusher()
	member.SubscribeAs("presence-terminate", user)
	azure := b.Azure(harness.AzureJSON, harness.AzureUser(user))
	tps := b.TPS()
	tps.Listen(b.TPSToken(object{"sub": user}), "members.terminate")

	expectReply[struct{}](t, post(a, "/users/"+user+"/terminate_connections", object{}), `{}`)
	expectFarewell(t, here.Socket, 4009, "terminated")
	expectFarewell(t, there.Socket, 4009, "terminated")
	azure.Expect("event", "disconnected")
	azure.AwaitClose()
	tps.AwaitClose()
	other.Ping()
	member.Ping()

	signedIn(a, user).Ping()
	expectReply[struct{}](t, post(a, "/users/nobody/terminate_connections", object{}), `{}`)
}

func watched(events string) frame {
	return frame{Event: "pusher_internal:watchlist_events", Data: `{"events":[` + events + `]}`}
}

func TestWatchlistFollowsUsersAcrossNodes(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	early := signedIn(b, "watched-early")
	watcher := a.Pusher()
	watcher.SignIn(`{"id":"watcher","watchlist":["watched-early",4711,"4711"]}`)
	expect(t, watcher, watched(`{"name":"online","user_ids":["watched-early"]},{"name":"offline","user_ids":["4711"]}`))
	watcher.Subscribe("watching")

	first, second := signedIn(a, "4711"), signedIn(b, "4711")
	expect(t, watcher, watched(`{"name":"online","user_ids":["4711"]}`))
	first.Subscribe("first-tab")
	first.Close()
	harness.Until(t, "the first tab to go", func() bool { return !get(b, "/channels/first-tab").Get("occupied").Bool() })
	expectNothingMore(t, b, "watching", watcher)
	second.Drop()
	expect(t, watcher, watched(`{"name":"offline","user_ids":["4711"]}`))
	early.Close()
	expect(t, watcher, watched(`{"name":"offline","user_ids":["watched-early"]}`))
}

func TestWatchlistOverAHundredGets4302AndKeepsTheFirst(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	users := make([]string, 101)
	for i := range users {
		users[i] = fmt.Sprintf("00000000-0000-4000-8000-%012d", i)
	}
	offline := watched(`{"name":"offline","user_ids":` + harness.JSON(users[:100]) + `}`)
	full := h.Pusher()
	full.SignIn(harness.JSON(object{"id": "full-watcher", "watchlist": users[:100]}))
	expect(t, full, offline)

	over := h.Pusher()
	over.SignIn(harness.JSON(object{"id": "over-watcher", "watchlist": users}))
	expectError(t, over.Socket, 4302, "first 100")
	expect(t, over, offline)
	signedIn(h, users[100])
	signedIn(h, users[99])
	expect(t, over, watched(`{"name":"online","user_ids":["`+users[99]+`"]}`))
}

func TestWatchlistIsOffByDefault(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, lenientHub)
	c := h.Pusher()
	c.SignIn(`{"id":"ann","watchlist":["bob"]}`)
	c.Ping()
}

func TestPythonTerminatesWithoutNamingTheApp(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	c := signedIn(b, "python")
	const path = "/users/python/terminate_connections"
	handSigned{method: http.MethodPost, sentPath: path, signedPath: path, body: "{}"}.send(t, a).Expect(t, http.StatusOK)
	expectFarewell(t, c.Socket, 4009, "terminated")
}
