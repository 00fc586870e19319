package memory

import (
	"context"
	"strings"
	"time"

	"github.com/tidwall/btree"

	"manifold/broker/internal/engine"
)

// Query implements engine.Partition.
func (p *partition) Query(_ context.Context, query engine.Query) ([]string, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	asked := p.hubs[query.Hub]
	if asked == nil {
		asked = &hub{name: query.Hub}
	}
	key := topicKey{query.Hub, query.Name}

	var answer []string
	addTopic := func(name string) {
		topic := p.topic(topicKey{query.Hub, name})
		answer = append(answer, name, engine.Decimal(topic.subscribers.Len()), engine.Decimal(len(topic.members)))
	}
	switch query.Ask {
	case engine.AskConnections:
		for _, id := range p.audience(asked, query) {
			if conn := p.connection(query.Hub, id); conn != nil {
				answer = append(answer, p.describe(conn, conn.seats))
			}
		}
	case engine.AskTopics:
		for _, name := range page(keysOf(&asked.topics), query) {
			addTopic(name)
		}
	case engine.AskTopic:
		for names := engine.List(query.Name); names != ""; {
			addTopic(names.Next())
		}
	case engine.AskUsers:
		answer = page(keysOf(&asked.users), query)
	case engine.AskMembers:
		answer = p.topic(key).memberList()
	case engine.AskRetained:
		if message, left := p.retainedAt(key, time.Now()); message != "" {
			answer = []string{message, engine.Decimal(left.Milliseconds())}
		}
	case engine.AskCounts:
		answer = p.counts(query.Hub)
	case engine.AskNodes:
		if p.node != "" {
			answer = []string{p.node}
		}
	}
	return answer, nil
}

func (p *partition) counts(only string) []string {
	var answer []string
	for name, hub := range p.hubs {
		if only == "" || only == name {
			for protocol, count := range hub.counts {
				answer = append(answer, name, protocol, engine.Decimal(count))
			}
		}
	}
	return answer
}

func (p *partition) audience(hub *hub, query engine.Query) []string {
	switch kind, name := query.Name[:1], query.Name[1:]; kind {
	case engine.HubAudience:
		return page(keysOf(&hub.connections), query)
	case engine.TopicAudience:
		return page(p.topic(topicKey{hub.name, name}).subscribers.Ascend, query)
	case engine.UserAudience:
		if connections, online := hub.users.Get(name); online {
			return page(connections.Ascend, query)
		}
		return nil
	default:
		return []string{name}
	}
}

// ascent visits names in order, from the first that is not below from.
type ascent func(from string, visit func(string) bool)

func keysOf[V any](tree *btree.Map[string, V]) ascent {
	return func(from string, visit func(string) bool) {
		tree.Ascend(from, func(key string, _ V) bool { return visit(key) })
	}
}

func page(ascend ascent, query engine.Query) []string {
	var names []string
	ascend(max(query.After, query.Prefix), func(name string) bool {
		if !strings.HasPrefix(name, query.Prefix) {
			return false
		}
		if name != query.After {
			names = append(names, name)
		}
		return len(names) < query.Limit
	})
	return names
}
