package broker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"
	"sync/atomic"
	"time"
	"unique"

	"manifold/broker/internal/engine"
)

// Connection is this node's hold on a client's connection. Its methods are safe for concurrent use.
type Connection struct {
	partition   *partition
	hub         string
	id          string
	protocol    string
	subprotocol string
	term        int64
	flags       engine.Flags
	ledger      *ledger // nil unless it is recoverable

	facts atomic.Pointer[facts] // nil if there are none
	// farewell is set once the client is to hear nothing more. The connection stays in the index
	// until the record that ends it.
	farewell atomic.Pointer[Reason]
	// abandoned says that the node has started over without it.
	abandoned atomic.Bool

	// The partition's lock guards the rest.
	entered bool
	client  Client // nil during a replay
	seats   []*seat
}

// Connect registers a connection. On return every node can see it, and it is in its topics.
// After an error it is gone again.
func (h Hub) Connect(ctx context.Context, spec ConnectionSpec, client Client) (*Connection, error) {
	if spec.MaxTopics > 0 && len(spec.Topics) > spec.MaxTopics {
		return nil, ErrLimit
	}
	p := h.partition
	conn := &Connection{
		partition: p, hub: intern(h.name), id: strings.Clone(spec.ID), protocol: intern(spec.Protocol),
		subprotocol: intern(spec.Subprotocol), term: 1, client: client,
	}
	attributes := engine.PackMap(spec.Attributes)
	if spec.User != "" || len(spec.Attributes) > 0 {
		conn.facts.Store(&facts{user: strings.Clone(spec.User), attributes: p.broker.attributes.unpack(attributes)})
	}
	if spec.Direct {
		conn.flags |= engine.Direct
	}
	if spec.Announce {
		conn.flags |= engine.Announce
	}
	var secret, terms string
	var window time.Duration
	if recovery := spec.Recovery; recovery != nil {
		secret, window = hashSecret(recovery.Secret), recovery.Window
		terms = engine.Pack(engine.Decimal(recovery.MaxMessages), engine.Decimal(recovery.MaxBytes))
		conn.ledger = newLedger(engine.List(terms))
	}
	opening := newRequest(engine.Op{Code: engine.Open, Flags: conn.flags, Hub: conn.hub, Conn: conn.id, Name: conn.User(), Number: int64(spec.Quota)})
	for _, topic := range spec.Topics {
		opening.ops = append(opening.ops, conn.own(h.joinOp(topic)))
	}

	var owner string
	err := p.admit(ctx, conn, opening, func(lease string) (key string) {
		owner = lease
		opening.ops[0].Data = engine.Pack(lease, conn.protocol, conn.subprotocol, engine.Decimal(spec.MaxTopics),
			secret, engine.Decimal(window.Milliseconds()), terms, attributes)
		return conn.id
	})
	if err == nil {
		return conn, nil
	}
	if !errors.Is(err, ErrDuplicate) {
		conn.withdraw(opening, owner, err)
	}
	return nil, err
}

// withdraw undoes a Connect that failed. An announced connection raises its disconnected notice even
// if it never existed, as a backend may have accepted it.
func (c *Connection) withdraw(opening *request, lease string, cause error) {
	reason := Reason{Cause: CauseRefused, Detail: "The connection could not be registered: " + cause.Error() + "."}
	// Only a close that may be needed is owed, or clients that retry in an outage would fill the outbox.
	closing := &request{ops: []engine.Op{c.forcedCloseOp(reason)}, owed: opening.taken.Load() && !errors.Is(cause, ErrQuota)}
	closing.prepare = func() {
		if opening.begunIn != "" { // It did exist, so a reaper may have announced its end already.
			closing.ops[0].Name = engine.Pack(opening.begunIn, lease)
		}
	}
	if c.silence(reason) && (closing.owed || c.flags&engine.Announce != 0) {
		c.partition.outbox.add(closing)
	}
}

// admit sends the request that makes this node a connection's owner, and waits for its record.
// prepare completes the request under the present lease, and names the connection until that record.
func (p *partition) admit(ctx context.Context, conn *Connection, r *request, prepare func(lease string) (key string)) error {
	p.mu.Lock()
	key := prepare(p.lease)
	switch {
	case p.leaving:
		p.mu.Unlock()
		return errClosed
	case p.arriving[key] != nil:
		p.mu.Unlock()
		return ErrDuplicate
	}
	p.arriving[key], r.conn = conn, conn
	p.outbox.add(r)
	p.mu.Unlock()

	err := p.wait(ctx, r, p.broker.settings.NodeTimeout, true)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.arriving[key] == conn {
		delete(p.arriving, key)
	}
	if err == nil {
		err = statusError(r.status())
	}
	if err == nil && !conn.entered {
		return errAbandoned
	}
	return err
}

func hashSecret(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// intern shares one copy of a name that many connections hold, and frees whatever it was cut from.
func intern(name string) string { return unique.Make(name).Value() }

// ID returns the connection's id.
func (c *Connection) ID() string { return c.id }

// Hub returns the connection's hub.
func (c *Connection) Hub() Hub { return Hub{name: c.hub, partition: c.partition} }

// Subprotocol returns the one that the connection was opened with.
func (c *Connection) Subprotocol() string { return c.subprotocol }

// User returns the connection's user, or "".
func (c *Connection) User() string { return c.currentFacts().user }

// Attributes returns the connection's attributes as this node has last heard of them.
// To act on them as they stand, use a Guard.
func (c *Connection) Attributes() Attributes { return c.currentFacts().attributes }

// Topics returns the connection's topics, in no particular order.
func (c *Connection) Topics() []string {
	c.partition.mu.Lock()
	defer c.partition.mu.Unlock()
	return c.topics()
}

// RequestedTopics returns those of its topics that the connection entered by its own Join, on whichever
// node. The others it was given at Connect, or by a server.
func (c *Connection) RequestedTopics() []string {
	c.partition.mu.Lock()
	defer c.partition.mu.Unlock()
	var topics []string
	for _, taken := range c.seats {
		if taken.requested {
			topics = append(topics, taken.audience.name[len(engine.TopicAudience):])
		}
	}
	return topics
}

// Has reports whether the connection is in a topic.
func (c *Connection) Has(topic string) bool {
	c.partition.mu.Lock()
	defer c.partition.mu.Unlock()
	return c.seatIn(engine.TopicAudience+topic) >= 0
}

// Close ends the connection for good. It never blocks, and takes effect however long Redis is away.
// It does nothing after Ended, Detach or another Close.
func (c *Connection) Close(reason Reason) {
	if c.silence(reason) {
		c.partition.outbox.post(c, c.closeOp(reason))
	}
}

func (c *Connection) currentFacts() *facts { return cmp.Or(c.facts.Load(), &noFacts) }

// candidate needs the partition's lock.
func (c *Connection) candidate() Candidate {
	return Candidate{ID: c.id, User: c.User(), Subprotocol: c.subprotocol, Topics: c.topics()}
}

// silence stops the calls to the client, and reports whether they were still going on.
func (c *Connection) silence(reason Reason) bool { return c.farewell.CompareAndSwap(nil, &reason) }

// tell and endNow need the partition's lock.
func (c *Connection) tell(change *Change) {
	if c.client != nil && c.farewell.Load() == nil {
		c.client.Changed(change)
	}
}

func (c *Connection) endNow(reason Reason) {
	if c.silence(reason) && c.client != nil {
		c.client.Ended(reason)
	}
}

// own makes op this connection's: fenced by its term, and chained to the operation before it.
func (c *Connection) own(op engine.Op) engine.Op {
	op.Hub, op.Conn, op.Term, op.Flags = c.hub, c.id, c.term, op.Flags|engine.Chained
	return op
}

func (c *Connection) closeOp(reason Reason) engine.Op {
	return engine.Op{Code: engine.Close, Hub: c.hub, Conn: c.id, Term: c.term, Data: engine.Pack(string(reason.Cause), reason.Detail)}
}

// forcedCloseOp brings its own description, in case the engine does not have the connection.
func (c *Connection) forcedCloseOp(reason Reason) engine.Op {
	op := c.closeOp(reason)
	if c.flags&engine.Announce != 0 {
		description := engine.Pack(c.id, c.protocol, c.subprotocol, c.User(), c.partition.broker.NodeID(), "0", "", engine.PackMap(c.Attributes()))
		op.Flags, op.Data = engine.Forced, op.Data+engine.Pack(description)
	}
	return op
}
