package redis

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"manifold/broker/internal/engine"
)

// tightPartition returns a way to run batches that end as soon as anything is spent.
func tightPartition(t *testing.T) (p *partition, run func(...engine.Op) string) {
	p, _ = openPartition(t, engine.Settings{
		Node: "a", NodeTimeout: time.Minute, LinkTimeout: time.Minute, MaxPublishIDs: 10, PublishIDLife: time.Minute,
	})
	apply := batchRunner(t, p, 1)
	return p, func(ops ...engine.Op) string { return apply(ops...).Statuses }
}

var longHistory = engine.Keep{Rules: 1, HubBytes: 256 << 10, History: engine.KeepHistory{Size: 1000, For: time.Hour}}

func TestOversizeMessageEmptiesALongHistoryAndItsRequestStaysWhole(t *testing.T) {
	t.Parallel()
	p, run := tightPartition(t)
	run(slices.Repeat([]engine.Op{engine.Publish("chat", "tx", "m", longHistory)}, 600)...)
	got := run(engine.Once("chat", "id", 2), engine.Publish("chat", "tx", strings.Repeat("x", 300<<10), longHistory),
		engine.Publish("chat", "ty", "m", longHistory))
	if left := p.client.LLen(t.Context(), p.base+"history:chat:x").Val(); got != "..." || left != 0 {
		t.Errorf("the statuses are %q, and %d messages are left", got, left)
	}
}

func TestLowerSizeGivesRoomBackAtTheNextMessage(t *testing.T) {
	t.Parallel()
	p, run := tightPartition(t)
	run(slices.Repeat([]engine.Op{engine.Publish("chat", "tx", "m", longHistory)}, 600)...)
	shorter := longHistory
	shorter.History.Size = 5
	run(engine.Publish("chat", "tx", "m", shorter))
	if left := p.client.LLen(t.Context(), p.base+"history:chat:x").Val(); left != 5 {
		t.Errorf("%d messages are left", left)
	}
}

func TestPurgeThatIsCutShortLeavesTheTotalRight(t *testing.T) {
	t.Parallel()
	p, run := tightPartition(t)
	for i := range 250 {
		run(engine.Publish("chat", fmt.Sprint("t", i), "m", longHistory))
	}
	if got := run(engine.Purge("chat")); got != string(engine.OverLimit) {
		t.Fatalf("one purge gave %q", got)
	}
	for i := range 250 {
		run(engine.Forget("chat", fmt.Sprint(i), 0))
	}
	if total := p.client.HGet(t.Context(), p.base+"sizes:chat", "total").Val(); total != "0" {
		t.Errorf("the empty hub is charged %q bytes", total)
	}
}
