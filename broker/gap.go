package broker

import (
	"fmt"

	"go.uber.org/zap"

	"manifold/broker/internal/engine"
)

// upset is a way in which a node can lose track of a partition. Its text is what clients are told.
type upset string

const (
	epochEnded  upset = "Redis restarted or failed over, so messages may have been missed."
	logTrimmed  upset = "The node fell behind the message history, so messages may have been missed."
	cutOff      upset = "The node could not reach Redis for too long, so messages may have been missed."
	leaseLapsed upset = "The node was taken for dead, so messages may have been missed."
)

var (
	errAbandoned = fmt.Errorf("%w: the node lost its hold on the connection", ErrUnavailable)
	// reasonLetGo leaves a recoverable connection for its client to resume. It has missed nothing.
	reasonLetGo = Reason{Cause: CauseShutdown, Detail: "The node lost its hold on the connection, which can be recovered."}
)

// enterEpoch takes up the history that the engine now has.
func (p *partition) enterEpoch(reply *engine.Reply) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.epoch != "" {
		p.startOver(epochEnded, 1<<64-1) // Nobody waits for the old epoch any longer.
		if p.relink != nil {
			p.relink()
		}
	}
	p.epoch, p.cursor = reply.Epoch, reply.Position
}

// startOver gives up all of this node's connections in the partition, and goes on from position under
// a new lease. It needs the lock.
func (p *partition) startOver(why upset, position uint64) {
	count := 0
	for _, hub := range p.hubs {
		for _, conn := range hub.connections {
			p.abandon(conn, why)
			count++
		}
	}
	for _, conn := range p.arriving {
		conn.abandoned.Store(true) // The reaping of the lease undoes whatever the engine has done for it.
	}
	p.hubs, p.arriving, p.unsettled = map[string]*localHub{}, map[string]*Connection{}, nil
	p.moveCursor(position)
	if count > 0 {
		p.broker.counters.gaps.Add(1)
		p.log.Warn("closing the partition's connections", zap.String("reason", string(why)), zap.Int("connections", count))
	}
	if !p.leaving {
		p.outbox.post(nil, engine.Op{Code: engine.Resign, Name: p.lease})
		p.acquireLease()
	}
}

func (p *partition) abandon(conn *Connection, why upset) {
	conn.abandoned.Store(true)
	conn.seats = nil
	reason := Reason{Cause: CauseGap, Detail: string(why)}
	resumable := conn.ledger != nil && why == leaseLapsed
	if resumable {
		p.dismiss(conn, reasonLetGo)
	} else {
		p.dismiss(conn, reason)
	}

	// A close that was still in the outbox is cancelled with the connection's other requests.
	if own := *conn.farewell.Load(); own != reasonLetGo {
		reason = own
	} else if resumable {
		return
	}
	// Redis may have lost the connection, even if that is not yet why the node starts over.
	closing := conn.forcedCloseOp(reason)
	closing.Name = engine.Pack(p.epoch, p.lease)
	p.outbox.post(nil, closing)
}

// dismiss ends a connection along with many others, so its client is told when its turn comes.
func (p *partition) dismiss(conn *Connection, reason Reason) {
	if conn.silence(reason) && conn.client != nil {
		p.broker.pacer.add(conn.client, reason)
	}
}
