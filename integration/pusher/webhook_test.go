package pusher_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"manifold/integration/internal/harness"
)

// webhook is a body in Pusher's format, typed as strictly as a statically typed SDK has it.
type webhook struct {
	TimeMs int64          `json:"time_ms"`
	Events []webhookEvent `json:"events"`
}

type webhookEvent struct {
	Name              string `json:"name"`
	Channel           string `json:"channel"`
	UserID            string `json:"user_id"`
	Event             string `json:"event"`
	Data              string `json:"data"`
	SocketID          string `json:"socket_id"`
	SubscriptionCount int    `json:"subscription_count"`
}

var (
	backend   = harness.NewReceiver(nil)
	hookedHub = shared.AddHub("hooked", `
pusher: {client_events: true, webhooks: [{url: "`+backend.URL+`/hooked"}]}
azure: {}
topics: [{match: "**", public: true}]`)
	countedHub = shared.AddHub("counted", `
pusher: {subscription_count: true, webhooks: [{url: "`+backend.URL+`/counted", events: [subscription_count]}]}`)
	flakyHub = shared.AddHub("flaky", `
pusher: {client_events: true, webhooks: [{url: "`+backend.URL+`/flaky", events: [client_event], batch: true}]}`)
)

func isFor(h *harness.Hub) harness.Match {
	return func(d harness.Delivery) bool { return d.URL.Path == "/"+h.Name }
}

// webhooksOf verifies all of a hub's webhooks so far, and returns their events on one channel.
func webhooksOf(t *testing.T, h *harness.Hub, channel string) []webhookEvent {
	t.Helper()
	var events []webhookEvent
	for _, d := range backend.All(isFor(h)) {
		body := decode[webhook](t, d.Body)
		if d.Header.Get("Content-Type") != "application/json" || d.Header.Get("X-Pusher-Key") != h.Key ||
			d.Header.Get("X-Pusher-Signature") != harness.HMAC(h.Secret, d.Body) {
			t.Fatalf("headers %v for %s", d.Header, d.Body)
		}
		if age := d.At.UnixMilli() - body.TimeMs; age < 0 || age > 300_000 || len(body.Events) != 1 {
			t.Fatalf("%s arrived at %d", d.Body, d.At.UnixMilli())
		}
		if body.Events[0].Channel == channel {
			events = append(events, body.Events[0])
		}
	}
	return events
}

// expectWebhooks waits for as many events on a channel as are wanted, and compares them in any order.
func expectWebhooks(t *testing.T, h *harness.Hub, channel string, want ...webhookEvent) {
	t.Helper()
	var got []webhookEvent
	harness.Eventually(t, func() error {
		if got = webhooksOf(t, h, channel); len(got) < len(want) {
			return fmt.Errorf("got %+v, want %+v", got, want)
		}
		return nil
	})
	for i := range want {
		want[i].Channel = channel
	}
	byText := func(a, b webhookEvent) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) }
	slices.SortFunc(got, byText)
	slices.SortFunc(want, byText)
	if !slices.Equal(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

// outwaitHold returns once whatever was held back until now has been released: it vacates a
// channel of its own, and waits to hear of that.
func outwaitHold(t *testing.T, h *harness.Hub) {
	t.Helper()
	c := h.Pusher()
	channel := "hold-" + c.ID
	c.Subscribe(channel)
	leave(c, channel)
	backend.Await(t, harness.PusherEvent("channel_vacated", channel))
}

var (
	occupied = webhookEvent{Name: "channel_occupied"}
	vacated  = webhookEvent{Name: "channel_vacated"}
)

func TestChannelIsOccupiedOnceAndVacatedByTheLast(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, hookedHub)
	first, second := a.Pusher(), b.Pusher()
	first.Subscribe("occupancy")
	second.Subscribe("occupancy")
	leave(first, "occupancy")
	outwaitHold(t, a)
	expectWebhooks(t, a, "occupancy", occupied)
	second.Drop()
	expectWebhooks(t, a, "occupancy", occupied, vacated)
}

func TestReturnOnAnotherNodeRaisesNeitherLeaveNorJoin(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, hookedHub)
	const channel = "presence-return"
	added, removed := webhookEvent{Name: "member_added", UserID: "7"}, webhookEvent{Name: "member_removed", UserID: "7"}
	before, after := a.Pusher(), b.Pusher()
	before.SubscribeWith(channel, `{"user_id":7}`)
	expectWebhooks(t, a, channel, occupied, added)
	before.Drop()
	harness.Until(t, "the channel to be empty", func() bool { return !get(b, "/channels/"+channel).Get("occupied").Bool() })
	after.SubscribeAs(channel, "7")
	outwaitHold(t, a)
	expectWebhooks(t, a, channel, occupied, added)
	after.Close()
	expectWebhooks(t, a, channel, occupied, added, removed, vacated)
}

func TestClientEventAndCacheMissWebhooks(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, hookedHub)
	const channel = "presence-cache-hooks"
	c := b.Pusher()
	c.SubscribeWith(channel, `{"user_id":7}`)
	c.Send(object{"event": "client-x", "channel": channel, "data": object{"n": 1}})
	expectWebhooks(t, a, channel, occupied, webhookEvent{Name: "member_added", UserID: "7"}, webhookEvent{Name: "cache_miss"},
		webhookEvent{Name: "client_event", Event: "client-x", Data: `{"n":1}`, SocketID: c.ID, UserID: "7"})
}

func TestAzureClientOccupiesOnlyWhatIsAChannel(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, hookedHub)
	b.Azure(harness.AzureJSON, harness.AzureUser("ann", "no channel", "by-azure"))
	outwaitHold(t, a)
	expectWebhooks(t, a, "by-azure", occupied)
	expectWebhooks(t, a, "no channel")
}

func TestCountWebhookComesOncePerChangeAndAlone(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, countedHub)
	count := func(n int) webhookEvent { return webhookEvent{Name: "subscription_count", SubscriptionCount: n} }
	a.Pusher().Subscribe("audience")
	second := b.Pusher()
	second.Subscribe("audience")
	leave(second, "audience")
	expectWebhooks(t, a, "audience", count(1), count(2), count(1))
}

var flakyIsUp atomic.Bool

func init() {
	backend.Handle("POST /flaky", func(w http.ResponseWriter, _ *http.Request) {
		if !flakyIsUp.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
}

func TestFailedWebhookIsRetriedInABatch(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, flakyHub)
	flakyIsUp.Store(false)
	c := h.Pusher()
	channel := "private-" + c.ID
	c.Subscribe(channel)
	for _, data := range []string{"1", "2", "3"} {
		c.Send(object{"event": "client-x", "channel": channel, "data": data})
	}
	c.Ping()
	isBatch := func(d harness.Delivery) bool {
		return harness.PusherEvent("client_event", channel)(d) && d.Get("events.#.data").Raw == `["1","2","3"]`
	}
	for _, d := range backend.AwaitCount(t, 2, isBatch) {
		decode[webhook](t, d.Body)
		if d.Header.Get("X-Pusher-Signature") != harness.HMAC(h.Secret, d.Body) {
			t.Errorf("headers %v for %s", d.Header, d.Body)
		}
	}
	flakyIsUp.Store(true)
	c.Send(object{"event": "client-x", "channel": channel, "data": "4"})
	backend.Await(t, harness.PusherEvent("client_event", channel, "data", "4"))
	// What has been accepted is not sent again.
	c.Send(object{"event": "client-x", "channel": channel, "data": "5"})
	if last := backend.Await(t, harness.PusherEvent("client_event", channel, "data", "5")); last.Get("events.#").Int() != 1 {
		t.Errorf("got %s after the receiver came back", last.Body)
	}
}
