package pusher_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

type limits struct{ channelName, eventName, eventData, channels, batch, userData, userID int }

var (
	smallHub = shared.AddHub("small", `
pusher:
  client_events: true
  limits: {channel_name_bytes: 30, event_name_bytes: 20, event_data_bytes: 100, channels_per_publish: 3, batch_events: 2,
    user_data_bytes: 64, user_id_bytes: 8, presence_members: 2, channels_per_connection: 3}`)
	limitsOf = map[string]limits{
		plain:    {channelName: 200, eventName: 200, eventData: 10240, channels: 100, batch: 10, userData: 2048, userID: 128},
		smallHub: {channelName: 30, eventName: 20, eventData: 100, channels: 3, batch: 2, userData: 64, userID: 8},
	}
)

// padded returns a text of this many bytes between a start and an end.
func padded(start string, size int, end string) string {
	return start + strings.Repeat("x", size-len(start)-len(end)) + end
}

func TestAPILimitsAreExact(t *testing.T) {
	t.Parallel()
	for hub, limit := range limitsOf {
		h, _ := nodes(t, hub)
		exact := func(setting string, size, status int, request func(size int) harness.Response) {
			t.Helper()
			request(size).Expect(t, http.StatusOK)
			expectFailure(t, request(size+1), status, fmt.Sprintf("limits.%s is %d", setting, size))
		}
		exact("channel_name_bytes", limit.channelName, 400, func(size int) harness.Response {
			return post(h, "/events", object{"name": "e", "data": "", "channel": padded("private-", size, "")})
		})
		exact("event_name_bytes", limit.eventName, 400, func(size int) harness.Response {
			return post(h, "/events", object{"name": padded("é", size, ""), "data": "", "channel": "limits"})
		})
		exact("event_data_bytes", limit.eventData, 413, func(size int) harness.Response {
			return post(h, "/events", object{"name": "e", "data": padded("😀", size, ""), "channel": "limits"})
		})
		// Each byte of this data takes six in the body.
		escaped := strings.Repeat("\x01", limit.eventData)
		exact("channels_per_publish", limit.channels, 400, func(size int) harness.Response {
			channels := make([]string, size)
			for i := range channels {
				channels[i] = padded(fmt.Sprint(i), limit.channelName, "")
			}
			return post(h, "/events", object{"name": "e", "data": escaped, "channels": channels})
		})
		exact("batch_events", limit.batch, 400, func(size int) harness.Response {
			batch := make([]object, size)
			for i := range batch {
				batch[i] = object{"name": "e", "data": escaped, "channel": "limits"}
			}
			if size > limit.batch {
				batch[0]["data"] = "" // so that it is not the body's size that is refused
			}
			return post(h, "/batch_events", object{"batch": batch})
		})
	}
	h, _ := nodes(t, smallHub)
	expectFailure(t, post(h, "/events", object{"padding": padded("", 10_000, "")}), 413, "the body is")
}

func TestClientLimitsAreExact(t *testing.T) {
	t.Parallel()
	for hub, limit := range limitsOf {
		a, b := nodes(t, hub)
		channel := padded("private-relay", limit.channelName, "")
		sender, receiver := a.Pusher(), b.Pusher()
		sender.Subscribe(channel)
		sender.Send(a.PusherSubscribe(sender.ID, channel+"x", ""))
		expectRefusal(t, sender, channel+"x", 400, "channel_name_bytes")

		receiver.Subscribe(channel)
		event, data := padded("client-", limit.eventName, ""), strings.Repeat("\x01", limit.eventData)
		sender.Send(object{"event": event + "x", "channel": channel, "data": data})
		expectError(t, sender.Socket, 0, "event_name_bytes")
		sender.Send(object{"event": event, "channel": channel, "data": data + "x"})
		expectError(t, sender.Socket, 0, "event_data_bytes")
		sender.Send(object{"event": event, "channel": channel, "data": data})
		expect(t, receiver, frame{Event: event, Channel: channel, Data: data})

		user := padded("", limit.userID, "")
		sender.Send(a.PusherSubscribe(sender.ID, "presence-limits", `{"user_id":"`+user+`x"}`))
		expectRefusal(t, sender, "presence-limits", 400, "user_id_bytes")
		member := `{"user_id":"` + user + `","user_info":"`
		sender.Send(a.PusherSubscribe(sender.ID, "presence-limits", padded(member, limit.userData+1, `"}`)))
		expectRefusal(t, sender, "presence-limits", 400, "user_data_bytes")
		sender.SubscribeWith("presence-limits", padded(member, limit.userData, `"}`))

		sender.Send(signinFrame(a, sender, `{"id":"`+user+`x"}`))
		expectError(t, sender.Socket, 0, "user_id_bytes")
		identity := `{"id":"` + user + `","user_info":"`
		sender.Send(signinFrame(a, sender, padded(identity, limit.userData+1, `"}`)))
		expectError(t, sender.Socket, 0, "user_data_bytes")
		sender.SignIn(padded(identity, limit.userData, `"}`))
	}
}

func TestFullChannelStillTakesAnotherTab(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, smallHub)
	const channel = "presence-full"
	a.Pusher().SubscribeAs(channel, "ann")
	bob := b.Pusher()
	bob.SubscribeAs(channel, "bob")
	b.Pusher().SubscribeAs(channel, "ann")
	late := a.Pusher()
	late.Send(a.PusherSubscribe(late.ID, channel, `{"user_id":"cat"}`))
	expectRefusal(t, late, channel, 429, "presence_members is 2")
	leave(bob, channel)
	late.SubscribeAs(channel, "cat")
}

func TestChannelsOfAConnectionAreCapped(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, smallHub)
	c := h.Pusher()
	for _, channel := range []string{"one", "two", "three"} {
		c.Subscribe(channel)
	}
	c.Send(subscribeFrame(object{"channel": "four"}))
	expectRefusal(t, c, "four", 429, "channels_per_connection")
	leave(c, "one")
	c.Subscribe("four")
}
