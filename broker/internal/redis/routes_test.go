package redis

import (
	"slices"
	"testing"
	"time"

	"manifold/broker/internal/engine"
)

// The broker cannot choose what shares a batch, so this goes to the engine directly.
func TestCopyOfARouteFollowsChangesInItsOwnBatch(t *testing.T) {
	t.Parallel()
	p, server := openPartition(t, engine.Settings{Node: "a", NodeTimeout: time.Minute, LinkTimeout: time.Minute})
	apply := batchRunner(t, p, 0)
	// run returns the nodes whose parcel reaches the batch's end.
	run := func(ops ...engine.Op) (served []string) {
		reply := apply(ops...)
		for node, position := range p.client.HGetAll(t.Context(), p.base+"sent").Val() {
			if position == engine.Decimal(reply.Position) {
				served = append(served, node)
			}
		}
		return slices.Sorted(slices.Values(served))
	}
	on := func(conn string, op engine.Op) engine.Op {
		op.Hub, op.Conn = "chat", conn
		return op
	}
	for _, node := range []string{"b", "c"} {
		run(engine.Acquire(node+".1", engine.Node{}), on(node, engine.Open(&engine.Opening{Lease: node + ".1"})))
	}
	message, elsewhere := engine.Publish("chat", "tx", "", engine.Keep{}), engine.Publish("chat", "ty", "", engine.Keep{})
	for i, step := range []struct {
		ops  []engine.Op
		want []string
	}{
		{[]engine.Op{message, on("b", engine.Join("x", 0)), message}, []string{"a", "b"}},
		{[]engine.Op{elsewhere, message}, []string{"b"}},
		{[]engine.Op{message, on("c", engine.Join("x", 0)), message}, []string{"a", "b", "c"}},
		{[]engine.Op{message, elsewhere}, []string{"b", "c"}},
		{[]engine.Op{on("b", engine.Leave("x"))}, []string{"a", "b"}},
		{[]engine.Op{message}, []string{"c"}},
		{[]engine.Op{on("b", engine.Join("x", 0)), message, on("c", engine.Leave("x")), on("b", engine.Leave("x"))}, []string{"a", "b", "c"}},
		{[]engine.Op{message}, nil},
	} {
		if got := run(step.ops...); !slices.Equal(got, step.want) {
			t.Errorf("step %d reached %v, want %v", i, got, step.want)
		}
	}
	if keys := server.Keys(t, "*:receivers"); len(keys) > 0 {
		t.Errorf("%v outlived the routes", keys)
	}
}
