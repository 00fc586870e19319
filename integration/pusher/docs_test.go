package pusher_test

import (
	"net"
	"net/http"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
	"manifold/internal/testproc"
)

const (
	page       = "docs/pusher.md"
	pageSecret = "PUSHER_SECRET=the-secret-of-the-manual"
)

// scriptAt returns the page's script that holds text, pointed at address.
func scriptAt(t *testing.T, address, text string) string {
	t.Helper()
	_, port, _ := net.SplitHostPort(address)
	return strings.ReplaceAll(harness.Snippet(t, page, "js", text), "8080", port)
}

func awaitOccupied(t *testing.T, h *harness.Hub, channel string) {
	t.Helper()
	harness.Until(t, "a subscriber", func() bool { return get(h, "/channels/"+channel).Get("occupied").Bool() })
}

func TestManualSetUpDeliversAnEvent(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, harness.Options{Config: harness.Snippet(t, page, "yaml", "client_events"), Env: []string{pageSecret}})
	h := cluster.Nodes[0].Hub(t, "chat")
	_, h.Secret, _ = strings.Cut(pageSecret, "=")
	client := harness.StartScript(t, harness.Script{Source: scriptAt(t, h.Addr, "client.subscribe")})
	awaitOccupied(t, h, "news")
	harness.RunScript(t, harness.Script{Source: scriptAt(t, h.Addr, "server.trigger"), Env: []string{pageSecret}})
	client.AwaitLine("Hello")
}

func TestManualWebhooksArrive(t *testing.T) {
	t.Parallel()
	receiver := harness.NewReceiver(t)
	config := strings.Replace(harness.Snippet(t, page, "yaml", "webhooks"), "https://app.example.com", receiver.URL, 1)
	if !strings.Contains(config, receiver.URL) {
		t.Fatal("the snippet's URL was not replaced")
	}
	cluster := harness.Start(t, harness.Options{Config: config, Env: []string{pageSecret}})
	cluster.Nodes[0].Hub(t, "chat").Pusher().Subscribe("news")
	receiver.Await(t, harness.PusherEvent("channel_occupied", "news"))
}

func TestManualLaravelVariablesServeEcho(t *testing.T) {
	t.Parallel()
	address := testproc.Address(t)
	command := harness.Command(t, "serve")
	command.Env = append(command.Env, strings.Fields(harness.Snippet(t, page, "dotenv", "REVERB_APP_ID"))...)
	command.Env = append(command.Env, "MANIFOLD_LISTEN="+address, "MANIFOLD_ADMIN_LISTEN=off")
	harness.Spawn(t, command)
	h := harness.At(t, address).Hub(t, "app")
	h.AppID, h.Key, h.Secret = "123456", "app-key", "replace-this-secret"
	harness.Eventually(t, func() error {
		_, err := h.Try(h.Request(http.MethodGet, "/up", "", ""))
		return err
	})
	echo := harness.StartScript(t, harness.Script{Source: scriptAt(t, address, "new Echo")})
	awaitOccupied(t, h, "orders")
	h.Trigger("orders", `App\Events\OrderShipped`, `{"text":"Shipped"}`)
	echo.AwaitLine("Shipped")
}
