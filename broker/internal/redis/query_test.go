package redis

import (
	"fmt"
	"testing"

	"manifold/broker/internal/engine"
	"manifold/internal/redistest"
)

func TestOneReadOfConnectionsStopsAtItsBudget(t *testing.T) {
	t.Parallel()
	p := firstPartition(t, redistest.Start(t, redistest.Options{}).URL())
	first, err := p.Apply(t.Context(), &engine.Batch{Serial: 1})
	if err != nil {
		t.Fatal(err)
	}
	batch := engine.Batch{Serial: 2, Epoch: first.Epoch, Seen: engine.Seen{Epoch: first.Epoch}, Ops: []engine.Op{engine.Acquire("node.1", engine.Node{})}}
	for id := range 4 {
		ops := []engine.Op{engine.Open(&engine.Opening{Lease: "node.1"})}
		for topic := range engine.ReadBudget / 2 {
			ops = append(ops, engine.Join(fmt.Sprint(topic), 0))
		}
		for _, op := range ops {
			op.Hub, op.Conn = "chat", fmt.Sprint(id)
			batch.Ops = append(batch.Ops, op)
		}
	}
	batch.Budget = len(batch.Ops)
	if _, err := p.Apply(t.Context(), &batch); err != nil {
		t.Fatal(err)
	}
	got, err := p.Connections(t.Context(), "chat", engine.HubAudience, engine.Range{Limit: 1000})
	if err != nil || len(got.Found) != 2 || !got.StoppedEarly {
		t.Errorf("read %d connections; stopped early: %v; %v", len(got.Found), got.StoppedEarly, err)
	}
}
