package hubs_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"manifold/integration/internal/harness"
)

func onBothEngines(t *testing.T, test func(t *testing.T, c *harness.Cluster, first, last *harness.Node)) {
	t.Parallel()
	for name, nodes := range map[string]int{"memory": 1, "redis": 2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := harness.Start(t, harness.Options{Nodes: nodes, Config: withFileHub, Secrets: []string{"stored-secret-of-"}})
			test(t, c, c.Nodes[0], c.Nodes[nodes-1])
		})
	}
}

func TestHubIsMadeChangedAndDeletedOnEveryNode(t *testing.T) {
	onBothEngines(t, func(t *testing.T, c *harness.Cluster, first, last *harness.Node) {
		made := create(t, first, "shop")
		delivers(t, app(t, first, "shop"), app(t, last, "shop")) // At once: pusher-js would take a refusal for final.
		line := first.AwaitLog(t, "hub created")
		if line.Get("hub").Str != "shop" || !strings.HasPrefix(line.Get("key").Str, "access_keys[0] ") || !strings.HasPrefix(line.Get("from").Str, "127.0.0.1:") {
			t.Errorf("the change was logged as %s", line)
		}

		read := call(t, last, http.MethodGet, "hubs/SHOP", "").Expect(t, http.StatusOK)
		if read.Get("pusher.secret").Str != "********" || read.Header.Get("ETag") != made.Header.Get("ETag") {
			t.Fatalf("the hub is read as %s", read)
		}
		client, other := app(t, first, "shop").Pusher(), first.Hub(t, "file").Pusher()
		client.Subscribe("news")
		edited := strings.Replace(read.Body, `{"pusher"`, `{"topics": [{"match": "open", "public": true}], "pusher"`, 1)
		call(t, last, http.MethodPut, "hubs/shop", edited, "If-Match", read.Header.Get("ETag")).Expect(t, http.StatusOK)
		client.SkipTo("event", "pusher:subscription_error", "channel", "news")
		client.Subscribe("private-still-signed")
		if keys := c.AwaitLog(t, "hub replaced").Get("keys").Raw; keys != `["topics"]` {
			t.Errorf("the log names the keys %s", keys)
		}
		call(t, first, http.MethodPut, "hubs/shop", read.Body, "If-Match", read.Header.Get("ETag")).Expect(t, http.StatusPreconditionFailed)
		call(t, first, http.MethodPut, "hubs/shop", read.Body, "If-None-Match", "*").Expect(t, http.StatusPreconditionFailed)
		call(t, first, http.MethodDelete, "hubs/shop", "", "If-Match", read.Header.Get("ETag")).Expect(t, http.StatusPreconditionFailed)

		remove(t, last, "shop")
		expectClosedForGood(t, client)
		other.Ping()
		call(t, first, http.MethodGet, "hubs/shop", "").Expect(t, http.StatusNotFound)
		call(t, first, http.MethodDelete, "hubs/shop", "").Expect(t, http.StatusNotFound)
	})
}

func TestDeletedHubLeavesNothingForTheNextOfItsName(t *testing.T) {
	onBothEngines(t, func(t *testing.T, c *harness.Cluster, first, last *harness.Node) {
		block := appBlock("shop", `, "azure": {}, "sse": {}, "topics": [{"match": "**", "public": true}], "history": [{"match": "**"}]`)
		call(t, first, http.MethodPut, "hubs/shop", block).Expect(t, http.StatusCreated)
		hub := app(t, last, "shop")
		delivers(t, hub, hub)
		stream := hub.SSE(hub.SSEPath("news"))
		azure, away := hub.Azure(harness.AzureJSON, nil), hub.Azure(harness.AzureReliable, nil)
		away.Drop()
		hub.Trigger("news", "first", "1")
		position := stream.Next().ID
		hub.Trigger("news", "second", "2")
		for i := range 450 { // More than one step of the purge removes.
			hub.Trigger(fmt.Sprint("cache-", i), "cached", "1")
		}

		remove(t, first, "shop")
		azure.AwaitClose()
		if c.Redis != nil {
			for _, pattern := range []string{"*:history:shop*", "*:retained:shop*", "*:sizes:shop", "*:connection:shop:*"} {
				if left := c.Redis.Keys(t, pattern); len(left) > 0 {
					t.Errorf("Redis still has %v", left)
				}
			}
		}
		call(t, last, http.MethodPut, "hubs/shop", block).Expect(t, http.StatusCreated)
		if page := hub.PusherAPI(http.MethodGet, "/channels/news/history", nil, "").Expect(t, http.StatusOK); page.Get("messages.#").Int() != 0 {
			t.Errorf("the new hub's history is %s", page)
		}
		client := hub.Pusher()
		client.Subscribe("cache-7")
		client.Expect("event", "pusher:cache_miss")
		hub.Trigger("news", "third", "3")
		if block := hub.SSE(hub.SSEPath("news"), "Last-Event-ID", position).Opening; block.Event != "manifold:gap" {
			t.Errorf("a position in the deleted hub gave %+v", block)
		}
	})
}

func TestMistakesAreRefusedAndChangeNothing(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: withFileHub}).Nodes[0]
	create(t, node, "shop")
	for _, test := range []struct {
		method, path, body string
		status             int
		says               string
	}{
		{"PUT", "hubs/a", `{"pusher": {"client_event": true}}`, 400, `unknown key "client_event" (did you mean "client_events"?)`},
		{"PUT", "hubs/a", appBlock("shop", ""), 400, `hubs.a.pusher.key: is already used by the hub "shop"`},
		{"PUT", "hubs/a", appBlock("file", ""), 400, `is already used by the hub "file"`},
		{"PUT", "hubs/a", `{"azure": {}, "azure": {"anonymous": true}}`, 400, "twice"},
		{"PUT", "hubs/a", `{"azure": {}} {}`, 400, "not valid JSON"},
		{"PUT", "hubs/a", "", 400, "not valid JSON"},
		{"PUT", "hubs/shop", "null", 400, "expected a JSON object"},
		{"PUT", "hubs/a", "{\"tps\": {\"validate_url\": \"\xff\"}}", 400, "UTF-8"},
		{"PUT", "hubs/a", `{"azure": {}` + strings.Repeat(" ", 256<<10) + "}", 413, "262144 bytes"},
		{"PUT", "hubs/a?generate=please", `{"azure": {}}`, 400, "true or false"},
		{"PUT", "hubs/$console", `{"azure": {}}`, 400, "starts with a letter"},
		{"PUT", "hubs/a%3Ab", `{"azure": {}}`, 400, "starts with a letter"},
		{"PUT", "hubs/File", `{"azure": {}}`, 409, "only the file can change it"},
		{"DELETE", "hubs/file", "", 409, "only the file can change it"},
		{"GET", "hubs?limit=1001", "", 400, "from 1 to 1000"},
	} {
		if got := call(t, node, test.method, test.path, test.body); got.Status != test.status || !strings.Contains(got.Get("error").Str, test.says) {
			t.Errorf("%s %s %.60s: %s", test.method, test.path, test.body, got)
		}
	}
	if got := call(t, node, "PUT", "hubs/a", `{"tps": {"max_topics": "many"}}`).Get("mistakes.0.path").Str; got != "hubs.a.tps.max_topics" {
		t.Errorf("the mistake is placed at %q", got)
	}
	for _, path := range []string{"hubs", "hubs/shop", "backup"} {
		call(t, node, http.MethodGet, path, "", "Authorization", "").Expect(t, http.StatusUnauthorized)
		call(t, node, http.MethodGet, path, "", "Authorization", "Bearer stored-secret-of-shop").Expect(t, http.StatusUnauthorized)
	}
	call(t, node, http.MethodDelete, "hubs/shop", "", "Origin", "https://elsewhere.example").Expect(t, http.StatusForbidden)
	awaitStored(t, node, "shop")
	if file := call(t, node, http.MethodGet, "hubs/file", "").Expect(t, http.StatusOK); file.Get("pusher.secret").Str != "********" {
		t.Errorf("the file's hub is shown as %s", file)
	}
}

func TestListComesInPages(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: withFileHub}).Nodes[0]
	for _, name := range []string{"d", "b", "g", "a"} {
		create(t, node, name)
	}
	var pages []string
	for after, more := "", true; more; {
		page := call(t, node, http.MethodGet, "hubs?limit=2&after="+after, "").Expect(t, http.StatusOK)
		pages, after, more = append(pages, page.Get("hubs.#.name").Raw), page.Get("next").Str, page.Get("more").Bool()
	}
	if got := strings.Join(pages, " "); got != `["a","b"] ["d","file"] ["g"]` {
		t.Errorf("the pages are %s", got)
	}
}

func TestGeneratedCredentialsAreShownOnceAndRotateWithAnOverlap(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: withFileHub}).Nodes[0]
	credentials := func(reply harness.Response) *harness.Hub {
		hub := node.Hub(t, "shop")
		hub.AppID, hub.Key, hub.Secret = reply.Get("pusher.app_id").Str, reply.Get("pusher.key").Str, reply.Get("pusher.secret").Str
		hub.AccessKey = reply.Get("access_keys.0").Str
		return hub
	}
	old := credentials(call(t, node, http.MethodPut, "hubs/shop?generate=true", `{"pusher": {}}`).Expect(t, http.StatusCreated))
	delivers(t, old, old)
	old.Publish("news", "{}")
	client := old.Pusher()
	again := call(t, node, http.MethodPut, "hubs/shop?generate=true", `{"pusher": {}}`).Expect(t, http.StatusBadRequest)
	if got := again.Get("mistakes.#.path").Raw; got != `["hubs.shop.pusher.app_id","hubs.shop.pusher.key","hubs.shop.pusher.secret","hubs.shop.access_keys"]` {
		t.Errorf("making the hub again gave %s", again.Body)
	}

	rotation := `{"access_keys": ["", "********"], "pusher": {"app_id": "%s", "key": "", "secret": "", "extra_keys": [{"key": "%s", "secret": "********"}]}}`
	reply := call(t, node, http.MethodPut, "hubs/shop?generate=true", fmt.Sprintf(rotation, old.AppID, old.Key)).Expect(t, http.StatusOK)
	fresh := credentials(reply)
	delivers(t, old, fresh)
	delivers(t, fresh, old)
	old.Publish("news", "{}")
	fresh.Publish("news", "{}")
	client.Ping()
	shown := reply.Body + call(t, node, http.MethodGet, "hubs/shop", "").Body + node.Logs()
	for secret, times := range map[string]int{old.Secret: 0, old.AccessKey: 0, fresh.Secret: 1, fresh.AccessKey: 1} {
		if got := strings.Count(shown, secret); got != times {
			t.Errorf("a secret was shown %d times, want %d", got, times)
		}
	}

	withoutKey := fmt.Sprintf(`{"access_keys": ["********1"], "pusher": {"app_id": "%s"}}`, old.AppID)
	call(t, node, http.MethodPut, "hubs/shop?generate=true", withoutKey).Expect(t, http.StatusBadRequest)
	end := `{"access_keys": ["********1"], "pusher": {"app_id": "%s", "key": "%s", "secret": "********"}}`
	call(t, node, http.MethodPut, "hubs/shop", fmt.Sprintf(end, old.AppID, fresh.Key)).Expect(t, http.StatusOK)
	client.ExpectClose(4001)
	delivers(t, fresh, fresh)
	fresh.Publish("news", "{}")
	old.Do(t, old.PublishRequest("news", "", "application/json", "{}")).Expect(t, http.StatusUnauthorized)
}

func TestNodesThatRaceCannotGiveOneKeyToTwoHubs(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Nodes: 3, Config: withFileHub})
	const rounds = 20
	for round := range rounds {
		var racing sync.WaitGroup
		statuses := make([]int, len(c.Nodes))
		for i, node := range c.Nodes {
			racing.Go(func() {
				reply, _ := node.Admin().Try(request(node, http.MethodPut, fmt.Sprintf("hubs/h%d-%d", round, i), appBlock(fmt.Sprint(round), "")))
				statuses[i] = reply.Status
			})
		}
		if racing.Wait(); strings.Count(fmt.Sprint(statuses), "201") != 1 || strings.Count(fmt.Sprint(statuses), "400") != 2 {
			t.Fatalf("the racers got %v", statuses)
		}
	}
	if got := storedNames(t, c.Nodes[0]); len(got) != rounds {
		t.Errorf("the stored hubs are %v", got)
	}
}

func TestReloadKeepsStoredHubsAndMayNotTakeTheirKeys(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: withFileHub}).Nodes[0]
	create(t, node, "shop")
	client := app(t, node, "shop").Pusher()
	node.Reload(t, "hubs: {file: {pusher: {key: key-shop}}}")
	node.AwaitLog(t, "could no longer be served")
	node.Reload(t, "hubs: {other: {pusher: {}}}")
	node.AwaitLog(t, `"reloaded"`)
	client.Ping()
	delivers(t, app(t, node, "shop"), app(t, node, "shop"))
}

func TestHubOfTheFileHidesAStoredOneOfItsName(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: withFileHub}).Nodes[0]
	create(t, node, "shop")
	node.Reload(t, "hubs: {shop: {pusher: {}}}")
	awaitStored(t, node)
	delivers(t, node.Hub(t, "shop"), node.Hub(t, "shop"))
	expectCounts(t, node, 1, 1)
	node.Reload(t, withFileHub)
	awaitStored(t, node, "shop")
	delivers(t, app(t, node, "shop"), app(t, node, "shop"))
	expectCounts(t, node, 1, 0)
}

func TestBlockThatOutgrowsABodyWithItsSecretsIsRefused(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: withFileHub}).Nodes[0]
	long := strings.Repeat("k", 200<<10)
	call(t, node, http.MethodPut, "hubs/a", `{"azure": {}, "access_keys": ["`+long+`"]}`).Expect(t, http.StatusCreated)
	call(t, node, http.MethodPut, "hubs/a", `{"azure": {}, "access_keys": ["********", "2`+long+`"]}`).Expect(t, http.StatusRequestEntityTooLarge)
}

func TestNoHubIsStoredWhileANodeOfTheLastReleaseRemains(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Versions: []harness.Version{harness.Released, harness.Current}, Config: withFileHub})
	node := c.Nodes[1]
	node.AwaitLog(t, "nodes of an earlier release")
	if got := call(t, node, http.MethodPut, "hubs/shop", appBlock("shop", "")); got.Status != 503 || !strings.Contains(got.Body, "finish the upgrade") {
		t.Fatalf("got %s", got)
	}
	c.Nodes[0].Terminate()
	node.AwaitLog(t, "the last node of an earlier release is gone")
	create(t, node, "shop")
}

func TestDeletedHubsWebhooksDoNotReachTheNextOfItsName(t *testing.T) {
	onBothEngines(t, func(t *testing.T, _ *harness.Cluster, node, _ *harness.Node) {
		visit := func(channel string) *harness.Receiver {
			receiver := harness.NewReceiver(t)
			block := strings.Replace(appBlock("shop", ""), `"key"`, fmt.Sprintf(`"webhooks": [{"url": %q}], "key"`, receiver.URL), 1)
			call(t, node, http.MethodPut, "hubs/shop", block).Expect(t, http.StatusCreated)
			client := app(t, node, "shop").Pusher()
			client.Subscribe(channel)
			receiver.Await(t, harness.PusherEvent("channel_occupied", channel))
			client.Close()
			return receiver
		}
		visit("old")
		remove(t, node, "shop")
		next := visit("new")
		next.Await(t, harness.PusherEvent("channel_vacated", "new")) // It is held for as long as the old one was.
		if got := next.All(harness.PusherEvent("channel_vacated", "old")); len(got) > 0 {
			t.Errorf("the next hub's receiver got %s", got[0].Body)
		}
	})
}
