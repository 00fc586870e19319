package pusher_test

import (
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

var sdkHub = shared.AddHub("sdk", "pusher: {client_events: true, subscription_count: true, watchlist: true}")

func TestPusherJSAndTheNodeSDK(t *testing.T) {
	t.Parallel()
	harness.RunScript(t, harness.Script{File: "testdata/pusher-js.js", Hubs: shared.Get(t).Hub(t, sdkHub)})
}

var echoHub = shared.AddHub("echo", "pusher: {client_events: true}")

func TestLaravelEcho(t *testing.T) {
	t.Parallel()
	harness.RunScript(t, harness.Script{File: "testdata/echo.js", Hubs: shared.Get(t).Hub(t, echoHub)})
}

var validatedHub = shared.AddHub("validated", `
pusher: {client_events: true, subscription_count: true, webhooks: [{url: "`+backend.URL+`/validated", batch: true}]}`)

func TestNodeSDKValidatesAllSevenWebhooks(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, validatedHub)
	const channel = "presence-cache-validated"
	a.Pusher().Subscribe("validated")
	c := b.Pusher()
	c.SubscribeAs(channel, "é<&>")
	c.Send(object{"event": "client-x", "channel": channel, "data": "\u2028😀"})
	leave(c, channel)
	backend.Await(t, harness.PusherEvent("subscription_count", "validated"))
	for _, name := range []string{"cache_miss", "channel_occupied", "channel_vacated", "client_event", "member_added", "member_removed"} {
		backend.Await(t, harness.PusherEvent(name, channel))
	}

	var requests []object
	for _, d := range backend.All(isFor(a)) {
		decode[webhook](t, d.Body)
		headers := object{}
		for name := range d.Header {
			headers[strings.ToLower(name)] = d.Header.Get(name)
		}
		requests = append(requests, object{"headers": headers, "rawBody": d.Body})
	}
	script := harness.StartScript(t, harness.Script{File: "testdata/webhooks.js", Hubs: []*harness.Hub{a}, Params: object{"requests": requests}})
	const all = "cache_miss channel_occupied channel_vacated client_event member_added member_removed subscription_count"
	if got := script.AwaitReport("names").Str; got != all {
		t.Errorf("the SDK saw %s", got)
	}
	script.Finish()
}
