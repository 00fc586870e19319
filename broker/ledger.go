package broker

import (
	"slices"
	"time"

	"manifold/broker/internal/engine"
)

var reasonOverflow = Reason{Cause: CauseOverflow, Detail: "Too many messages were left unacknowledged."}

// ledger numbers a recoverable connection's messages. It keeps only where the unacknowledged ones are
// in the log, as a recovery reads them from there. The partition's lock guards it, but for its limits.
type ledger struct {
	maxMessages, maxBytes int

	replay    *replay // set from the Resumed record until the client is attached
	unsettled bool    // it is in the partition's list
	stored    checkpoint

	// acknowledged is the number of the message at position. Pending messages take the next numbers.
	acknowledged uint64
	position     uint64
	pending      []pendingMessage
	bytes        int
}

type pendingMessage struct {
	position uint64
	bytes    uint32
	// expires is the first Unix second after its TTL, or 0.
	expires uint32
}

// checkpoint says that the first message for the connection after position has the number sequence+1.
// Any checkpoint that was once true stays true; a later one only spares the client some repeats.
type checkpoint struct {
	position, sequence uint64
	idle               bool
}

func newLedger(terms engine.List) *ledger {
	return &ledger{maxMessages: terms.Int(), maxBytes: terms.Int()}
}

func (l *ledger) exceeded(messages, bytes int) bool {
	return (l.maxMessages > 0 && messages > l.maxMessages) || (l.maxBytes > 0 && bytes > l.maxBytes)
}

// enter gives a message its number, and reports whether it is within the limits.
func (l *ledger) enter(posted posting) (sequence uint64, within bool) {
	message := pendingMessage{position: posted.position, bytes: uint32(len(posted.Data))}
	if posted.TTL > 0 {
		message.expires = uint32(posted.Published.Add(posted.TTL).Unix() + 1)
	}
	l.pending, l.bytes = append(l.pending, message), l.bytes+len(posted.Data)
	return l.acknowledged + uint64(len(l.pending)), !l.exceeded(len(l.pending), l.bytes)
}

// settle takes the oldest pending messages as acknowledged.
func (l *ledger) settle(count int) {
	for _, message := range l.pending[:count] {
		l.position, l.bytes = message.position, l.bytes-int(message.bytes)
	}
	l.acknowledged += uint64(count)
	l.pending = slices.Delete(l.pending, 0, count)
}

// settleExpired gives up the oldest messages that no recovery would send. The client may never have got
// them, and waiting for its acknowledgement would let the checkpoint fall out of the log.
func (l *ledger) settleExpired(now time.Time) {
	count := 0
	for count < len(l.pending) && l.pending[count].expires != 0 && int64(l.pending[count].expires) <= now.Unix() {
		count++
	}
	l.settle(count)
}

func (l *ledger) checkpoint() checkpoint {
	if len(l.pending) == 0 {
		return checkpoint{position: l.position, sequence: l.acknowledged, idle: true}
	}
	return checkpoint{position: l.pending[0].position - 1, sequence: l.acknowledged}
}

// Acknowledge says that the client has all messages through sequence. Stale numbers are ignored, and
// those not yet given out count as the latest.
func (c *Connection) Acknowledge(sequence uint64) {
	l := c.ledger
	if l == nil {
		return
	}
	c.partition.mu.Lock()
	defer c.partition.mu.Unlock()
	if sequence > l.acknowledged {
		l.settle(int(min(sequence-l.acknowledged, uint64(len(l.pending)))))
	}
}

// Detach leaves a recoverable connection to wait out its window for a Resume, on any node. It does not
// wait for the engine, and does nothing after Ended or Close. Any other connection is closed.
func (c *Connection) Detach() {
	l := c.ledger
	if l == nil {
		c.Close(Reason{Cause: CauseDropped})
		return
	}
	c.partition.mu.Lock()
	defer c.partition.mu.Unlock()
	if c.silence(reasonLetGo) {
		c.partition.outbox.post(c, c.checkpointOp(l.checkpoint()), c.own(engine.Op{Code: engine.Release}))
	}
}

func (c *Connection) checkpointOp(at checkpoint) engine.Op {
	op := engine.Op{
		Code: engine.Checkpoint, Hub: c.hub, Conn: c.id, Term: c.term,
		Number: int64(at.position), Data: engine.Decimal(at.sequence),
	}
	if at.idle {
		op.Flags = engine.Idle
	}
	return op
}

// deliverNumbered needs the lock. A connection whose client has gone is still counted for, because it
// may be resumed from a checkpoint that this node vouches for.
func (p *partition) deliverNumbered(conn *Connection, posted posting) {
	if replay := conn.ledger.replay; replay != nil {
		replay.live.add(posted, conn.ledger)
		return
	}
	sequence, within := conn.ledger.enter(posted)
	p.unsettle(conn)
	switch {
	case conn.farewell.Load() != nil:
	case within:
		conn.client.Deliver(posted.Message, sequence)
	default:
		p.expel(conn, reasonOverflow)
	}
}

func (p *partition) unsettle(conn *Connection) {
	if !conn.ledger.unsettled {
		conn.ledger.unsettled, p.unsettled = true, append(p.unsettled, conn)
	}
}

// postCheckpoints queues the checkpoints that have changed. It needs the lock.
func (p *partition) postCheckpoints() {
	var still []*Connection
	now := time.Now()
	for _, conn := range p.unsettled {
		l := conn.ledger
		l.settleExpired(now)
		at := l.checkpoint()
		if at.idle {
			l.pending = nil
		}
		if at != l.stored {
			l.stored = at
			// The renewal that follows relies on this, so abandoning the connection must not cancel it.
			p.outbox.post(nil, conn.checkpointOp(at))
		}
		if l.unsettled = !at.idle && p.holds(conn); l.unsettled {
			still = append(still, conn)
		}
	}
	p.unsettled = still
}

func (p *partition) holds(conn *Connection) bool {
	hub := p.hubs[conn.hub]
	return hub != nil && hub.connections[conn.id] == conn
}
