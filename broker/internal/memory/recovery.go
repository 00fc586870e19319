package memory

import (
	"time"

	"manifold/broker/internal/engine"
)

type recovery struct {
	secret   string
	window   time.Duration
	terms    string
	position uint64
	sequence string
	idle     bool
	orphaned bool
}

func (r *recovery) checkpoint(op *engine.Op) {
	r.position, r.sequence, r.idle = uint64(op.Number), op.Data, op.Flags&engine.Idle != 0
}

// fence ends the present owner's term, and with it the carrying forward of an idle checkpoint.
func (p *partition) fence(conn *connection, orphaned bool) {
	kept := conn.recovery
	if kept.idle {
		kept.position = max(kept.position, p.stable)
	}
	kept.idle, kept.orphaned = false, orphaned
	conn.term++
}

func (p *partition) release(conn *connection) {
	p.record(engine.Released, conn.hub.name, "", conn.id, "")
	p.fence(conn, true)
	p.orphans.set(connectionKey{conn.hub.name, conn.id}, p.now.Add(conn.recovery.window))
}

func (p *partition) resume(conn *connection, attempt, _, secret string) engine.Status {
	key, kept := connectionKey{conn.hub.name, conn.id}, conn.recovery
	if kept == nil || kept.secret != secret || (kept.orphaned && !p.orphans.when(key).After(p.now)) {
		return engine.NotFound
	}
	var requested []string
	for _, seat := range conn.seats {
		if seat.flags&engine.Requested != 0 {
			requested = append(requested, seat.topic.name)
		}
	}
	p.orphans.remove(key)
	p.fence(conn, false)
	p.record(engine.Resumed, key.hub, attempt, conn.id, engine.Pack(
		engine.Decimal(conn.term), engine.Decimal(conn.version), engine.Decimal(conn.flags),
		engine.Decimal(kept.position), kept.sequence, kept.terms, p.describe(conn, conn.seats), engine.Pack(requested...)))
	return engine.OK
}
