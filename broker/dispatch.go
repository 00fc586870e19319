package broker

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"manifold/broker/internal/engine"
)

// dispatch applies one record to this node's connections. It needs the lock. A catch-up passes it
// every node's records, so it ignores those for connections and audiences that are not here.
func (p *partition) dispatch(record *engine.Record) {
	if record.Kind == engine.Opened {
		if conn := p.arrive(record.Conn); conn != nil {
			p.enter(conn)
			conn.entered = true
			if conn.ledger != nil {
				conn.ledger.position = record.Position
			}
		}
		return
	}
	if hub := p.hubs[record.Hub]; hub != nil {
		switch record.Kind {
		case engine.Published:
			p.deliver(hub, record)
		case engine.MemberAdded, engine.MemberRemoved, engine.Recounted, engine.UserChanged:
			tellAudience(hub, record)
		default:
			if conn := hub.connections[record.Conn]; conn != nil {
				p.change(hub, conn, record)
			}
		}
	}
	if record.Kind == engine.Resumed {
		p.takeOver(record)
	}
}

func (p *partition) arrive(key string) *Connection {
	conn := p.arriving[key]
	delete(p.arriving, key)
	return conn
}

func (p *partition) deliver(hub *localHub, record *engine.Record) {
	seats := hub.seatsOf(record.Name)
	if id, ok := strings.CutPrefix(record.Name, engine.ConnectionAudience); ok {
		if conn := hub.connections[id]; conn != nil && conn.flags&engine.Direct != 0 {
			seats = []*seat{{conn: conn}}
		}
	}
	if len(seats) == 0 {
		return
	}
	posted := p.broker.unpack(record)
	for _, taken := range seats {
		conn := taken.conn
		switch {
		case posted.narrowed && !posted.admits(conn.id, conn.candidate):
		case conn.ledger != nil:
			p.deliverNumbered(conn, posted)
		case conn.farewell.Load() == nil:
			conn.client.Deliver(posted.Message, 0)
		}
	}
}

func tellAudience(hub *localHub, record *engine.Record) {
	name, data := engine.TopicAudience+record.Name, engine.List(record.Data)
	change := &Change{Topic: record.Name}
	switch record.Kind {
	case engine.MemberAdded:
		change.Kind, change.Member = MemberAdded, Member{ID: data.Next(), Info: data.Next()}
	case engine.MemberRemoved:
		change.Kind, change.Member = MemberRemoved, Member{ID: data.Next()}
	case engine.Recounted:
		change.Kind = Counted
		change.Count, _ = strconv.Atoi(record.Data)
	default:
		name, change = engine.WatchAudience+record.Name, &Change{Kind: UsersChanged}
		change.addUser(record.Name, record.Data)
	}
	for _, taken := range hub.seatsOf(name) {
		if taken.conn.id != record.Conn {
			taken.conn.tell(change)
		}
	}
}

func (c *Change) addUser(user, online string) {
	if online != "" {
		c.Online = append(c.Online, user)
	} else {
		c.Offline = append(c.Offline, user)
	}
}

// change applies a record that is about one connection.
func (p *partition) change(hub *localHub, conn *Connection, record *engine.Record) {
	data := engine.List(record.Data)
	switch record.Kind {
	case engine.Joined:
		flags := engine.Flags(data.Int())
		if flags.Snapshot() && data == "" {
			p.expel(conn, reasonForgotten)
			return
		}
		name := engine.TopicAudience + record.Name
		taken := hub.seat(conn, name)
		taken.requested = flags&engine.Requested != 0
		// The client may keep the topic's name, so it gets the audience's copy.
		change := &Change{Kind: Joined, Topic: taken.audience.name[1:]}
		if retained := data.Next(); retained != "" {
			change.Retained = decodeMessage(name, retained)
		}
		change.Members = decodeMembers(data.Rest())
		conn.tell(change)
	case engine.Left:
		hub.unseat(conn, engine.TopicAudience+record.Name)
		conn.tell(&Change{Kind: Left, Topic: record.Name})
	case engine.Identified:
		now := *conn.currentFacts()
		now.user = strings.Clone(record.Name)
		conn.facts.Store(&now)
		hub.seat(conn, engine.UserAudience+now.user)
	case engine.Attributed:
		conn.facts.Store(conn.currentFacts().with(record.Name, data))
	case engine.Watching:
		change := &Change{Kind: UsersChanged}
		for data != "" {
			user := data.Next()
			change.addUser(user, data.Next())
			if conn.seatIn(engine.WatchAudience+user) < 0 {
				hub.seat(conn, engine.WatchAudience+user)
			}
		}
		conn.tell(change)
	case engine.Released, engine.Resumed, engine.Closed:
		p.exit(conn)
		p.end(conn, record)
	default: // A later release may write kinds that this one can do without.
	}
}

// expel ends a connection of the node's own accord. It needs the lock.
func (p *partition) expel(conn *Connection, reason Reason) {
	if !conn.silence(reason) {
		return
	}
	if p.outbox.post(conn, conn.closeOp(reason)); conn.client != nil {
		conn.client.Ended(reason)
	}
}

// end tells a client why its connection has left this node, unless it asked for that itself.
func (p *partition) end(conn *Connection, record *engine.Record) {
	data := engine.List(record.Data)
	switch reason := (Reason{Cause: Cause(data.Next()), Detail: data.Next()}); {
	case record.Kind == engine.Released:
		p.dismiss(conn, reasonLetGo)
	case record.Kind == engine.Resumed:
		conn.endNow(Reason{Cause: CauseReplaced, Detail: "The connection was recovered on another socket."})
	case reason.Cause == CauseNodeLost:
		p.dismiss(conn, Reason{Cause: CauseGap, Detail: string(leaseLapsed)})
	default:
		conn.endNow(Reason{Cause: Cause(strings.Clone(string(reason.Cause))), Detail: strings.Clone(reason.Detail)})
	}
}

func decodeMembers(pairs []string) []Member {
	var members []Member
	for pair := range slices.Chunk(pairs, 2) {
		members = append(members, Member{ID: pair[0], Info: pair[len(pair)-1]})
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	return members
}
