package sse

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"manifold/integration/internal/harness"
)

// In the page, listen(url) opens source, and notes in seen each message's data and each other event's name.
const pageText = `<!doctype html><script>
function listen(url, options) {
  window.source?.close();
  window.seen = [];
  window.opened = 0;
  window.source = new EventSource(url, options);
  source.onopen = () => opened++;
  source.onmessage = ({ data }) => seen.push(JSON.parse(data).data);
  for (const name of ["manifold:gap", "manifold:close"]) source.addEventListener(name, () => seen.push(name));
}
</script>`

// page is Chromium, on an origin that is not the gateway's.
type page struct {
	t      *testing.T
	script *harness.RunningScript
	steps  int
	// want is what the page's source should have seen so far.
	want []any
}

func openPage(t *testing.T) *page {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, pageText) }))
	t.Cleanup(site.Close)
	p := &page{t: t, script: harness.StartScript(t, harness.Script{
		File: harness.Root("integration", "sse", "testdata", "page.js"), Params: harness.Object{"url": site.URL, "browser": harness.Browser(t)},
	})}
	t.Cleanup(func() {
		p.script.Tell(nil)
		p.script.Finish()
	})
	return p
}

func (p *page) evaluate(expression string) gjson.Result {
	p.t.Helper()
	p.steps++
	name := strconv.Itoa(p.steps)
	p.script.Tell(harness.Object{"name": name, "expression": expression})
	return p.script.AwaitReport(name)
}

func (p *page) await(condition string) {
	p.t.Helper()
	harness.Until(p.t, condition, func() bool { return p.evaluate(condition).Bool() })
}

// listen returns once the page's new source is open.
func (p *page) listen(url, options string) {
	p.t.Helper()
	p.want = nil
	p.evaluate(fmt.Sprintf("listen(%s, %s)", harness.JSON(url), options))
	p.expect()
	p.await("opened > 0")
}

// expect waits until the source has seen these too, and nothing else. It must not have given up.
func (p *page) expect(more ...any) {
	p.t.Helper()
	p.want = append(p.want, more...)
	p.await(fmt.Sprintf("seen.length >= %d || source.readyState === EventSource.CLOSED", len(p.want)))
	got := p.evaluate("seen").Array()
	if !slices.EqualFunc(got, p.want, func(got gjson.Result, want any) bool { return got.String() == fmt.Sprint(want) }) {
		p.t.Fatalf("the page has seen %v, want %v", got, p.want)
	}
}

// publish sends more numbers, and returns them for expect.
func (p *page) publish(hub *harness.Hub, count int, next *int) (sent []any) {
	for range count {
		*next++
		publishNumbers(hub, *next, *next, "a", "b")
		sent = append(sent, *next)
	}
	return sent
}

func TestEventSourceMissesNothingBehindAProxy(t *testing.T) {
	t.Parallel()
	for name, startProxy := range map[string]func(*testing.T, *harness.Cluster) harness.Endpoint{
		"haproxy": func(t *testing.T, c *harness.Cluster) harness.Endpoint { return c.DeployedHAProxy(t) },
		"nginx": func(t *testing.T, c *harness.Cluster) harness.Endpoint {
			nginx, _ := c.Nginx(t)
			return nginx
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// Without a heartbeat in the test's time, nothing could push a message out of a proxy's buffer.
			cluster := harness.Start(t, harness.Options{Nodes: 2, Config: strings.Replace(openHubs, "sse: {}", "sse: {heartbeat: 45s}", 1)})
			proxy, p, next := startProxy(t, cluster).Hub(t, "chat"), openPage(t), 0
			p.listen(proxy.URL(proxy.SSEPath("a", "b")), "{}")
			holder, spare := cluster.Nodes[0], cluster.Nodes[1]
			if streamsOn(t, holder) == 0 {
				holder, spare = spare, holder
			}
			leave := func(end func()) {
				t.Helper()
				survivor := spare.Hub(t, "chat")
				end()
				p.expect(p.publish(survivor, 20, &next)...)
				awaitStreams(t, spare, 1)
				holder.Wait(t)
				p.expect(p.publish(survivor, 1, &next)...)
				holder.Restart(t)
				holder, spare = spare, holder
			}
			t.Log("its node is killed before its first message")
			leave(holder.Kill)
			t.Log("its node is killed with messages on their way")
			leave(func() {
				holder.Freeze()
				p.want = append(p.want, p.publish(spare.Hub(t, "chat"), 5, &next)...)
				holder.Kill()
			})
			t.Log("its node drains")
			leave(holder.Terminate)

			t.Log("for a while the proxy has no node")
			opened := p.evaluate("opened").Int()
			spare.Kill()
			holder.Kill()
			p.await(fmt.Sprintf("opened > %d || source.readyState === EventSource.CLOSED", opened))
			harness.Until(t, "the proxy to give a new client an id", func() bool {
				return proxy.Do(t, proxy.SSERequest(proxy.SSEPath("a"))).Expect(t, http.StatusOK).Body == "id: 0\n\n"
			})
			if got := proxy.Get(t, proxy.SSEPath("a")); got.Status < http.StatusInternalServerError {
				t.Errorf("a client that can read a status got %v", got)
			}
			spare.Restart(t)
			p.expect(p.publish(spare.Hub(t, "chat"), 3, &next)...)
		})
	}
}

func TestPageOfTheManual(t *testing.T) {
	t.Parallel()
	const manual = "docs/sse.md"
	config := strings.Replace(harness.Snippet(t, manual, "yaml", "inbox"), "manifold-development-key-not-a-secret", harness.AccessKey, 1)
	node, p := harness.Start(t, harness.Options{Config: config}).Nodes[0], openPage(t)
	example := strings.ReplaceAll(harness.Snippet(t, manual, "js", "manifold:gap"), "127.0.0.1:8080", node.Addr)
	p.evaluate("{ window.seen = []; console.log = (...words) => seen.push(words.join(' ')); " + example + "; window.source = source; }")
	p.await("source.readyState === EventSource.OPEN")
	node.Hub(t, "chat").Publish("news", `{"text":"hello"}`)
	p.expect("news hello")
	node.Restart(t)
	p.expect("messages were missed: fetch the state again")
}

func TestEventSourceFromAnotherOrigin(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: `
limits: {max_connections: 1}
hubs:
  chat: {sse: {allowed_origins: [127.0.0.1]}, topics: [{match: "*"}]}
  other: {sse: {allowed_origins: [app.example.com]}, topics: [{match: "*", public: true}]}`}).Nodes[0]
	hub, p := node.Hub(t, "chat"), openPage(t)
	path, token := hub.SSEPath("a", forgery), hub.SSEToken(nil)

	t.Log("a full node is tried again, with the id of the first try")
	first := hub.SSE(path + "&access_token=" + token)
	hub.Do(t, hub.PublishRequest(forgery, "", "text/plain", forgery)).Expect(t, http.StatusAccepted)
	p.listen(hub.URL(path+"&access_token="+token+"&last_event_id="+harness.Escape(first.ID)), "{withCredentials: true}")
	first.Drop()
	p.expect(forgery)

	p.evaluate("source.close()")
	awaitStreams(t, node, 0) // Or the next request would find the node full, and be told to try again.
	for _, refused := range []string{path, "/sse/other?topic=a"} {
		p.evaluate("listen(" + harness.JSON(hub.URL(refused)) + ")")
		p.await("source.readyState === EventSource.CLOSED && opened === 0")
	}

	t.Log("headers need a preflight")
	headers := harness.JSON(harness.Object{"Authorization": "Bearer " + token, "Last-Event-ID": "unknown"})
	text := p.evaluate(fmt.Sprintf(`fetch(%s, {headers: %s}).then((reply) => reply.body.pipeThrough(new TextDecoderStream()).getReader().read())`,
		harness.JSON(hub.URL(path)), headers)).Get("value").Str
	if !strings.Contains(text, "event: "+gap) {
		t.Errorf("fetch read %q", text)
	}
}
