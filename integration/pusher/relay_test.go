package pusher_test

import (
	"testing"
	"time"
)

func TestClientEventReachesEveryoneElseAsAString(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	const channel = "private-relay"
	sender, receiver := a.Pusher(), b.Pusher()
	sender.SignIn(`{"id":"relay-sender"}`)
	sender.Subscribe(channel)
	receiver.Subscribe(channel)
	for sent, relayed := range map[string]string{
		`,"data":{"n": 9007199254740993}`: `{"n": 9007199254740993}`,
		`,"data":"{\"java\":true}"`:       `{"java":true}`,
		`,"data":"plain text"`:            `plain text`,
		`,"data":[1]`:                     `[1]`,
		`,"data":false`:                   `false`,
		``:                                `null`,
	} {
		sender.Send(`{"event":"client-x","channel":"` + channel + `","user_id":"forged","extra":1` + sent + `}`)
		expect(t, receiver, frame{Event: "client-x", Channel: channel, Data: relayed})
	}
	expectNothingMore(t, a, channel, sender, receiver)
}

func TestForgedUserIDIsReplaced(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	const channel = "presence-forgery"
	sender, otherTab := a.Pusher(), b.Pusher()
	sender.SubscribeWith(channel, `{"user_id":7}`)
	otherTab.SubscribeAs(channel, "7")
	sender.Send(object{"event": "client-x", "channel": channel, "data": "hi", "user_id": "admin"})
	expect(t, otherTab, frame{Event: "client-x", Channel: channel, Data: "hi", UserID: "7"})
}

func TestForbiddenClientEventReachesNobody(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		hub, channel, event string
		subscribed          bool
		text                string
	}{
		{plain, "private-outsider", "client-x", false, "not subscribed"},
		{plain, "public-relay", "client-x", true, "only private and presence"},
		{plain, "private-encrypted-relay", "client-x", true, "encrypted"},
		{plain, "private-unprefixed", "x", true, "start with client-"},
		{plain, "private-newline", "client-x\nX-Header: 1", true, "control"},
		{lenientHub, "private-off", "client-x", true, "client_events"},
	} {
		a, b := nodes(t, test.hub)
		sender, receiver := a.Pusher(), b.Pusher()
		receiver.Subscribe(test.channel)
		if test.subscribed {
			sender.Subscribe(test.channel)
		}
		sender.Send(object{"event": test.event, "channel": test.channel, "data": "{}"})
		expectError(t, sender.Socket, 0, test.text)
		sender.Ping()
		expectNothingMore(t, a, test.channel, receiver)
	}
}

func TestClientEventsOverTheRateGet4301AndAreDropped(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	const channel, sent = "private-rate", 200
	sender, receiver := a.Pusher(), b.Pusher()
	sender.Subscribe(channel)
	receiver.Subscribe(channel)
	start := time.Now()
	for range sent {
		sender.Send(object{"event": "client-x", "channel": channel, "data": ""})
	}
	sender.Send(object{"event": "pusher:ping"})
	sender.Pick("event", "pusher:pong")
	allowed := 10 + int(10*time.Since(start).Seconds())

	a.Trigger(channel, "marker", "")
	relayed := 0
	for receiver.Next().Has("event", "client-x") {
		relayed++
	}
	if relayed < 10 || relayed > allowed || relayed == sent {
		t.Fatalf("%d of %d events were relayed, want 10 to %d", relayed, sent, allowed)
	}
	for range sent - relayed {
		expectError(t, sender.Socket, 4301, "rate limit")
	}
	sender.Expect("event", "marker")
}
