package pusher_test

import (
	"testing"

	"manifold/integration/internal/harness"
)

func memberAdded(channel, data string) frame {
	return frame{Event: "pusher_internal:member_added", Channel: channel, Data: data}
}

func memberRemoved(channel, user string) frame {
	return frame{Event: "pusher_internal:member_removed", Channel: channel, Data: harness.JSON(object{"user_id": user})}
}

// join subscribes with channel_data, and checks the presence that comes back.
func join(t *testing.T, h *harness.Hub, channel, channelData, presence string) *harness.PusherClient {
	t.Helper()
	c := h.Pusher()
	c.Send(h.PusherSubscribe(c.ID, channel, channelData))
	expect(t, c, frame{Event: "pusher_internal:subscription_succeeded", Channel: channel, Data: `{"presence":` + presence + `}`})
	return c
}

func TestNumberAndStringAreOneMemberAcrossNodes(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	const channel, both = "presence-tabs", `{"ids":["7","host"],"hash":{"7":{"tab":1},"host":true},"count":2}`
	host := join(t, a, channel, `{"user_id":"host","user_info":true}`, `{"ids":["host"],"hash":{"host":true},"count":1}`)
	first := join(t, a, channel, `{"user_id":7,"user_info":{"tab":1}}`, both)
	second := join(t, b, channel, `{"user_id":"7","user_info":{"tab":2}}`, both)
	expect(t, host, memberAdded(channel, `{"user_id":"7","user_info":{"tab":1}}`))
	for _, h := range []*harness.Hub{a, b} {
		expectReply[usersReply](t, get(h, "/channels/"+channel+"/users"), `{"users":[{"id":"7"},{"id":"host"}]}`)
		expectReply[channelReply](t, get(h, "/channels/"+channel, "info", "user_count,subscription_count"),
			`{"occupied":true,"user_count":2,"subscription_count":3}`)
	}

	leave(first, channel)
	expectNothingMore(t, b, channel, host, second)
	second.Drop()
	expect(t, host, memberRemoved(channel, "7"))
	expectNothingMore(t, b, channel, host)
}

func TestLargeNumericIDKeepsItsDigits(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	const channel = "presence-digits"
	even := join(t, a, channel, `{"user_id":9007199254740992}`, `{"ids":["9007199254740992"],"hash":{"9007199254740992":null},"count":1}`)
	b.Pusher().SubscribeWith(channel, `{"user_id":9007199254740993,"user_info":{"n":9007199254740993}}`)
	expect(t, even, memberAdded(channel, `{"user_id":"9007199254740993","user_info":{"n":9007199254740993}}`))
}

func TestSecondSubscribeChangesNoMember(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	const channel = "presence-twice"
	twice, other := a.Pusher(), b.Pusher()
	other.SubscribeAs(channel, "other")
	twice.SubscribeAs(channel, "ann")
	expect(t, other, memberAdded(channel, `{"user_id":"ann","user_info":null}`))
	twice.Send(a.PusherSubscribe(twice.ID, channel, `{"user_id":"bob"}`))
	expectError(t, twice.Socket, 0, "Existing subscription")
	expectNothingMore(t, a, channel, twice, other)
	leave(twice, channel)
	expect(t, other, memberRemoved(channel, "ann"))
}

func TestSignedInUserNeedsNoChannelData(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	c := h.Pusher()
	c.SignIn(`{"id":"implied","user_info":{"name":"Ann"}}`)
	if got := c.Subscribe("presence-implied").Get("data").Str; got != `{"presence":{"ids":["implied"],"hash":{"implied":{"name":"Ann"}},"count":1}}` {
		t.Errorf("without channel_data: %s", got)
	}
	if got := c.SubscribeAs("presence-stated", "alias").Get("data").Str; got != `{"presence":{"ids":["alias"],"hash":{"alias":null},"count":1}}` {
		t.Errorf("with channel_data: %s", got)
	}
}
