package broker

import (
	"testing"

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
