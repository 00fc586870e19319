package console

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidwall/gjson"
	"go.uber.org/goleak"
	"go.uber.org/zap"

	"manifold/broker"
	"manifold/config"
	"manifold/gateway/internal/client"
	"manifold/gateway/internal/hubstore"
	"manifold/gateway/internal/metrics"
	"manifold/upstream"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	firstKey  = "the-first-access-key-of-these-tests"
	secondKey = "the-second-access-key-of-these-tests"
	address   = "http://127.0.0.1:9601"

	hubsYAML = `
admin: {hosts: [Console.example.com]}
limits: {max_message_bytes: 8KiB}
hubs:
  chat:
    azure: {}
    tps: {}
    pusher: {app_id: "1", key: app-key, secret: app-secret}
    topics: [{match: "whispers.{user}", scopes: [read], client_ids: [web]}]
`
)

// fixture is a console on a broker in memory.
type fixture struct {
	*Console
	t       testing.TB
	current atomic.Pointer[config.Config]
	// handshake is the last request that reached the client listener's handler.
	handshake *http.Request
}

type noStoredHubs struct{}

func (noStoredHubs) Get(string) hubstore.Stored   { return hubstore.Stored{} }
func (noStoredHubs) AwaitReading(context.Context) {}

func newFixture(t testing.TB) *fixture {
	t.Helper()
	f := &fixture{t: t}
	f.useKeys(firstKey, secondKey)
	events := NewEvents(zap.NewNop())
	b, err := broker.New(broker.Options{Observe: events.Observe})
	if err != nil {
		t.Fatal(err)
	}
	f.Console, err = New(Options{
		Config: f.current.Load, Broker: b, Metrics: metrics.New("test"), Journal: &Journal{Events: events},
		Registry: client.NewRegistry(client.Options{}), Draining: func() bool { return false }, Webhooks: new(upstream.Client), Stored: noStoredHubs{},
		Clients: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { f.handshake = r }),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		f.Close()
		_ = b.Close(context.Background())
	})
	return f
}

func (f *fixture) configure(yaml string) {
	f.t.Helper()
	cfg, err := config.Parse("test.yaml", []byte(yaml), nil)
	if err != nil {
		f.t.Fatal(err)
	}
	f.current.Store(cfg)
}

func (f *fixture) useKeys(keys ...string) {
	f.t.Helper()
	f.configure("access_keys: [" + strings.Join(keys, ", ") + "]" + hubsYAML)
}

// request builds an operator's request: a POST if it has a body.
func request(path, body string) *http.Request {
	r := httptest.NewRequest(http.MethodGet, address+path, strings.NewReader(body))
	if body != "" {
		r.Method = http.MethodPost
		r.Header.Set("Content-Type", "application/json")
	}
	return as(firstKey, r)
}

func as(credential string, r *http.Request) *http.Request {
	r.Header.Set("Authorization", "Bearer "+credential)
	return r
}

func (f *fixture) serve(r *http.Request) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	f.ServeHTTP(response, r)
	return response
}

func (f *fixture) expect(status int, r *http.Request) gjson.Result {
	f.t.Helper()
	response := f.serve(r)
	if response.Code != status {
		f.t.Fatalf("%s %s: got %d %s, want %d", r.Method, r.URL, response.Code, response.Body, status)
	}
	return gjson.Parse(response.Body.String())
}

func (f *fixture) get(path string) gjson.Result {
	f.t.Helper()
	return f.expect(http.StatusOK, request(path, ""))
}

// object encodes pairs of a key and its value.
func object(pairs ...string) string {
	fields := map[string]string{}
	for i := 0; i < len(pairs); i += 2 {
		fields[pairs[i]] = pairs[i+1]
	}
	data, _ := json.Marshal(fields)
	return string(data)
}

type idleClient struct{}

func (idleClient) Deliver(*broker.Message, uint64) {}
func (idleClient) Changed(*broker.Change)          {}
func (idleClient) Ended(broker.Reason)             {}

func (f *fixture) connect(hub string, spec broker.ConnectionSpec) {
	f.t.Helper()
	if _, err := f.broker.Hub(hub).Connect(f.t.Context(), spec, idleClient{}); err != nil {
		f.t.Fatal(err)
	}
}

func TestEveryFileIsServedWithItsTypeAndThePolicy(t *testing.T) {
	f := newFixture(t)
	for path, want := range map[string]string{
		"/": "text/html", "/app.js": "text/javascript", "/views/tail.js": "text/javascript", "/base.css": "text/css", "/icon.svg": "image/svg+xml",
	} {
		response := f.serve(httptest.NewRequest(http.MethodGet, address+path, nil))
		header := response.Header()
		if response.Code != http.StatusOK || !strings.HasPrefix(header.Get("Content-Type"), want) ||
			!strings.HasPrefix(header.Get("Content-Security-Policy"), "default-src 'none';") {
			t.Errorf("%s: %d %v", path, response.Code, header)
		}
	}
	f.expect(http.StatusNotFound, request("/views/", ""))
}

func TestPagesListEachItemOnce(t *testing.T) {
	f := newFixture(t)
	for i := range 2 * pageSize {
		name := fmt.Sprintf("n%03d", i)
		f.connect("chat", broker.ConnectionSpec{ID: name, Protocol: "azure", User: name, Topics: []string{name}})
	}
	for listing, field := range map[string]string{"topics": "items.#.name", "users": "items", "connections": "items.#.id"} {
		first := f.get("/api/" + listing + "?hub=Chat")
		second := f.get("/api/" + listing + "?hub=chat&after=" + first.Get("next").String())
		names := append(first.Get(field).Array(), second.Get(field).Array()...)
		if len(names) != 2*pageSize || second.Get("next").Exists() {
			t.Fatalf("%s: %d items, then %s", listing, len(names), second.Get("next"))
		}
		for i, name := range names {
			if want := fmt.Sprintf("n%03d", i); name.String() != want {
				t.Errorf("%s: item %d is %s", listing, i, name)
			}
		}
	}
}

func TestListingsHoldNoSecretsAndNotTheConsolesHub(t *testing.T) {
	f := newFixture(t)
	f.connect(ownHub, broker.ConnectionSpec{ID: "link", Protocol: ownHub})
	f.connect("other", broker.ConnectionSpec{ID: "one", Protocol: "azure", Attributes: broker.Attributes{"state": "a-cookie"}})
	hubs, connections := f.get("/api/hubs"), f.get("/api/connections?hub=other")
	if got := hubs.Get("hubs.#.[name,listed,connections]").Raw; got != `[["chat",true,{}],["other",false,{"azure":1}]]` {
		t.Errorf("the hubs are %s", got)
	}
	if connections.Get("items.0.id").String() != "one" {
		t.Errorf("the connections are %s", connections)
	}
	for _, secret := range []string{"a-cookie", "app-secret", firstKey} {
		if strings.Contains(hubs.Raw+connections.Raw+f.get("/api/nodes").Raw, secret) {
			t.Errorf("a listing shows %s", secret)
		}
	}
	for _, path := range []string{"topics", "users", "members", "connections", "tail"} {
		f.expect(http.StatusBadRequest, request("/api/"+path+"?hub=$console", ""))
	}
	f.expect(http.StatusBadRequest, request("/api/disconnect", object("hub", ownHub, "connection", "link")))
}

func TestHubsArePagedAndSearched(t *testing.T) {
	f := newFixture(t)
	f.configure("access_keys: [" + firstKey + "]\nhubs: {bb: {azure: {}}, dd: {azure: {}}, ff: {azure: {}}}")
	for _, hub := range []string{"aa", "cc", "dd", "ed"} {
		f.connect(hub, broker.ConnectionSpec{ID: "one", Protocol: "azure"})
	}
	after := ""
	for _, want := range []string{`[6,["bb","dd"]]`, `[6,["ff","aa"]]`, `[6,["cc","ed"]]`} {
		page := f.get("/api/hubs?limit=2&after=" + after)
		if after = page.Get("next").Str; page.Get("[total,hubs.#.name]").Raw != want {
			t.Errorf("got %s, want %s", page, want)
		}
	}
	if after != "" {
		t.Errorf("the last page points to %s", after)
	}
	for query, want := range map[string]string{"search=D": `[["dd",1],["ed",1]]`, "name=DD": `[["dd",1]]`, "name=unused": `[["unused"]]`} {
		if got := f.get("/api/hubs?" + query).Get("hubs.#.[name,connections.azure]").Raw; got != want {
			t.Errorf("%s finds %s", query, got)
		}
	}
}
