package broker

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"manifold/broker/internal/engine"
)

// Join returns once every later publish to the topics, on any node, will reach the client, and the
// client has been told Joined for each that is new. It stops at the first topic that fails.
func (c *Connection) Join(ctx context.Context, join JoinRequest) error {
	ops := make([]engine.Op, len(join.Topics))
	for i, topic := range join.Topics {
		op := c.Hub().joinOp(topic)
		op.Flags |= engine.Requested
		if join.Member != nil {
			op.Flags |= engine.Member
			op.Data, op.Number = engine.Pack(join.Member.ID, join.Member.Info), int64(join.MaxMembers)
		}
		if join.Retained {
			op.Flags |= engine.Retained
		}
		ops[i] = op
	}
	return c.ask(ctx, join.Guard, applied, ops...)
}

// Leave returns once the client has been told Left for each of the topics that it was in.
// With a zero Guard it takes effect in the end even if it returns ErrUnavailable.
func (c *Connection) Leave(ctx context.Context, topics []string, guard Guard) error {
	var ops []engine.Op
	for _, topic := range topics {
		if topic != "" {
			ops = append(ops, engine.Op{Code: engine.Leave, Name: topic})
		}
	}
	if guard.isZero() {
		return c.ask(ctx, guard, owed, ops...)
	}
	return c.ask(ctx, guard, applied, ops...)
}

// Publish returns once the engine has the message. It fills in the sender, but for its Member.
func (c *Connection) Publish(ctx context.Context, m *Message, guard Guard) error {
	m.Sender.Protocol, m.Sender.Connection, m.Sender.User = c.protocol, c.id, c.User()
	err := c.ask(ctx, guard, accepted, c.Hub().publishOp(m))
	if err == nil {
		c.partition.broker.counters.countPublished(c.protocol)
	}
	return err
}

// Identify gives the connection a user, unless it has one.
func (c *Connection) Identify(ctx context.Context, user string) error {
	return c.ask(ctx, Guard{}, applied, engine.Op{Code: engine.Identify, Name: strings.Clone(user)})
}

// Watch tells the client UsersChanged: now for all of the users, and then for each change. Call it once.
// It ends at a recovery.
func (c *Connection) Watch(ctx context.Context, users []string) error {
	users = slices.Compact(slices.Sorted(slices.Values(users)))
	return c.ask(ctx, Guard{}, applied, engine.Op{Code: engine.Watch, Data: engine.Pack(users...)})
}

// Check tests a Guard, and does not use up its RequestID.
func (c *Connection) Check(ctx context.Context, guard Guard) error {
	return c.ask(ctx, guard, tested)
}

// Complete does three things as one step: it sets attributes, delivers reply (if not nil) to this
// connection, and uses up the Guard's RequestID. On return the client has the reply.
func (c *Connection) Complete(ctx context.Context, set Attributes, reply *Message, guard Guard) error {
	var ops []engine.Op
	for _, key := range slices.Sorted(maps.Keys(set)) {
		ops = append(ops, engine.Op{Code: engine.Set, Name: key, Data: set[key]})
	}
	if reply != nil {
		reply.Target = Target{Kind: TargetConnection, Name: c.id}
		ops = append(ops, c.Hub().publishOp(reply))
	}
	return c.ask(ctx, guard, applied, ops...)
}

func (g Guard) isZero() bool { return g.Allow == nil && g.RequestID == "" }

// manner is how far ask sees a request through.
type manner int

const (
	accepted manner = iota // until the engine has it
	applied                // until this node has applied its records
	owed                   // like applied, and it is sent even after the caller has gone
	tested                 // like accepted, and its id is not remembered
)

// ask runs a connection's operations as one chain, behind its guard.
//
// Allow is judged here, on the attributes that this node has seen. The engine then confirms that they
// are still the latest, whatever the verdict: another node may just have granted or revoked something.
func (c *Connection) ask(ctx context.Context, guard Guard, how manner, ops ...engine.Op) error {
	p := c.partition
	if guard.RequestID != "" && how != tested {
		ops = append(ops, engine.Op{Code: engine.Remember, Name: guard.RequestID})
	}
	for {
		if c.farewell.Load() != nil {
			return ErrNotFound
		}
		chain, allowed := make([]engine.Op, 0, len(ops)+1), true
		if !guard.isZero() {
			check := engine.Op{Code: engine.Check, Name: guard.RequestID, Number: -1}
			if seen := c.currentFacts(); guard.Allow != nil {
				allowed, check.Number = guard.Allow(seen.attributes), seen.version
			}
			chain = append(chain, c.own(check))
		}
		for i := 0; allowed && i < len(ops); i++ {
			chain = append(chain, c.own(ops[i]))
		}
		if len(chain) == 0 {
			return nil
		}
		chain[0].Flags &^= engine.Chained

		r := newRequest(chain...)
		r.conn, r.owed = c, how == owed
		p.outbox.add(r)
		err := p.wait(ctx, r, p.broker.settings.NodeTimeout, how == applied || how == owed)
		if err == nil && r.status() == engine.Stale {
			if err = p.wait(ctx, r, p.broker.settings.NodeTimeout, true); err == nil {
				continue
			}
		}
		switch {
		case (err != nil || how != accepted) && c.abandoned.Load():
			return ErrNotFound // Ended will say why.
		case err != nil:
			return err
		case r.status() == engine.OK && !allowed:
			return ErrForbidden
		}
		return statusError(r.status())
	}
}

func statusError(status engine.Status) error {
	switch status {
	case engine.OK:
		return nil
	case engine.NotFound:
		return ErrNotFound
	case engine.Duplicate:
		return ErrDuplicate
	case engine.OverQuota:
		return ErrQuota
	case engine.TopicFull:
		return ErrTopicFull
	case engine.OverLimit:
		return ErrLimit
	case engine.LeaseLost:
		return errAbandoned
	default:
		return fmt.Errorf("%w: its script failed, and Redis's log says why", ErrUnavailable)
	}
}
