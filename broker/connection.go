package broker

import (
	"cmp"
	"sync/atomic"
	"time"
	"unique"

	"manifold/broker/internal/audience"
	"manifold/broker/internal/engine"
)

// Connection is this node's hold on a client's connection. Its methods are safe for concurrent use.
type Connection struct {
	// Each delivery reads these five, so they stand together. The lock of the partition's local guards the first two.
	client  Client   // nil during a Resume
	catchUp *catchUp // set during a Join that may replay
	// ended is set once the client is to hear nothing more.
	ended    atomic.Pointer[Reason]
	recovery *recovery // nil unless it is recoverable
	receipt  *receipt  // nil unless it is resuming

	partition   *partition
	hub         string
	id          string
	protocol    string
	subprotocol string
	term        int64
	flags       engine.Flags

	identity    atomic.Pointer[identity]   // nil without a user and attributes
	memberships atomic.Pointer[membership] // changed only under the lock
	// givenUp says that the node has started over without it, which cancels its requests.
	givenUp atomic.Bool

	// That lock also guards the rest.
	added      bool
	connecting bool // until Connect has its answer
	places     audience.Places[*Connection]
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
func (c *Connection) User() string { return c.currentIdentity().user }

// Attributes returns the connection's attributes as this node has last heard of them.
// To act on them as they stand, use a Guard.
func (c *Connection) Attributes() Attributes { return c.currentIdentity().attributes }

// Topics returns the connection's topics, in no particular order.
func (c *Connection) Topics() []string {
	c.partition.local.mu.Lock()
	defer c.partition.local.mu.Unlock()
	return c.topics()
}

// RequestedTopics returns those of its topics that the connection entered by its own Join, on whichever
// node. The others it was given at Connect, or by a server.
func (c *Connection) RequestedTopics() []string {
	c.partition.local.mu.Lock()
	defer c.partition.local.mu.Unlock()
	var topics []string
	for _, entry := range c.places {
		if entry.Requested {
			topics = append(topics, entry.Audience()[len(engine.TopicAudience):])
		}
	}
	return topics
}

// Has reports whether the connection is in a topic.
func (c *Connection) Has(topic string) bool {
	c.partition.local.mu.Lock()
	defer c.partition.local.mu.Unlock()
	return c.inTopic(topic)
}

// Close ends the connection for good. It never blocks, and takes effect however long Redis is away.
// It does nothing after Ended, Detach or another Close.
func (c *Connection) Close(reason Reason) {
	if c.ended.Load() != nil {
		return
	}
	// The operation comes first, as the position in it holds only while the connection has not ended.
	if op := c.closeOp(reason); c.markEnded(reason) {
		if c.recovery == nil && c.receipt == nil {
			op.Flags |= engine.Breakable
		}
		c.post(op)
	}
}

func (c *Connection) currentIdentity() *identity { return cmp.Or(c.identity.Load(), &anonymous) }

// markEnded stops the calls to the client, and reports whether they were still going on.
func (c *Connection) markEnded(reason Reason) bool { return c.ended.CompareAndSwap(nil, &reason) }

// inTopic, topics, candidate, listening, tell and hand need the lock.

func (c *Connection) inTopic(topic string) bool { return c.places.Has(engine.TopicAudience + topic) }

func (c *Connection) topics() []string { return c.places.Names(engine.TopicAudience) }

func (c *Connection) candidate() Candidate {
	return Candidate{ID: c.id, User: c.User(), Subprotocol: c.subprotocol, Topics: c.topics()}
}

func (c *Connection) listening() bool {
	return c.client != nil && c.ended.Load() == nil && (c.receipt == nil || !c.receipt.stopped)
}

func (c *Connection) tell(change *Change) {
	if c.catchUp.holding() {
		c.catchUp.held = append(c.catchUp.held, heldEvent{change: change})
	} else if c.listening() {
		c.client.Changed(change)
	}
}

func (c *Connection) hand(m *Message) {
	if c.listening() {
		c.client.Deliver(m, 0)
	}
}

// own makes op this connection's, fenced by its term.
func (c *Connection) own(op engine.Op) engine.Op {
	op.Hub, op.Conn, op.Term = c.hub, c.id, c.term
	return op
}

// chain makes the operations this connection's, in place. Each runs only if the one before it succeeded.
func (c *Connection) chain(ops ...engine.Op) []engine.Op {
	for i := range ops {
		if ops[i] = c.own(ops[i]); i > 0 {
			ops[i].Flags |= engine.Chained
		}
	}
	return ops
}

// post sends operations however long that takes, unless the node gives the connection up.
func (c *Connection) post(ops ...engine.Op) { c.partition.queue.Post(&c.givenUp, ops...) }

func (c *Connection) closeOp(reason Reason) engine.Op {
	op := c.own(engine.Close(reason.stored()))
	op.CloseAt(c.confirmedPosition())
	return op
}

// forceCloseOp brings its own description, in case the engine does not have the connection.
func (c *Connection) forceCloseOp(reason Reason) engine.Op {
	if c.flags&engine.Announce == 0 {
		return c.closeOp(reason)
	}
	op := c.own(engine.ForceClose(reason.stored(), &engine.Description{
		ID: c.id, Protocol: c.protocol, Subprotocol: c.subprotocol, User: c.User(), Lease: c.partition.broker.NodeID(),
		Since: time.UnixMilli(0), Attributes: engine.PackMap(c.Attributes()),
	}))
	op.CloseAt(c.confirmedPosition())
	return op
}
