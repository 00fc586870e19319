package hubs_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
	"manifold/internal/testproc"
)

func awaitOutput(t *testing.T, process *testproc.Process, text string) {
	t.Helper()
	process.Await(t, func() error {
		if !strings.Contains(process.Output(), text) {
			return fmt.Errorf("the output lacks %q", text)
		}
		return nil
	})
}

func TestOperatorFollowsAStoredHubUntilItIsDeleted(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Nodes: 2, Config: withFileHub})
	here, there := terminal{t, c.Nodes[0]}, terminal{t, c.Nodes[1]}
	block := appBlock("shop", `, "azure": {}, "mqtt": {}, "tps": {}, "sse": {}, "topics": [{"match": "inbox"}]`)
	call(t, here.node, http.MethodPut, "hubs/shop", block).Expect(t, http.StatusCreated)
	awaitStored(t, there.node, "shop")
	hub := app(t, here.node, "shop")
	near, far := hub.Pusher(), app(t, there.node, "shop").Pusher()
	near.Subscribe("private-a")
	user, connection := here.start("", "tail", "shop", "--user", "8"), here.start("", "tail", "shop", "--connection", near.ID)
	tails := []*testproc.Process{user, connection, there.start("", "tail", "shop")}
	for _, tail := range tails {
		awaitOutput(t, tail, "tailing the hub")
	}

	t.Run("an empty id is refused", func(t *testing.T) {
		for _, flag := range []string{"--user", "--connection"} {
			terminal{t, here.node}.expect(2, "", []string{"tail", "shop", flag, ""}, flag+" is empty")
		}
	})

	t.Run("a secret in a path is masked", func(t *testing.T) {
		for _, path := range []string{"/publish/" + harness.AccessKey + "/a", "/publish/shop/" + hub.Secret, "/" + harness.AccessKey} {
			here.node.Do(t, here.node.Request(http.MethodPost, path, "text/plain", "a"))
		}
		here.node.AwaitLog(t, "no such route")
		refusals := here.node.Admin().Request(http.MethodGet, "/api/refusals", "", "")
		refusals.Header.Set("Authorization", "Bearer "+harness.AccessKey)
		for _, shown := range []string{here.node.Logs(), here.node.Admin().Do(t, refusals).Expect(t, http.StatusOK).Body} {
			if lower := strings.ToLower(shown); strings.Contains(lower, strings.ToLower(harness.AccessKey[:16])) ||
				strings.Contains(shown, hub.Secret) || !strings.Contains(shown, `"topic":"********"`) {
				t.Errorf("a secret is not masked in %s", shown)
			}
		}
	})

	t.Run("an expired token is its user's refusal", func(t *testing.T) {
		expired, forger := harness.Object{"sub": "8", "exp": 1}, *hub
		forger.AccessKey = strings.Repeat("f", 32)
		for _, path := range []string{forger.AzurePath(expired), hub.AzurePath(expired), hub.MQTTPath(expired)} {
			upgrade := hub.Request(http.MethodGet, path, "", "")
			upgrade.Header = http.Header{
				"Connection": {"Upgrade"}, "Upgrade": {"websocket"}, "Sec-Websocket-Version": {"13"},
				"Sec-Websocket-Key": {"AAAAAAAAAAAAAAAAAAAAAA=="}, "Sec-Websocket-Protocol": {"mqtt"},
			}
			hub.Do(t, upgrade).Expect(t, http.StatusUnauthorized)
		}
		hub.Do(t, hub.SSERequest(hub.SSEPath("inbox"), "Authorization", "Bearer "+hub.SSEToken(expired))).Expect(t, http.StatusUnauthorized)
		hub.TPS().Request("LISTEN", hub.TPSToken(expired), "inbox")
		for _, protocol := range []string{"azure", "mqtt", "sse", "tps"} {
			awaitOutput(t, user, "protocol="+protocol+" user=8")
		}
		if got := user.Stdout.String(); strings.Count(got, " refusal ") != 4 {
			t.Errorf("a forged token names a user:\n%s", got)
		}
	})

	hub.PusherAPI(http.MethodPost, "/events", nil, `{"name": "e", "channel": "private-a", "data": "1", "socket_id": "`+near.ID+`"}`).Expect(t, http.StatusOK)
	awaitOutput(t, connection, "(not delivered to "+near.ID+": excluded)")

	remove(t, here.node, "shop")
	expectClosedForGood(t, near)
	expectClosedForGood(t, far)
	for _, tail := range tails {
		if code := tail.Wait(t); code != 1 || !strings.Contains(tail.Stderr.String(), "the tail has ended: the hub was deleted") {
			t.Errorf("a tail exited with %d:\n%s", code, tail.Output())
		}
	}
}
