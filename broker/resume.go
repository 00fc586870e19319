package broker

import (
	"context"
	"errors"
	"slices"
	"strings"

	"manifold/broker/internal/engine"
)

var reasonForgotten = Reason{Cause: CauseGap, Detail: "The message history no longer holds all that the connection missed."}

// Resume takes over a recoverable connection from whichever node had it, dead or alive. Its former
// client, if any, is told CauseReplaced. attach, which is bound by the rules of a Client's methods,
// supplies the new one. That gets the unacknowledged messages under their old numbers, then live ones.
//
// ErrNotFound is final: the id is unknown, the window is over, too much was missed, or the secret is
// wrong, which alone leaves the connection as it was. After ErrUnavailable the client may try again.
// So may one that is replaced, as the Resume that did it can be an old attempt of its own, come late.
func (h Hub) Resume(ctx context.Context, id, secret string, attach func(*Connection) Client) (*Connection, error) {
	conn := &Connection{partition: h.partition, hub: intern(h.name), id: strings.Clone(id)}
	err := ErrNotFound
	if id != "" {
		err = h.partition.resume(ctx, conn, secret, attach)
	}
	if counters := &h.partition.broker.counters; err == nil {
		counters.recoveries.Add(1)
		return conn, nil
	} else if errors.Is(err, ErrNotFound) {
		counters.failedRecoveries.Add(1)
	}
	return nil, err
}

func (p *partition) resume(ctx context.Context, conn *Connection, secret string, attach func(*Connection) Client) error {
	r := newRequest(engine.Op{Code: engine.Resume, Hub: conn.hub, Conn: conn.id})
	err := p.admit(ctx, conn, r, func(lease string) (key string) {
		p.attempts++
		r.ops[0].Name, r.ops[0].Data = lease+"/"+engine.Decimal(p.attempts), engine.Pack(lease, hashSecret(secret))
		return r.ops[0].Name
	})
	if conn.ledger == nil { // The record has not come, and no longer can.
		return err
	}
	replay := conn.ledger.replay
	if err == nil {
		err = p.replay(ctx, replay, r.reply)
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case errors.Is(err, errForgotten):
		conn.Close(reasonForgotten)
		return ErrNotFound
	case err != nil:
		if conn.silence(reasonLetGo) {
			p.outbox.post(conn, engine.Op{Code: engine.Release, Hub: conn.hub, Conn: conn.id, Term: conn.term})
		}
		return err
	case conn.ledger.exceeded(replay.missed.count+replay.live.count, replay.missed.bytes+replay.live.bytes):
		conn.Close(reasonOverflow)
		return ErrNotFound
	}
	if reason := conn.farewell.Load(); reason != nil && (*reason == reasonLetGo || reason.Cause == CauseReplaced) {
		return errAbandoned
	} else if reason != nil {
		return ErrNotFound
	}

	conn.ledger.replay, conn.client = nil, attach(conn)
	p.unsettle(conn)
	for _, posted := range slices.Backward(replay.missed.postings) {
		p.deliverNumbered(conn, posted)
	}
	for _, posted := range replay.live.postings {
		p.deliverNumbered(conn, posted)
	}
	return nil
}

// takeOver applies a Resumed record that this node asked for. From here on the connection collects
// live messages, while the replayer finds those between its checkpoint and this record.
func (p *partition) takeOver(record *engine.Record) {
	if !strings.HasPrefix(record.Name, p.lease+"/") {
		return
	}
	data := engine.List(record.Data)
	term, version, flags := int64(data.Int()), int64(data.Int()), engine.Flags(data.Int())
	conn := p.arrive(record.Name)
	if conn == nil { // The caller has given up.
		p.outbox.post(nil, engine.Op{Code: engine.Release, Hub: strings.Clone(record.Hub), Conn: strings.Clone(record.Conn), Term: term})
		return
	}
	position, sequence := data.Uint(), data.Uint()
	conn.ledger = newLedger(engine.List(data.Next()))
	conn.ledger.position, conn.ledger.acknowledged = position, sequence
	info := decodeConnection(data.Next())
	conn.term, conn.flags, conn.entered = term, flags, true
	conn.protocol, conn.subprotocol = intern(info.Protocol), intern(info.Subprotocol)
	conn.facts.Store(&facts{user: strings.Clone(info.User), attributes: info.Attributes, version: version})

	hub := p.enter(conn)
	list := engine.List(data.Next())
	requested := slices.Sorted(slices.Values(list.Rest()))
	for _, topic := range info.Topics {
		_, hub.seat(conn, engine.TopicAudience+topic).requested = slices.BinarySearch(requested, topic)
	}
	conn.ledger.replay = &replay{
		conn: conn, after: position, before: record.Position, state: conn.candidate(), done: make(chan error, 1),
	}
}
