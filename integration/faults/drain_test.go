package faults

import (
	"slices"
	"testing"
	"time"

	"manifold/integration/internal/harness"
)

func TestDrainFailsReadinessFirstAndSpreadsItsCloses(t *testing.T) {
	t.Parallel()
	const drain, each = 15 * time.Second, 20
	const pause = drain / 5
	cluster := start(t, harness.Options{Config: "drain: " + drain.String()})
	node := cluster.Nodes[0]
	hub := node.Hub(t, busyHub)
	var pusher, tps, azure []*harness.Socket
	for range each {
		listener := hub.TPS()
		listener.Listen("", "news")
		pusher, tps = append(pusher, hub.Pusher().Socket), append(tps, listener.Socket)
		azure = append(azure, hub.Azure(harness.AzureJSON, nil).Socket)
	}

	terminated := time.Now()
	node.Terminate()
	lastReady := terminated
	harness.Until(t, "/readyz to fail", func() bool {
		asked := time.Now()
		if node.Ready() != nil {
			return true
		}
		lastReady = asked
		return false
	})
	unready := time.Now()
	hub.Publish("news", `"still serving"`)

	told := map[string][]time.Time{}
	for i := range each {
		told["pusher"] = append(told["pusher"], pusher[i].Expect("event", "pusher:error", "data.code", "4200").At)
		pusher[i].ExpectClose(4200)
		told["tps"] = append(told["tps"], tps[i].Pick("type", "RECONNECT").At)
		tps[i].AwaitClose()
		told["azure"] = append(told["azure"], azure[i].Expect("type", "system", "event", "disconnected").At)
		azure[i].AwaitClose()
	}
	if closed := time.Since(terminated); closed > drain {
		t.Errorf("the last client was closed %v after SIGTERM, want at most %v", closed, drain)
	}
	for protocol, times := range told {
		slices.SortFunc(times, time.Time.Compare)
		first, last := times[0], times[each-1]
		// The pause began between lastReady and unready, and a slow machine can only lengthen it.
		if first.Before(unready) || first.Sub(lastReady) < pause {
			t.Errorf("a %s client was told to go %v after /readyz last passed and %v after it failed, want a pause of %v",
				protocol, first.Sub(lastReady), first.Sub(unready), pause)
		}
		if last.Sub(first) < drain/4 || last.Sub(terminated) > drain {
			t.Errorf("%s clients were told from %v to %v after SIGTERM, want them spread over %v", protocol, first.Sub(terminated), last.Sub(terminated), drain)
		}
	}
	if code := node.Wait(t); code != 0 {
		t.Errorf("exit code %d", code)
	}
}

func TestRollingRestartBehindHAProxyLosesNothing(t *testing.T) {
	t.Parallel()
	cluster := start(t, harness.Options{Nodes: 2, Config: "drain: 6s"})
	balanced := cluster.HAProxy(t).Hub(t, busyHub)
	run := busy(t, balanced, balanced, balanced)
	for _, node := range cluster.Nodes {
		node.Terminate()
		if code := node.Wait(t); code != 0 {
			t.Errorf("exit code %d", code)
		}
		node.Restart(t)
		run.Flow()
	}
	run.AwaitRoom(balanced)
	run.Finish() // any close without its protocol's signal fails here
	expectUnbroken(t, reliableOf(run.Subscribers))
	for _, subscriber := range run.Subscribers {
		if len(subscriber.Sessions)+subscriber.Recoveries < 2 {
			t.Errorf("%s never moved", subscriber.Name())
		}
	}
}
