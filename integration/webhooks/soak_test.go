//go:build soak

package webhooks

import (
	"testing"
	"time"
)

func TestSoakBackendIsDownForAMinute(t *testing.T) {
	elapsed := outage(t, time.Minute, 5*time.Second, 3000)
	t.Logf("6,000 notifications arrived within %s of the backend's return", elapsed.Round(100*time.Millisecond))
}
