package memory

import (
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/tidwall/btree"

	"manifold/broker/internal/engine"
)

// hub exists while it has a connection.
type hub struct {
	name        string
	connections btree.Map[string, *connection]
	topics      btree.Map[string, *topic]
	users       btree.Map[string, *btree.Set[string]]
	counts      map[string]int // by protocol
}

type connectionKey struct{ hub, id string }

type connection struct {
	hub         *hub
	id          string
	protocol    string
	subprotocol string
	user        string
	term        int64
	since       int64
	flags       engine.Flags
	maxTopics   int
	seats       []seat
	attributes  []attribute
	version     int64
	requests    []string  // the latest ids, oldest first
	recovery    *recovery // nil if it is not recoverable
}

// attribute is kept in a slice, as most connections have one or two and a map would double their size.
type attribute struct{ key, value string }

func (p *partition) connection(hub, id string) *connection {
	if hub := p.hubs[hub]; hub != nil {
		conn, _ := hub.connections.Get(id)
		return conn
	}
	return nil
}

func (p *partition) open(op *engine.Op) engine.Status {
	data := engine.List(op.Data)
	data.Next() // The lease.
	conn := &connection{
		id: op.Conn, user: op.Name, term: 1, since: p.now.UnixMilli(), flags: op.Flags & (engine.Direct | engine.Announce),
		protocol: intern(data.Next()), subprotocol: intern(data.Next()), maxTopics: data.Int(),
	}
	secret, window, terms := data.Next(), time.Duration(data.Int())*time.Millisecond, data.Next()
	for attributes := engine.List(data.Next()); attributes != ""; {
		conn.attributes = append(conn.attributes, attribute{intern(attributes.Next()), intern(attributes.Next())})
	}

	conn.hub = p.hubs[op.Hub]
	if conn.hub == nil {
		conn.hub = &hub{name: strings.Clone(op.Hub), counts: map[string]int{}}
	}
	if op.Number > 0 && int64(conn.hub.counts[conn.protocol]) >= op.Number {
		return engine.OverQuota
	} else if p.connection(op.Hub, op.Conn) != nil {
		return engine.Duplicate
	}

	p.hubs[conn.hub.name] = conn.hub
	conn.hub.connections.Set(conn.id, conn)
	conn.hub.counts[conn.protocol]++
	p.record(engine.Opened, op.Hub, "", conn.id, "")
	if secret != "" {
		p.recoverable++
		conn.recovery = &recovery{
			secret: strings.Clone(secret), window: window, terms: intern(terms), position: p.position, sequence: "0", idle: true,
		}
	}
	p.enterUser(conn)
	p.announce(conn, engine.NoticeConnected, "", "")
	return engine.OK
}

func (p *partition) close(conn *connection, cause, detail string) {
	hub := conn.hub
	p.record(engine.Closed, hub.name, "", conn.id, engine.Pack(cause, detail))
	for _, seat := range conn.seats {
		p.vacate(conn, seat)
	}
	p.exitUser(conn)
	if conn.recovery != nil {
		p.recoverable--
		p.orphans.remove(connectionKey{hub.name, conn.id})
	}
	hub.connections.Delete(conn.id)
	if hub.counts[conn.protocol]--; hub.counts[conn.protocol] == 0 {
		delete(hub.counts, conn.protocol)
	}
	if len(hub.counts) == 0 {
		delete(p.hubs, hub.name)
	}
	p.announce(conn, engine.NoticeDisconnected, cause, detail)
}

func (p *partition) announce(conn *connection, kind, cause, detail string) {
	if conn.flags&engine.Announce != 0 {
		p.notify(conn.hub.name, "c:"+conn.id, kind, engine.Pack(cause, detail, p.describe(conn, nil)))
	}
}

func (p *partition) describe(conn *connection, seats []seat) string {
	topics := make([]string, len(seats))
	for i, seat := range seats {
		topics[i] = seat.topic.name
	}
	var attributes []string
	for _, each := range conn.attributes {
		attributes = append(attributes, each.key, each.value)
	}
	owner := p.settings.Node
	if conn.recovery != nil && conn.recovery.orphaned {
		owner = ""
	}
	return engine.Pack(conn.id, conn.protocol, conn.subprotocol, conn.user, owner, engine.Decimal(conn.since),
		engine.Pack(topics...), engine.Pack(attributes...))
}

func (p *partition) set(conn *connection, key, value string) engine.Status {
	i := slices.IndexFunc(conn.attributes, func(each attribute) bool { return each.key == key })
	switch {
	case i < 0 && value == "", i >= 0 && conn.attributes[i].value == value:
		return engine.OK
	case value == "":
		conn.attributes = slices.Delete(conn.attributes, i, i+1)
	case i >= 0:
		conn.attributes[i].value = strings.Clone(value)
	case len(conn.attributes) >= engine.MaxAttributes:
		return engine.OverLimit
	default:
		conn.attributes = append(conn.attributes, attribute{strings.Clone(key), strings.Clone(value)})
	}
	conn.version++
	p.record(engine.Attributed, conn.hub.name, key, conn.id, engine.Pack(engine.Decimal(conn.version), value))
	return engine.OK
}

func (c *connection) check(request string, version int64) engine.Status {
	if slices.Contains(c.requests, request) {
		return engine.Duplicate
	} else if version >= 0 && version != c.version {
		return engine.Stale
	}
	return engine.OK
}

func (c *connection) remember(request string) {
	if c.requests = append(c.requests, request); len(c.requests) > engine.RememberedRequests {
		c.requests = c.requests[1:]
	}
}

// intern shares one copy of a name that many connections hold, and frees the list that it came in.
func intern(name string) string { return unique.Make(name).Value() }
