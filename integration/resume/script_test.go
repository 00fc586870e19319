package resume

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

func TestGatewayServesTheScriptToAnyOrigin(t *testing.T) {
	t.Parallel()
	node := inMemory.Get(t).Nodes[0]
	source, err := os.ReadFile(harness.Root("gateway", "resume-js", "resume.js"))
	if err != nil {
		t.Fatal(err)
	}
	reply := node.Get(t, "/resume.js").Expect(t, http.StatusOK)
	if reply.Body != string(source) || len(reply.Body) >= 2000 {
		t.Errorf("got %d bytes, want the source's %d, and under 2,000", len(reply.Body), len(source))
	}
	if !strings.HasPrefix(reply.Header.Get("Content-Type"), "text/javascript") || reply.Header.Get("Access-Control-Allow-Origin") != "*" {
		t.Errorf("the headers are %v", reply.Header)
	}
	node.Do(t, node.Request(http.MethodPost, "/resume.js", "", "")).Expect(t, http.StatusMethodNotAllowed)
}

func TestScriptInstallsFromTheRepositoryWithItsTypes(t *testing.T) {
	t.Parallel()
	app := t.TempDir()
	run := func(program string, arguments ...string) {
		t.Helper()
		command := exec.CommandContext(t.Context(), program, arguments...)
		command.Dir, command.Env = app, harness.Environment("npm_config_cache="+t.TempDir(), "npm_config_update_notifier=false")
		if output, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", program, err, output)
		}
	}
	if err := os.CopyFS(app, os.DirFS("testdata/app")); err != nil {
		t.Fatal(err)
	}
	run("npm", "install", "--offline", "--no-audit", "--install-links", harness.Root("gateway", "resume-js"))
	for _, name := range []string{"pusher-js", "laravel-echo"} {
		if err := os.Symlink(harness.Root("node_modules", name), filepath.Join(app, "node_modules", name)); err != nil {
			t.Fatal(err)
		}
	}
	run(harness.Root("node_modules", ".bin", "tsc"))
	run("node", "app.mjs")
}

var scriptHub = addHub("script", "azure: {}")

func TestScriptForgetsChannelsThatWereLeftAndOutlivesAHandlerThatThrows(t *testing.T) {
	t.Parallel()
	harness.RunScript(t, harness.Script{File: "testdata/script.js", Hubs: []*harness.Hub{
		withRedis.Get(t).Hub(t, scriptHub)[0], withRedis.Get(t).Hub(t, offHub)[0],
	}})
}

var positionHub = addHub("position", "")

func TestOwnPositionAndCountSayWhereAReplayBegins(t *testing.T) {
	onBothEngines(t, positionHub, func(t *testing.T, a, b *harness.Hub) {
		subscribe := func(c *client, resume any) {
			c.Send(harness.Object{"event": "pusher:subscribe", "data": harness.Object{"channel": "news", "resume": resume}})
		}
		id := newID()
		first := connect(t, a, id)
		subscribe(first, harness.Object{})
		first.Expect("event", succeeded)
		first.Expect("event", "manifold:position")
		position := first.Expect("event", "manifold:position").Get("data.@fromstr.position").Str
		first.Expect("event", ping)
		first.Send(pong)
		first.roundTrip()
		first.Drop()
		trigger(b, "news", 1, 2, 3)

		second := connect(t, b, id)
		for _, malformed := range []any{"x", harness.Object{"after": 1}, harness.Object{"after": position, "skip": -2}} {
			subscribe(second, malformed)
			if refusal := second.Expect("event", "pusher:error"); !strings.Contains(refusal.Text, "resume must be") {
				t.Errorf("%v got %s", malformed, refusal)
			}
			second.Expect("event", "pusher:subscription_error")
		}
		subscribe(second, harness.Object{"after": position, "skip": 2})
		second.Expect("event", resumed)
		second.Expect("event", succeeded)
		second.Expect("event", "tick", "data", "3")
		second.Expect("event", "manifold:position")
		second.Drop()

		// A position opens nothing for another id.
		stranger := connect(t, b, newID())
		subscribe(stranger, harness.Object{"after": position, "skip": 0})
		stranger.Expect("event", succeeded)
		stranger.Expect("event", "manifold:position")
	})
}

var countHub = addHub("count", "azure: {}")

// A replay from history lacks a message that has expired since the client got it, and a later replay may have one
// that was withheld. Either would shift a count that spanned it.
func TestNoCountSpansAMessageThatAReplayMayTreatDifferently(t *testing.T) {
	onBothEngines(t, countHub, func(t *testing.T, a, b *harness.Hub) {
		const position = "manifold:position"
		subscribe := func(c *client, resume harness.Object) {
			c.Send(harness.Object{"event": "pusher:subscribe", "data": harness.Object{"channel": "news", "resume": resume}})
		}
		id := newID()
		first := connect(t, a, id)
		subscribe(first, harness.Object{})
		first.Expect("event", succeeded)
		first.Expect("event", position)
		first.Expect("event", position)
		first.confirm()
		b.AzureAPI(http.MethodPost, "/groups/news/:send?messageTtlSeconds=300", "application/json", "1").Expect(t, http.StatusAccepted)
		at := first.Expect("event", position, "data.@fromstr.channel", "news", "data.@fromstr.skip", "-1").Get("data.@fromstr.position").Str
		first.Expect("event", "message", "data", "1")
		first.Expect("event", position, "data.@fromstr.position", at, "data.@fromstr.skip", "0")
		first.Drop()

		// This client was cut off between the first position and the message.
		second := connect(t, b, id)
		subscribe(second, harness.Object{"after": at, "skip": -1})
		second.Expect("event", resumed)
		second.Expect("event", succeeded)
		second.Expect("event", position, "data.@fromstr.position", at)
		second.Expect("event", "message", "data", "1")
		second.Expect("event", position, "data.@fromstr.position", at)
		second.Expect("event", position)
		second.Expect("event", position)
		second.Expect("event", ping) // It gets no answer, so no further position comes with a ping.
		b.PusherAPI(http.MethodPost, "/events", nil, harness.JSON(harness.Object{
			"name": "tick", "channel": "news", "data": "2", "socket_id": first.socketID,
		})).Expect(t, http.StatusOK)
		trigger(b, "news", 3)
		second.Expect("event", position)
		second.Expect("event", "tick", "data", "3")
	})
}
