package pusher_test

import (
	"net/http"
	"testing"

	"manifold/integration/internal/harness"
)

var mixedHub = shared.AddHub("mixed", `
pusher: {}
azure: {}
tps: {}
topics: [{match: "open.*", public: true}, {match: "cache-*", public: true}, {match: "members.*"}]`)

func TestOtherPublishersCannotPoseAsTheProtocol(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, mixedHub)
	c := b.Pusher()
	c.Subscribe("open.names")
	for sent, delivered := range map[string]string{"": "message", "price": "price"} {
		a.Do(t, a.PublishRequest("open.names", sent, "text/plain", "hi")).Expect(t, http.StatusAccepted)
		expect(t, c, frame{Event: delivered, Channel: "open.names", Data: "hi"})
	}
	for _, reserved := range []string{"pusher:error", "pusher_internal:member_removed"} {
		a.Do(t, a.PublishRequest("open.names", reserved, "text/plain", "hi")).Expect(t, http.StatusBadRequest)
	}
	expectNothingMore(t, a, "open.names", c)
}

func TestPayloadsThatPushersAPIWouldRefuseStillArrive(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, mixedHub)
	c := b.Pusher()
	c.Subscribe("open.payloads")
	a.Do(t, a.PublishRequest("open.payloads", "", "application/octet-stream", "\x00\xff")).Expect(t, http.StatusAccepted)
	expect(t, c, frame{Event: "message", Channel: "open.payloads", Data: "AP8="})
	large := padded(`"`, 200_000, `"`)
	a.SendToGroup("open.payloads", large)
	expect(t, c, frame{Event: "message", Channel: "open.payloads", Data: large})
}

func TestAzureClientCannotPoseAsTheServerOrEnterAnEncryptedChannel(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, mixedHub)
	const cached, encrypted = "cache-posing", "private-encrypted-posing"
	a.SendToGroup(cached, `"server"`)
	c := b.Pusher()
	c.Subscribe(encrypted)
	c.Subscribe(cached)
	expect(t, c, frame{Event: "message", Channel: cached, Data: `"server"`})

	azure := a.Azure(harness.AzureJSON, object{"sub": "ann", "role": []string{"webpubsub.sendToGroup", "webpubsub.sendToGroup." + encrypted}})
	azure.Request(object{"type": "sendToGroup", "group": encrypted, "dataType": "text", "data": "plain"})
	azure.SendToGroup(cached, "text", "client")
	expect(t, c, frame{Event: "client-message", Channel: cached, Data: "client"})
	if got := get(b, "/channels/"+cached, "info", "cache").Get("cache.data").Str; got != `"server"` {
		t.Errorf("the cache holds %s", got)
	}
}

func TestMessageForAFilteredAudienceIsNotCached(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, mixedHub)
	a.AzureAPI(http.MethodPost, "/groups/cache-filtered/:send?api-version=2024-01-01&filter="+harness.Escape("userId eq 'ann'"),
		"text/plain", "for ann alone").Expect(t, http.StatusAccepted)
	c := b.Pusher()
	c.Subscribe("cache-filtered")
	expect(t, c, frame{Event: "pusher:cache_miss", Channel: "cache-filtered", Data: "{}"})
}

func TestUserChannelIsTheUserAndNoGroup(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, mixedHub)
	const channel = "#server-to-user-bridged"
	c, azure := signedIn(b, "bridged"), b.Azure(harness.AzureJSON, harness.AzureUser("bridged"))
	a.SendToGroup(channel, `"to a group"`)
	a.AzureAPI(http.MethodPost, "/users/bridged/:send?api-version=2024-01-01", "text/plain", "by Azure").Expect(t, http.StatusAccepted)
	a.Trigger(channel, "notice", "by Pusher")
	expect(t, c, frame{Event: "message", Channel: channel, Data: "by Azure"})
	expect(t, c, frame{Event: "notice", Channel: channel, Data: "by Pusher"})
	azure.Expect("from", "server", "data", "by Azure")
	azure.Expect("from", "server", "data", "by Pusher", "event", "notice")
}

func TestUnprefixedChannelNeedsAPublicRuleEvenWithASignature(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, mixedHub)
	c := h.Pusher()
	for _, channel := range []string{"members.secret", "unlisted"} {
		c.Send(subscribeFrame(object{"channel": channel, "auth": h.PusherAuth(c.ID, channel)}))
		expectRefusal(t, c, channel, 403, "not public")
	}
	shared.Get(t).AwaitLog(t, "refused", c.ID, "members.secret", "members.*")
}
