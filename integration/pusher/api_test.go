package pusher_test

import (
	"fmt"
	"net/http"
	"testing"

	"manifold/integration/internal/harness"
)

// The replies of the API, typed as strictly as a statically typed SDK has them.
type (
	counts struct {
		UserCount         int `json:"user_count"`
		SubscriptionCount int `json:"subscription_count"`
	}
	channelsReply struct {
		Channels map[string]counts `json:"channels"`
	}
	batchReply struct {
		Batch []counts `json:"batch"`
	}
	channelReply struct {
		counts
		Occupied bool `json:"occupied"`
		Cache    *struct {
			Data string `json:"data"`
			TTL  int    `json:"ttl"`
		} `json:"cache"`
	}
	usersReply struct {
		Users []struct {
			ID string `json:"id"`
		} `json:"users"`
	}
	connectionsReply struct {
		Connections int `json:"connections"`
	}
)

var queriedHub = shared.AddHub("queried", "pusher: {}\nazure: {}\ntopics: [{match: news, public: true}]")

func TestQueriesGiveOneAnswerOnEveryNode(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, queriedHub)
	expectReply[channelsReply](t, get(a, "/channels"), `{"channels":{}}`)
	expectReply[usersReply](t, get(a, "/channels/presence-room/users"), `{"users":[]}`)
	for _, h := range []*harness.Hub{a, b} {
		c := h.Pusher()
		c.SubscribeAs("presence-room", "ann")
		c.Subscribe("news")
	}
	signedIn(a, "ann")
	b.Azure(harness.AzureJSON, harness.AzureUser("bob", "news", "only-azure", "no channel", "#general"))

	for _, h := range []*harness.Hub{a, b} {
		expectReply[channelsReply](t, get(h, "/channels"), `{"channels":{"news":{},"only-azure":{},"presence-room":{}}}`)
		expectReply[channelsReply](t, get(h, "/channels", "filter_by_prefix", "presence-", "info", "user_count"),
			`{"channels":{"presence-room":{"user_count":1}}}`)
		expectReply[channelsReply](t, get(h, "/channels", "filter_by_prefix", "ne", "info", "subscription_count"),
			`{"channels":{"news":{"subscription_count":3}}}`)
		expectReply[channelReply](t, get(h, "/channels/news"), `{"occupied":true}`)
		expectReply[channelReply](t, get(h, "/channels/empty", "info", "subscription_count"), `{"occupied":false,"subscription_count":0}`)
		expectReply[channelReply](t, get(h, "/channels/presence-room/stats"), `{"occupied":true,"user_count":1,"subscription_count":2}`)
		expectReply[connectionsReply](t, get(h, "/connections"), `{"connections":3}`)

		expectReply[channelsReply](t, post(h, "/events", object{
			"name": "e", "data": "", "channels": []string{"news", "presence-room", "#server-to-user-ann"}, "info": "user_count,subscription_count",
		}), `{"channels":{"news":{"subscription_count":3},"presence-room":{"user_count":1,"subscription_count":2},"#server-to-user-ann":{}}}`)
		expectReply[batchReply](t, post(h, "/batch_events", object{"batch": []object{
			{"name": "e", "data": "", "channel": "presence-room", "info": "user_count"},
			{"name": "e", "data": "", "channel": "news"},
			{"name": "e", "data": "", "channel": "news", "info": "user_count,subscription_count"},
		}}), `{"batch":[{"user_count":1},{},{"subscription_count":3}]}`)
		expectReply[map[string]string](t, h.Get(t, "/up"), `{"health":"OK"}`)
	}
}

func TestListingHoldsEveryChannelBeyondAPage(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, mixedHub)
	const clients, each = 11, 100
	for i := range clients {
		groups := make([]string, each)
		for j := range groups {
			groups[j] = fmt.Sprint("many.", i*each+j)
		}
		a.Azure(harness.AzureJSON, harness.AzureUser("lister", groups...))
	}
	if listed := get(b, "/channels", "filter_by_prefix", "many.").Get("channels.@keys.#").Int(); listed != clients*each {
		t.Errorf("%d channels are listed, want %d", listed, clients*each)
	}
}

func TestCacheInfoGivesDataAndTimeLeft(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	expectReply[channelReply](t, get(b, "/channels/cache-info", "info", "cache"), `{"occupied":false,"cache":null}`)
	a.Trigger("cache-info", "price", `{"eur":2}`)
	reply := get(b, "/channels/cache-info", "info", "cache").Expect(t, http.StatusOK)
	if cache := decode[channelReply](t, reply.Body).Cache; cache == nil || cache.Data != `{"eur":2}` || cache.TTL < 1700 || cache.TTL > 1800 {
		t.Errorf("got %v", reply)
	}
}

func TestEveryWayToPublishDeliversOnceInOrder(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	c := b.Pusher()
	c.Subscribe("ways-1")
	c.Subscribe("ways-2")
	expectReply[struct{}](t, post(a, "/events", object{
		"name": "many", "data": "", "channels": []string{"ways-1", "ways-2", "ways-1"}, "socket_id": nil,
	}), `{}`)
	expectReply[struct{}](t, post(a, "/batch_events", object{"batch": []object{
		{"name": "first", "data": "1", "channel": "ways-2"}, {"name": "second", "data": "2", "channel": "ways-1"},
	}}), `{}`)
	expectReply[struct{}](t, post(a, "/batch_events", object{"batch": []object{}}), `{}`)
	a.PusherAPI(http.MethodPost, "/events", map[string]string{"name": "query", "data": "a b&c", "channels[]": "ways-1"}, "").Expect(t, http.StatusOK)
	a.PusherAPI(http.MethodPost, "/channels/ways-2/events", map[string]string{"name": "old"}, `{"n":1}`).Expect(t, http.StatusAccepted)
	for _, want := range []frame{
		{Event: "many", Channel: "ways-1"},
		{Event: "many", Channel: "ways-2"},
		{Event: "first", Channel: "ways-2", Data: "1"},
		{Event: "second", Channel: "ways-1", Data: "2"},
		{Event: "query", Channel: "ways-1", Data: "a b&c"},
		{Event: "old", Channel: "ways-2", Data: `{"n":1}`},
	} {
		expect(t, c, want)
	}
}

func TestBadRequestIsExplainedAndPublishesNothing(t *testing.T) {
	t.Parallel()
	a, b := nodes(t, plain)
	c := b.Pusher()
	c.Subscribe("bad")
	const good = `{"name":"e","data":"","channel":"bad"}`
	for _, test := range []struct{ path, body, text string }{
		{"/events", ``, "body is empty"},
		{"/events", `{`, "not valid JSON"},
		{"/events", `null`, "not a JSON object"},
		{"/events", "{\"name\":\"e\",\"data\":\"\xff\",\"channel\":\"bad\"}", "UTF-8"},
		{"/events", `{}`, "names no channel"},
		{"/events", `{"data":"","channel":"bad"}`, "event name is missing"},
		{"/events", `{"name":"e","channel":"bad"}`, "has no data"},
		{"/events", `{"name":"e","data":{},"channel":"bad"}`, "data must be a string"},
		{"/events", `{"name":"e","data":"","channels":"bad"}`, "array of strings"},
		{"/events", `{"name":"e","data":"","channels":["bad",1]}`, "array of strings"},
		{"/events", `{"name":"e","data":"","channels":["bad","a b"]}`, "may hold only"},
		{"/events", `{"name":"e","data":"","channels":["bad","#general"]}`, "may hold only"},
		{"/events", `{"name":"e","data":"","channels":["bad","#server-to-user-"]}`, "user id is missing"},
		{"/events", `{"name":"e","data":"","channels":["bad","private-encrypted-x"]}`, "no other channel"},
		{"/events", `{"name":"pusher:error","data":"","channel":"bad"}`, "reserved"},
		{"/events", `{"name":"pusher_internal:member_added","data":"","channel":"bad"}`, "reserved"},
		{"/events", `{"name":"e","data":"","channel":"bad","socket_id":"1"}`, "socket_id"},
		{"/batch_events", ``, "body is empty"},
		{"/batch_events", `{}`, "must be an array"},
		{"/batch_events", `{"batch":[` + good + `,7]}`, "batch[1]: an event must be a JSON object"},
		{"/batch_events", `{"batch":[` + good + `,{"name":"e","data":""}]}`, "batch[1]: the event names no channel"},
	} {
		expectFailure(t, a.PusherAPI(http.MethodPost, test.path, nil, test.body), 400, test.text)
	}
	query := map[string]string{"name": "e", "data": "\xff", "channels[]": "bad"}
	expectFailure(t, a.PusherAPI(http.MethodPost, "/events", query, ""), 400, "the query's data is not valid UTF-8")
	expectNothingMore(t, a, "bad", c)
}

func TestQueryThatDoesNotFitIsExplained(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	expectFailure(t, get(h, "/channels", "info", "user_count"), 400, "filter_by_prefix=presence-")
	expectFailure(t, get(h, "/channels", "info", "user_count", "filter_by_prefix", "pre"), 400, "presence channels only")
	expectFailure(t, get(h, "/channels/news", "info", "user_count"), 400, "presence channels only")
	expectFailure(t, get(h, "/channels/news", "info", "cache"), 400, "cache channel only")
	expectFailure(t, get(h, "/channels/news", "info", "colour"), 400, `"colour"`)
	expectFailure(t, get(h, "/channels/private-room/users"), 400, "only presence channels")
	expectFailure(t, get(h, "/channels/a b"), 400, "may hold only")
	expectFailure(t, get(h, "/events"), 405, "POST")
	expectFailure(t, get(h, "/nothing"), 404, "no route")
	expectReply[channelReply](t, get(h, "/channels/users"), `{"occupied":false}`)

	disabled, _ := nodes(t, disabledHub)
	expectFailure(t, get(disabled, "/channels"), 403, "disabled")
	h.AppID = "0"
	expectFailure(t, get(h, "/channels"), 404, "app_id")
}
