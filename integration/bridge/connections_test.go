package bridge_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"manifold/integration/internal/harness"
)

// members returns the ids and the users of a topic's connections, as Azure's API lists them.
func members(t *testing.T, h *harness.Hub, topic string) (ids, users []string) {
	t.Helper()
	for _, member := range h.AzureAPI(http.MethodGet, "/groups/"+topic+"/connections", "", "").Expect(t, http.StatusOK).Get("value").Array() {
		ids, users = append(ids, member.Get("connectionId").Str), append(users, member.Get("userId").Str)
	}
	slices.Sort(users)
	return ids, users
}

// foreignIDs returns the connection ids of an audience's Pusher and TPS clients.
func (a audience) foreignIDs(t *testing.T) []string {
	t.Helper()
	ids, _ := members(t, a.hub, marker)
	ids = slices.DeleteFunc(ids, func(id string) bool { return id == a.azure.ID })
	if len(ids) != 2 || !slices.Contains(ids, a.pusher.ID) {
		t.Fatalf("the other connections are %q", ids)
	}
	return ids
}

var directHub = addHub("direct")

func TestSendToAllAndToAConnectionReachAzureOnly(t *testing.T) {
	a, b := through(t, directHub)
	all := gather(a, "ann")
	for _, id := range all.foreignIDs(t) {
		azureSend(t, b, "/connections/"+id, "application/json", "1")
	}
	for _, path := range []string{"", "/connections/" + all.azure.ID} {
		azureSend(t, b, path, jsonPayload.contentType, jsonPayload.body)
		all.expectAzure(t, "", "", jsonPayload)
	}
	all.expectNothingElse()
}

var existenceHub = addHub("existence")

func TestExistenceAndListingCoverEveryProtocol(t *testing.T) {
	a, b := through(t, existenceHub)
	paths := []string{"/groups/news.pusher", "/groups/news.tps", "/users/pat", "/users/tom"}
	expectAll := func(want int) {
		t.Helper()
		for _, path := range paths {
			if got := azureStatus(b, http.MethodHead, path); got != want {
				t.Errorf("HEAD %s: %d, want %d", path, got, want)
			}
		}
	}
	expectAll(http.StatusNotFound)

	pusher := a.Pusher()
	pusher.SignIn(`{"id":"pat"}`)
	pusher.Subscribe("news.pusher")
	pusher.Subscribe("news.a")
	a.TPS().Listen(a.TPSToken(harness.Object{"sub": "tom"}), "news.tps", "news.a")
	a.Azure(harness.AzureJSON, harness.AzureUser("ann", "news.a"))
	ids, users := members(t, b, "news.a")
	if !slices.Equal(users, []string{"ann", "pat", "tom"}) {
		t.Errorf("the users are %q", users)
	}
	for _, id := range ids {
		paths = append(paths, "/connections/"+id)
	}
	expectAll(http.StatusOK)
}

var closeHub = addHub("close")

func TestCloseCoversEveryProtocol(t *testing.T) {
	a, b := through(t, closeHub)
	for _, scope := range []string{"", "/groups/news.a", "/users/ann", "each"} {
		all := gather(a, "ann", "news.a")
		if scope != "each" {
			b.AzureAPI(http.MethodPost, scope+"/:closeConnections", "", "").Expect(t, http.StatusNoContent)
		} else {
			for _, id := range append(all.foreignIDs(t), all.azure.ID) {
				b.AzureAPI(http.MethodDelete, "/connections/"+id, "", "").Expect(t, http.StatusNoContent)
			}
		}
		all.azure.ExpectClose(1000)
		all.tps.ExpectClose(1000)
		all.pusher.ExpectClose(4009)
	}
}

var addsHub = addHub("adds")

func TestAddsAndGrantsApplyToAzureOnly(t *testing.T) {
	a, b := through(t, addsHub)
	all := gather(a, "ann")
	for _, id := range append(all.foreignIDs(t), all.azure.ID) {
		want := http.StatusNotFound
		if id == all.azure.ID {
			want = http.StatusOK
		}
		for _, path := range []string{
			"/groups/whispers.bob/connections/" + id,
			"/permissions/joinLeaveGroup/connections/" + id + "?targetName=whispers.eve",
		} {
			if got := azureStatus(b, http.MethodPut, path); got != want {
				t.Errorf("PUT %s: %d, want %d", path, got, want)
			}
		}
	}
	b.AzureAPI(http.MethodPut, "/users/ann/groups/whispers.cat", "", "").Expect(t, http.StatusOK)
	b.AzureAPI(http.MethodPost, "/:addToGroups", "application/json", `{"groups":["whispers.dan"]}`).Expect(t, http.StatusOK)
	all.azure.Join("whispers.eve")
	expectListen(t, all.tps, "ERR_BADAUTH", a.TPSToken(harness.Object{"sub": "ann"}), "whispers.eve")
	expectUnsignedRefused(all.pusher, "whispers.eve")

	for _, topic := range []string{"whispers.bob", "whispers.cat", "whispers.dan", "whispers.eve"} {
		if ids, _ := members(t, b, topic); !slices.Equal(ids, []string{all.azure.ID}) {
			t.Errorf("%s holds %q", topic, ids)
		}
		b.Publish(topic, "1")
		all.azure.Expect("group", topic)
	}
	all.expectNothingElse()
}

var (
	backend  = harness.NewReceiver(nil)
	replyHub = shared.AddHub("reply", allProtocols+rules+"handlers: [{url: '"+backend.URL+"/{event}', system_events: [connect]}]")
)

func TestConnectReplyAppliesToAzureOnly(t *testing.T) {
	a, b := through(t, replyHub)
	backend.Handle("POST /connect", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"userId":"root","roles":["webpubsub.joinLeaveGroup.whispers.bob"],"groups":["whispers.root","`+marker+`"]}`)
	})
	all := audience{hub: a, pusher: a.Pusher(), tps: a.TPS(), azure: a.Azure(harness.AzureJSON, nil)}
	all.pusher.Subscribe(marker)
	all.tps.Listen("", marker)
	backend.AwaitCount(t, 3, harness.CloudEvent("connect"))

	if _, users := members(t, b, marker); !slices.Equal(users, []string{"", "", "root"}) {
		t.Errorf("the users are %q", users)
	}
	all.azure.Join("whispers.bob")
	expectListen(t, all.tps, "ERR_BADAUTH", "", "whispers.bob")
	expectUnsignedRefused(all.pusher, "whispers.bob")
	b.Publish("whispers.root", "1")
	all.azure.Expect("group", "whispers.root")
	all.expectNothingElse()
}

var identityHub = addHub("identity")

func TestUserIsTheOneSignedInOrTheFirstTokens(t *testing.T) {
	a, b := through(t, identityHub)
	pusher, tps := a.Pusher(), a.TPS()
	expectUsers := func(want ...string) {
		t.Helper()
		if _, users := members(t, b, "news.a"); !slices.Equal(users, want) {
			t.Errorf("the users are %q, want %q", users, want)
		}
	}
	pusher.Subscribe("news.a")
	pusher.SubscribeAs("presence-room", "member")
	tps.Listen("", "news.a")
	expectUsers("", "")

	pusher.SignIn(`{"id":"pat"}`)
	first, second := a.TPSToken(harness.Object{"sub": "tom"}), a.TPSToken(harness.Object{"sub": "tim"})
	expectListen(t, tps, "ERR_BADAUTH", second, "whispers.tom")
	tps.Listen(first, "private-a")
	tps.Listen(second, "whispers.tim")
	expectUsers("pat", "tom")
	// Being tom's connection authorises nothing.
	expectListen(t, tps, "ERR_BADAUTH", second, "whispers.tom")
	expectListen(t, tps, "ERR_BADAUTH", "", "whispers.tom")
}

var presenceHub = addHub("presence")

func TestOnlyPusherSubscribersArePresenceMembers(t *testing.T) {
	a, b := through(t, presenceHub)
	all := gather(a, "ann", "presence-room")
	b.Azure(harness.AzureJSON, harness.AzureUser("azure-user", "presence-room"))
	b.TPS().Listen(b.TPSToken(harness.Object{"sub": "tps-user"}), "presence-room")

	if joined := b.Pusher().SubscribeAs("presence-room", "bob"); !joined.Has("data.@fromstr.presence.ids", `["ann","bob"]`) {
		t.Errorf("got %v", joined)
	}
	all.pusher.Expect("event", "pusher_internal:member_added", "data.@fromstr.user_id", "bob")
	if users := b.PusherAPI(http.MethodGet, "/channels/presence-room/users", nil, ""); users.Get("users.#.id").Raw != `["ann","bob"]` {
		t.Errorf("got %v", users)
	}
	all.expectNothingElse()
}

var removalHub = addHub("removal")

func TestRemovalFromAGroupAppliesToAzureOnly(t *testing.T) {
	a, b := through(t, removalHub)
	c := a.TPS()
	c.Listen(a.TPSToken(harness.Object{"sub": "ann"}), "news.a")
	b.AzureAPI(http.MethodDelete, "/users/ann/groups/news.a", "", "").Expect(t, http.StatusNoContent)
	b.Publish("news.a", "1")
	c.Expect("type", "MESSAGE", "data.topic", "news.a")
}
