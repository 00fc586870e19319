package redistest_test

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"manifold/internal/redistest"
	"manifold/internal/testproc"
)

func TestRestartKeepsTheAddressAndLosesTheData(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t, redistest.Options{Password: "a secret", Certificate: testproc.NewCertificate(t, "redis")})
	if err := server.Client.Set(t.Context(), "key", 1, 0).Err(); err != nil {
		t.Fatal(err)
	}
	server.Restart(t)
	if keys := server.Keys(t, "*"); len(keys) != 0 {
		t.Errorf("keys after a restart: %v", keys)
	}
}

func TestFailoverPromotesTheReplica(t *testing.T) {
	t.Parallel()
	set := redistest.StartSentinel(t, redistest.Options{}, "")
	replica := set.Replica
	set.Failover(t)
	if err := replica.Client.Set(t.Context(), "key", 1, 0).Err(); err != nil || set.Primary != replica {
		t.Errorf("the replica was not promoted: %v", err)
	}
}

func TestMovedSlotTakesItsKeysAlong(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, redistest.Options{})
	const key = "b" // in the first third of the slots
	if err := cluster.Servers[0].Client.Set(t.Context(), key, "value", 0).Err(); err != nil {
		t.Fatal(err)
	}
	cluster.MoveSlot(t, cluster.Slot(t, key))
	if got, err := cluster.Servers[1].Client.Get(t.Context(), key).Result(); got != "value" {
		t.Errorf("the new owner has %q, %v", got, err)
	}
}

func TestProxyBreaksAndRestoresALink(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t, redistest.Options{})
	faults := map[string]struct {
		apply    func(*redistest.Proxy)
		timesOut bool
	}{
		"cut":     {(*redistest.Proxy).Cut, false},
		"silence": {(*redistest.Proxy).Silence, true},
		"lose":    {(*redistest.Proxy).Lose, true},
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxy := redistest.NewProxy(t, server.Addr)
			client := redis.NewClient(&redis.Options{Addr: proxy.Addr, MaxRetries: -1, ReadTimeout: 2 * time.Second})
			defer client.Close()
			if err := client.Ping(t.Context()).Err(); err != nil {
				t.Fatal(err)
			}
			fault.apply(proxy)
			if err := client.Ping(t.Context()).Err(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) != fault.timesOut {
				t.Errorf("during the fault: %v", err)
			}
			proxy.Restore()
			if err := client.Ping(t.Context()).Err(); err != nil {
				t.Errorf("after the fault: %v", err)
			}
		})
	}
}
