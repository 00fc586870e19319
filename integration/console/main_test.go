// Package console tests the console and the metrics of running nodes, over HTTP and in a browser.
package console

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tidwall/gjson"

	"manifold/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const openHub = `
pusher: {}
azure: {}
tps: {}
topics: [{match: "news.*", public: true}]
`

// A node refuses a tail, and stops counting connections, once Redis has been silent for a quarter of
// node_timeout. No stall is this long.
const steadyRedis = "redis: {node_timeout: 60s}\n"

var shared = harness.Share(harness.Options{Nodes: 2})

// call sends an operator's request: a POST if it has a body.
func call(t *testing.T, node *harness.Node, path string, body harness.Object) harness.Response {
	t.Helper()
	request := node.Admin().Request(http.MethodGet, path, "", "")
	if body != nil {
		request = node.Admin().Request(http.MethodPost, path, "application/json", harness.JSON(body))
	}
	request.Header.Set("Authorization", "Bearer "+harness.AccessKey)
	return node.Admin().Do(t, request)
}

// await polls the API until the JSON at a gjson path is want, and returns the whole reply.
func await(t *testing.T, node *harness.Node, path, field, want string) gjson.Result {
	t.Helper()
	var reply harness.Response
	harness.Eventually(t, func() error {
		reply = call(t, node, path, nil)
		if got := reply.Get(field).Raw; got != want {
			return fmt.Errorf("%s: %s is %s, want %s, in %s", path, field, got, want, reply)
		}
		return nil
	})
	return gjson.Parse(reply.Body)
}
