package broker

import (
	"slices"
	"strings"

	"manifold/broker/internal/engine"
)

// localHub indexes a hub's connections on this node, as of the partition's cursor. The partition's
// lock guards it, and it exists while it has a connection.
type localHub struct {
	connections map[string]*Connection
	audiences   map[string]*audience // by the engine's name for each
}

type audience struct {
	name  string
	seats []*seat
}

// seat is a connection's place in an audience.
type seat struct {
	conn     *Connection
	audience *audience
	index    int32
	// requested says that the connection asked for this topic itself.
	requested bool
}

// enter adds a connection to the index, with the audiences that it has from the start.
func (p *partition) enter(conn *Connection) *localHub {
	hub := p.hubs[conn.hub]
	if hub == nil {
		hub = &localHub{connections: map[string]*Connection{}, audiences: map[string]*audience{}}
		p.hubs[conn.hub] = hub
	}
	hub.connections[conn.id] = conn
	if conn.flags&engine.Direct != 0 {
		hub.seat(conn, engine.HubAudience)
	}
	if user := conn.User(); user != "" {
		hub.seat(conn, engine.UserAudience+user)
	}
	return hub
}

func (p *partition) exit(conn *Connection) {
	hub := p.hubs[conn.hub]
	for _, taken := range conn.seats {
		hub.free(taken)
	}
	conn.seats = nil
	if delete(hub.connections, conn.id); len(hub.connections) == 0 {
		delete(p.hubs, conn.hub)
	}
}

func (h *localHub) seat(conn *Connection, name string) *seat {
	joined := h.audiences[name]
	if joined == nil {
		joined = &audience{name: strings.Clone(name)}
		h.audiences[joined.name] = joined
	}
	taken := &seat{conn: conn, audience: joined, index: int32(len(joined.seats))}
	joined.seats, conn.seats = append(joined.seats, taken), append(conn.seats, taken)
	return taken
}

func (h *localHub) unseat(conn *Connection, name string) {
	if i := conn.seatIn(name); i >= 0 {
		h.free(conn.seats[i])
		conn.seats = slices.Delete(conn.seats, i, i+1)
	}
}

func (h *localHub) free(taken *seat) {
	left := taken.audience
	last := len(left.seats) - 1
	left.seats[taken.index] = left.seats[last]
	left.seats[taken.index].index = taken.index
	left.seats[last], left.seats = nil, left.seats[:last]
	if last == 0 {
		delete(h.audiences, left.name)
	}
}

func (h *localHub) seatsOf(name string) []*seat {
	if found := h.audiences[name]; found != nil {
		return found.seats
	}
	return nil
}

func (c *Connection) seatIn(name string) int {
	return slices.IndexFunc(c.seats, func(s *seat) bool { return s.audience.name == name })
}

// topics needs the partition's lock.
func (c *Connection) topics() []string {
	var topics []string
	for _, taken := range c.seats {
		if topic, ok := strings.CutPrefix(taken.audience.name, engine.TopicAudience); ok {
			topics = append(topics, topic)
		}
	}
	return topics
}
