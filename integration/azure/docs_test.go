package azure_test

import (
	"testing"

	"manifold/integration/internal/harness"
)

func TestSnippetsOfTheManualRun(t *testing.T) {
	t.Parallel()
	const page = "docs/azure.md"
	environment := []string{"ACCESS_KEY=" + harness.AccessKey}
	cluster := harness.Start(t, harness.Options{Config: harness.Snippet(t, page, "yaml", "access_keys"), Env: environment})
	hub := cluster.Nodes[0].Hub(t, "chat")
	hub.AccessKey = harness.AccessKey
	environment = append(environment, "CONNECTION_STRING="+hub.ConnectionString(), "ENDPOINT="+hub.URL(""))
	run := func(text string) string {
		return harness.RunScript(t, harness.Script{Source: harness.Snippet(t, page, "js", text), Env: environment})
	}

	expectEqual(t, "first message", run("WebPubSubClient"), "lobby hello\n")
	hub.Azure(harness.AzureJSON, member("ann", "hall", "lobby"))
	expectEqual(t, "groups", run("nextLink"), "hall\nlobby\n")
}
