package redis

import (
	"testing"

	"manifold/broker/internal/engine"
	"manifold/config"
	"manifold/internal/redistest"
)

func TestTagsSpreadEvenlyOverAClustersSlots(t *testing.T) {
	const slots = 16384
	cluster := redistest.StartCluster(t, redistest.Options{})
	for index, tag := range tags {
		if slot := cluster.Slot(t, "x:{"+tag+"}:y"); slot*engine.Partitions/slots != index {
			t.Errorf("the tag of partition %d is in slot %d", index, slot)
		}
	}
}

// openPartition returns the first partition of a new Redis.
func openPartition(t *testing.T, settings engine.Settings) (*partition, *redistest.Server) {
	t.Helper()
	server := redistest.Start(t, redistest.Options{})
	shared, err := New(&config.Redis{URL: server.URL(), Prefix: "test"}, settings)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = shared.Close() })
	return shared.partition(0), server
}

// batchRunner takes up the partition's epoch, and returns a function that runs one batch with that budget.
func batchRunner(t *testing.T, p engine.Partition, budget int) func(...engine.Op) engine.Reply {
	batch := engine.Batch{Budget: budget}
	run := func(ops ...engine.Op) engine.Reply {
		batch.Serial, batch.Ops = batch.Serial+1, ops
		reply, err := p.Apply(t.Context(), &batch)
		if err != nil {
			t.Fatal(err)
		}
		batch.Epoch, batch.Seen.Epoch = reply.Epoch, reply.Epoch
		return reply
	}
	run()
	return run
}
