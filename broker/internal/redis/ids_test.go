package redis

import (
	"testing"
	"time"

	"manifold/broker/internal/engine"
	"manifold/broker/internal/memory"
	"manifold/internal/testproc"
)

// The broker's own limits take minutes to reach, so this goes to both engines directly.
func TestFullHubRefusesNewIDsUntilItsOldOnesExpire(t *testing.T) {
	t.Parallel()
	settings := engine.Settings{
		Node: "node", NodeTimeout: time.Minute, LinkTimeout: time.Minute, PublishIDLife: 3 * time.Second, MaxPublishIDs: 2,
	}
	shared, server := openPartition(t, settings)
	lone := memory.New(settings).Partition(0)
	go func() { _ = lone.Follow(t.Context(), func() {}, func(engine.Parcel) {}) }()

	for name, p := range map[string]engine.Partition{"memory": lone, "redis": shared} {
		apply := batchRunner(t, p, 0)
		run := func(ops ...engine.Op) string { return apply(ops...).Statuses }
		message, began := engine.Publish("chat", "tx", "", engine.Keep{}), time.Now()
		got := run(engine.Once("chat", "a", 0), engine.Once("chat", "b", 0), engine.Once("chat", "c", 1), message,
			engine.Once("chat", "a", 1), message, message, engine.Once("other", "c", 0))
		if got != "..lldd.." {
			t.Errorf("%s: the statuses are %q", name, got)
		}
		for run(engine.Renew(""), engine.Sweep(), engine.Once("chat", "a", 0))[2] != byte(engine.OK) {
			if time.Sleep(20 * time.Millisecond); time.Since(began) > testproc.Patience {
				t.Fatalf("%s: the id never expires", name)
			}
		}
		if kept := time.Since(began); kept < settings.PublishIDLife-time.Millisecond {
			t.Errorf("%s: the id was kept for only %v", name, kept)
		}
	}
	if keys := server.Keys(t, "*:ids:other"); len(keys) > 0 {
		t.Errorf("%v outlived its last id", keys)
	}
}
