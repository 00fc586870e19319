package broker

import (
	"testing"
	"time"

	"manifold/broker/internal/engine"
)

// If the renewal ran without the checkpoint before it, the stored one, still idle, would be carried past
// the unacknowledged message, and a recovery would give that message's number to the next.
func TestAbandoningAConnectionDoesNotCancelItsCheckpoint(t *testing.T) {
	p := &partition{}
	conn := &Connection{partition: p, id: "1", ledger: newLedger("")}
	conn.silence(reasonLetGo)
	p.deliverNumbered(conn, posting{Message: &Message{}, position: 7})
	p.postCheckpoints()
	conn.abandoned.Store(true)

	queued, _ := p.outbox.take(nil, true)
	want := engine.Op{Code: engine.Checkpoint, Conn: "1", Number: 6, Data: "0"}
	if ops := flatten(nil, queued); len(ops) != 1 || ops[0] != want {
		t.Fatalf("sent %+v, want %+v", ops, want)
	}
}

// A socket drops a message that has expired, so its client never acknowledges it.
func TestCheckpointPassesExpiredMessagesUpToTheFirstThatIsOwed(t *testing.T) {
	l, now := newLedger(""), time.Now()
	for i, ttl := range []time.Duration{time.Second, time.Minute, 0, time.Second} {
		l.enter(posting{Message: &Message{Published: now, TTL: ttl}, position: uint64(10 * (i + 1))})
	}
	for _, step := range []struct {
		after time.Duration
		want  checkpoint
	}{
		{time.Second - 1, checkpoint{position: 9}},
		{2 * time.Second, checkpoint{position: 19, sequence: 1}},
		{time.Hour, checkpoint{position: 29, sequence: 2}},
	} {
		if l.settleExpired(now.Add(step.after)); l.checkpoint() != step.want {
			t.Errorf("after %v the checkpoint is %+v, want %+v", step.after, l.checkpoint(), step.want)
		}
	}
	l.settle(1)
	if l.settleExpired(now.Add(time.Hour)); l.checkpoint() != (checkpoint{position: 40, sequence: 4, idle: true}) {
		t.Errorf("with only an expired message left, the checkpoint is %+v", l.checkpoint())
	}
}
