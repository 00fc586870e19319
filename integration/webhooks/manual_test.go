package webhooks

import (
	"net/http"
	"testing"

	"manifold/integration/internal/harness"
	"manifold/internal/testproc"
)

func TestSnippetsOfTheManualRun(t *testing.T) {
	t.Parallel()
	const page, secret = "docs/webhooks.md", "PUSHER_SECRET=the-manuals-pusher-secret"
	serve := func(text string) (*harness.RunningScript, string) {
		address := testproc.Address(t)
		script := harness.StartScript(t, harness.Script{Source: harness.Snippet(t, page, "js", text), Env: []string{"PORT=" + testproc.Port(address), secret}})
		script.Await(t, func() error { return testproc.Listening(address) })
		return script, "http://" + address
	}
	_, eventsURL := serve("WebPubSubEventHandler")
	pusher, pusherURL := serve("pusher.webhook")
	hub := harness.Start(t, harness.Options{
		Config: harness.Snippet(t, page, "yaml", "handlers:"),
		Env:    []string{"EVENTS_BACKEND=" + eventsURL, "PUSHER_BACKEND=" + pusherURL, "ACCESS_KEY=" + harness.AccessKey, secret},
	}).Nodes[0].Hub(t, "chat")
	hub.AccessKey = harness.AccessKey

	if got := hub.Refused(t, hub.AzurePath(nil), jsonClient).Expect(t, http.StatusUnauthorized); got.Body != "sign in first" {
		t.Errorf("got %v", got)
	}
	client := hub.Azure(harness.AzureJSON, harness.Object{"sub": "ann"})
	for _, want := range []string{"event 1 from ann", "event 2 from ann"} {
		raise(t, client, "count", "", true)
		client.Expect("data", want)
	}
	hub.SendToGroup("lobby", "1")
	client.Expect("group", "lobby")
	pusher.AwaitLine("channel_occupied lobby")
}
