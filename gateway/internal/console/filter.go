package console

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync"

	"golang.org/x/time/rate"

	"manifold/broker"
	"manifold/internal/consoleapi"
	"manifold/internal/protocols"
)

// maxScope caps the connections of one user that a tail keeps track of.
const maxScope = 1000

// filter says what a tail shows. All of its conditions must hold.
type filter struct {
	Hub   string   `json:"hub"`
	Kinds []string `json:"kinds"`
	// Prefix is that of an event's topic, and of the name of a message's target.
	Prefix     string `json:"prefix"`
	Connection string `json:"connection"`
	// User is also a presence member's id.
	User string `json:"user"`
	Full bool   `json:"full"`
}

func readFilter(hub string, query url.Values) (filter, error) {
	kinds, err := consoleapi.ParseKinds(strings.Split(cmp.Or(query.Get("kinds"), consoleapi.KindMessage), ","))
	if err != nil {
		return filter{}, badRequest(err)
	}
	return filter{
		Hub: hub, Kinds: kinds, Prefix: query.Get("prefix"), Connection: query.Get("connection"), User: query.Get("user"),
		Full: query.Get("full") == "true",
	}, checkLengths(query, "prefix", "connection", "user")
}

// narrowed reports whether the filter is about one connection or one user.
func (f *filter) narrowed() bool { return f.Connection != "" || f.User != "" }

func (f *filter) needsEvents() bool {
	return f.narrowed() || !slices.Equal(f.Kinds, []string{consoleapi.KindMessage})
}

// shows leaves the connection and the user to a scope. Their connects and closes are shown whatever the prefix,
// and so are refusals that name no topic, as those may be why a topic has no subscriber.
func (f *filter) shows(e *consoleapi.Event) bool {
	exempt := e.Topic == "" && (f.narrowed() || e.Kind == consoleapi.KindRefusal)
	return slices.Contains(f.Kinds, e.Kind) && (exempt || strings.HasPrefix(e.Topic, f.Prefix))
}

func (f *filter) showsMessage(m *broker.Message) bool {
	return slices.Contains(f.Kinds, consoleapi.KindMessage) && strings.HasPrefix(m.Target.Name, f.Prefix)
}

func (f *filter) eventLimiter() *rate.Limiter {
	if f.Full {
		return rate.NewLimiter(fullEventRate, fullEventRate)
	}
	return rate.NewLimiter(tailRate, tailRate)
}

// scope holds the connections that a narrowed filter is about, and learns of more from their events. Without
// it a tail could not tell which messages, refusals and webhooks are a user's. It is not safe for concurrent use.
type scope struct {
	connection, user string
	connections      map[string]*followed
}

type followed struct {
	protocol, subprotocol, user string
	topics                      map[string]bool
	// described says that topics has those from before the connection entered the scope.
	described, closed bool
}

func newScope(f filter) *scope {
	s := &scope{connection: f.Connection, user: f.User, connections: map[string]*followed{}}
	if f.Connection != "" && f.User == "" {
		s.add(f.Connection)
	}
	return s
}

// add returns nil for a connection that the filter excludes, or if the scope is full of open ones.
func (s *scope) add(id string) *followed {
	if s.connections[id] == nil && id != "" && id == cmp.Or(s.connection, id) {
		if len(s.connections) >= maxScope {
			maps.DeleteFunc(s.connections, func(_ string, c *followed) bool { return c.closed })
		}
		if len(s.connections) < maxScope {
			s.connections[id] = &followed{topics: map[string]bool{}}
		}
	}
	return s.connections[id]
}

func (s *scope) describe(info broker.ConnectionInfo) {
	if c := s.add(info.ID); c != nil {
		c.protocol, c.subprotocol, c.user, c.described = info.Protocol, info.Subprotocol, cmp.Or(info.User, c.user), true
		for _, topic := range info.Topics {
			c.topics[topic] = true
		}
	}
}

// takes reports whether the event is in the scope, and applies it.
func (s *scope) takes(e *consoleapi.Event) bool {
	c := s.connections[e.Connection]
	if e.Kind == consoleapi.KindRefusal { // It may have no connection, and a token that was refused makes none the user's.
		return c != nil || (s.user != "" && e.User == s.user && e.Connection == cmp.Or(s.connection, e.Connection))
	}
	if c == nil && s.user != "" && (e.User == s.user || e.Member == s.user) {
		c = s.add(e.Connection)
	}
	if c == nil {
		return false
	}
	c.protocol, c.subprotocol, c.user = cmp.Or(e.Protocol, c.protocol), cmp.Or(e.Subprotocol, c.subprotocol), cmp.Or(e.User, c.user)
	switch e.Kind {
	case consoleapi.KindConnect:
		c.described = true
	case consoleapi.KindSubscribe:
		c.topics[e.Topic] = true
	case consoleapi.KindUnsubscribe:
		delete(c.topics, e.Topic)
	case consoleapi.KindResume:
		c.closed = false
	case consoleapi.KindClose:
		// The socket that a recovery replaces may be closed after the new one is open.
		c.closed = c.closed || e.Cause != string(broker.CauseReplaced)
	}
	return true
}

// concerns reports whether a message is from the scope, or addressed to it. One that is kept from the scope is
// included, as that is what an operator may be looking for, and misses says from whom and why. One for another
// connection alone is not.
func (s *scope) concerns(m *broker.Message) (concerns bool, misses []consoleapi.Miss) {
	concerns = s.connections[m.Sender.Connection] != nil || (s.connection == "" && m.Target.Kind == broker.TargetUser && m.Target.Name == s.user)
	passes := sync.OnceValue(func() broker.Filter {
		compiled, err := protocols.CompileFilter(m.Filter)
		return func(c broker.Candidate) bool { return err == nil && compiled(c) }
	})
	only, forOne := soleReceiver(m)
	for id, c := range s.connections {
		if !c.isAddressed(id, m.Target) || (forOne && id != only) {
			continue
		}
		concerns = true
		miss := consoleapi.Miss{Connection: id}
		switch {
		case m.Target.Kind == broker.TargetConnection && c.protocol != "" && !isDirect(c.protocol):
			miss.Reason = "protocol"
		case slices.Contains(m.Excluded, id):
			miss.Reason = "excluded"
		case m.Filter != "" && !passes()(broker.Candidate{ID: id, User: c.user, Subprotocol: c.subprotocol, Topics: slices.Sorted(maps.Keys(c.topics))}):
			miss.Reason = "filter"
		default:
			continue
		}
		misses = append(misses, miss)
	}
	slices.SortFunc(misses, func(a, b consoleapi.Miss) int { return strings.Compare(a.Connection, b.Connection) })
	return concerns, misses[:min(len(misses), maxExcludedShown)]
}

func (c *followed) isAddressed(id string, to broker.Target) bool {
	switch {
	case to.Kind == broker.TargetConnection:
		return to.Name == id
	case c.closed:
		return false
	case to.Kind == broker.TargetTopic:
		return c.topics[to.Name]
	case to.Kind == broker.TargetUser:
		return to.Name == c.user
	default:
		return isDirect(c.protocol)
	}
}
