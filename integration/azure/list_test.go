package azure_test

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
	"golang.org/x/sync/errgroup"

	"manifold/integration/internal/harness"
)

// listAll follows nextLink as the SDKs do, and returns one field of each item and the size of each page.
func listAll(t *testing.T, hub *harness.Hub, path, field string) (values []string, sizes []int) {
	t.Helper()
	page := call(t, hub, http.MethodGet, path, http.StatusOK)
	for {
		items := page.Get("value").Array()
		for _, item := range items {
			values = append(values, item.Get(field).Str)
		}
		sizes = append(sizes, len(items))
		link := page.Get("nextLink")
		if link.Raw == "null" {
			return values, sizes
		}
		next, ok := strings.CutPrefix(link.Str, hub.URL(""))
		if !ok || !strings.Contains(next, "api-version=2024-12-01") {
			t.Fatalf("nextLink is %s", link.Raw)
		}
		request := hub.Request(http.MethodGet, next, "", "")
		request.Header.Set("Authorization", "Bearer "+harness.Token(hub.AccessKey, link.Str, nil))
		page = hub.Do(t, request).Expect(t, http.StatusOK)
	}
}

func expectList(t *testing.T, hub *harness.Hub, path, field string, want []string, wantSizes ...int) {
	t.Helper()
	if got, sizes := listAll(t, hub, path, field); !slices.Equal(got, want) || !slices.Equal(sizes, wantSizes) {
		t.Errorf("%s: got pages of %v with %.200s; want %v with %.200s", path, sizes, harness.JSON(got), wantSizes, harness.JSON(want))
	}
}

// crowd connects clients to both nodes in turn, and returns their sockets and their sorted ids.
func crowd(t *testing.T, hubs []*harness.Hub, count int, claims func(i int) object) (sockets []*harness.Socket, ids []string) {
	t.Helper()
	sockets = make([]*harness.Socket, count)
	var dials errgroup.Group
	dials.SetLimit(16)
	for i := range count {
		dials.Go(func() (err error) {
			hub := hubs[i%len(hubs)]
			if sockets[i], _, err = hub.TryDial(t, hub.AzurePath(claims(i)), offering(harness.AzureJSON)); err == nil {
				t.Cleanup(sockets[i].Drop)
			}
			return err
		})
	}
	if err := dials.Wait(); err != nil {
		t.Fatal(err)
	}
	for _, socket := range sockets {
		ids = append(ids, socket.Expect("event", "connected").Get("connectionId").Str)
	}
	slices.Sort(ids)
	return sockets, ids
}

func TestCrowdIsListedAddedAndClosedExactlyOnce(t *testing.T) {
	a, b := fresh(t)
	hubs := []*harness.Hub{a, b}
	members, ids := crowd(t, hubs, 450, func(i int) object { return member(strconv.Itoa(i), "a/b") })
	const path = "/groups/a%2Fb/connections"
	expectList(t, a, path, "connectionId", ids, 200, 200, 50)
	expectList(t, b, path+"?maxpagesize=150", "connectionId", ids, 150, 150, 150)
	expectList(t, a, path+"?maxpagesize=100&top=250", "connectionId", ids[:250], 100, 100, 50)
	expectList(t, a, path+"?top=200", "connectionId", ids[:200], 200)

	// With these, the hub no longer fits one page of the gateway's own queries.
	others, _ := crowd(t, hubs, 600, func(int) object { return nil })
	a.AzureAPI(http.MethodPost, "/:addToGroups", jsonType, `{"groups":["all"]}`).Expect(t, http.StatusOK)
	sendText(t, b, "/groups/all/:send", "hello")
	call(t, b, http.MethodPost, "/:closeConnections", http.StatusNoContent)
	for _, socket := range append(members, others...) {
		socket.Expect("data", "hello")
		socket.Expect("event", "disconnected")
	}
	expectList(t, a, "/connections", "connectionId", nil, 0)
}

func TestHubIsListedByGroupUserAndConnection(t *testing.T) {
	a, b := fresh(t)
	claims := []object{member("ann", "x", "用户"), member("ann", "x", "a/b"), member("bob", "y"), nil}
	_, ids := crowd(t, []*harness.Hub{a, b}, len(claims), func(i int) object { return claims[i] })
	expectList(t, a, "/connections?maxpagesize=3", "connectionId", ids, 3, 1)
	expectList(t, a, "/groups?maxpagesize=2", "group", []string{"a/b", "x", "y", "用户"}, 2, 2)
	expectList(t, b, "/users?maxpagesize=1", "userId", []string{"ann", "bob"}, 1, 1)
	expectList(t, b, "/users/ann/groups?maxpagesize=2", "group", []string{"a/b", "x", "用户"}, 2, 1)
	expectList(t, b, "/users/ann/connections", "userId", []string{"ann", "ann"}, 2)
	for _, path := range []string{"/groups/absent/connections", "/users/absent/groups"} {
		expectEqual(t, path, gjson.Get(call(t, a, http.MethodGet, path, http.StatusOK).Body, "@ugly").Raw, `{"value":[],"nextLink":null}`)
	}
	for _, query := range []string{"maxpagesize=0", "maxpagesize=201", "top=0", "top=x", "continuationToken=!"} {
		expectError(t, call(t, a, http.MethodGet, "/groups/x/connections?"+query, http.StatusBadRequest), "Error.BadRequest")
	}
}
