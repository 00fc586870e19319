// Package hubs_test makes, changes and deletes hubs at run time, through the built gateway and a real Redis.
package hubs_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"manifold/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const withFileHub = "hubs: {file: {pusher: {}}}\n"

// call sends a request to a node's API, and holds the reply to the API's description. headers holds names and values in turn.
func call(t testing.TB, node *harness.Node, method, path, body string, headers ...string) harness.Response {
	t.Helper()
	sent := request(node, method, path, body, headers...)
	reply := node.Admin().Do(t, sent)
	expectDescribed(t, node, sent, reply)
	return reply
}

func request(node *harness.Node, method, path, body string, headers ...string) *http.Request {
	r := node.Admin().Request(method, "/api/v1/"+path, "application/json", body)
	r.Header.Set("Authorization", "Bearer "+harness.AccessKey)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	return r
}

// appBlock is that of a Pusher app whose credentials follow from its name. more is added to the hub's keys.
func appBlock(name, more string) string {
	return fmt.Sprintf(`{"pusher": {"app_id": "id-%s", "key": "key-%[1]s", "secret": "stored-secret-of-%[1]s"}%s}`, name, more)
}

func create(t testing.TB, node *harness.Node, name string) harness.Response {
	t.Helper()
	return call(t, node, http.MethodPut, "hubs/"+name, appBlock(name, "")).Expect(t, http.StatusCreated)
}

func remove(t testing.TB, node *harness.Node, name string) {
	t.Helper()
	call(t, node, http.MethodDelete, "hubs/"+name, "").Expect(t, http.StatusNoContent)
}

// app returns the hub of appBlock, as a node serves it.
func app(t testing.TB, node *harness.Node, name string) *harness.Hub {
	hub := node.Hub(t, name)
	hub.AppID, hub.Key, hub.Secret = "id-"+name, "key-"+name, "stored-secret-of-"+name
	return hub
}

func delivers(t testing.TB, from, to *harness.Hub) {
	t.Helper()
	client := to.Pusher()
	defer client.Close()
	client.Subscribe("news")
	from.Trigger("news", "hello", "world")
	client.Expect("event", "hello")
}

func storedNames(t testing.TB, node *harness.Node) (names []string) {
	t.Helper()
	for _, name := range call(t, node, http.MethodGet, "hubs?limit=1000", "").Expect(t, http.StatusOK).Get(`hubs.#(source=="api")#.name`).Array() {
		names = append(names, name.String())
	}
	return names
}

func awaitStored(t testing.TB, node *harness.Node, want ...string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if got := storedNames(t, node); !slices.Equal(got, want) {
			return fmt.Errorf("the stored hubs are %v, want %v", got, want)
		}
		return nil
	})
}

// expectClosedForGood expects the one answer to a deletion, whether the client's own node or the one that purges gives it.
func expectClosedForGood(t testing.TB, client *harness.PusherClient) {
	t.Helper()
	if got := client.AwaitClose(); got.Code != 4009 || got.Text != "The hub was deleted." {
		t.Errorf("the client was closed with %+v", got)
	}
}
