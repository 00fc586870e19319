package cluster

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"manifold/integration/internal/harness"
)

func TestHAProxyTakesAStoppingNodeOutOfRotation(t *testing.T) {
	t.Parallel()
	s := start(t)
	hub := s.hub(t)
	s.gateway[0].Signal(syscall.SIGTERM)
	harness.Until(t, "HAProxy has marked node1 down", func() bool { return strings.Contains(s.haproxy.Output(), "nodes/node1 is DOWN") })
	for range 4 {
		hub.Pusher().Ping()
		hub.Get(t, "/readyz").Expect(t, http.StatusOK)
	}
	if code := s.gateway[0].Wait(t); code != 0 {
		t.Errorf("node1 exited with %d", code)
	}
}
