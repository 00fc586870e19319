package memory

import (
	"github.com/tidwall/btree"

	"manifold/broker/internal/engine"
)

func (p *partition) identify(conn *connection, user string) {
	if conn.user == "" && user != "" {
		conn.user = user
		p.record(engine.Identified, conn.hub.name, user, conn.id, "")
		p.enterUser(conn)
	}
}

func (p *partition) enterUser(conn *connection) {
	if conn.user == "" {
		return
	}
	connections, online := conn.hub.users.Get(conn.user)
	if !online {
		connections = &btree.Set[string]{}
		conn.hub.users.Set(conn.user, connections)
		p.record(engine.UserChanged, conn.hub.name, conn.user, "", "1")
	}
	connections.Insert(conn.id)
}

func (p *partition) exitUser(conn *connection) {
	connections, online := conn.hub.users.Get(conn.user)
	if !online {
		return
	}
	if connections.Delete(conn.id); connections.Len() == 0 {
		conn.hub.users.Delete(conn.user)
		p.record(engine.UserChanged, conn.hub.name, conn.user, "", "")
	}
}

// watch only reports the users' states. The node knows who watches whom, and gets every change.
func (p *partition) watch(conn *connection, users []string) {
	states := make([]string, 0, 2*len(users))
	for _, user := range users {
		state := ""
		if _, online := conn.hub.users.Get(user); online {
			state = "1"
		}
		states = append(states, user, state)
	}
	p.record(engine.Watching, conn.hub.name, "", conn.id, engine.Pack(states...))
}
