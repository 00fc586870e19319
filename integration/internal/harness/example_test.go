package harness_test

import (
	"os"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

func TestMessageCrossesNodesAndProtocols(t *testing.T) {
	hubs := harness.Start(t, harness.Options{Nodes: 2, Config: "hubs: {chat: {pusher: {}}}"}).Hub(t, "chat")
	client := hubs[0].Pusher()
	client.Subscribe("news")

	hubs[1].SendToGroup("news", `{"text":"hello"}`)

	client.Expect("event", "message", "data.@fromstr.text", "hello")
}

func TestManualPrintsThatTest(t *testing.T) {
	source, err := os.ReadFile("example_test.go")
	if snippet := harness.Snippet(t, "docs/testing.md", "go", "func Test"); !strings.Contains(string(source), snippet) {
		t.Errorf("this file (%v) lacks:\n%s", err, snippet)
	}
}
