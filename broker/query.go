package broker

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"manifold/broker/internal/engine"
)

const maxPage = 1000

// Page selects part of a listing, which is in byte order.
type Page struct {
	// After is the last name of the page before. Empty: from the start.
	After string
	// Limit is 1,000 at most, and if it is zero.
	Limit int
}

// TopicInfo describes a topic in the whole cluster.
type TopicInfo struct {
	Name string
	// Subscribers counts connections of every protocol, and Members the users in its presence.
	Subscribers int
	Members     int
}

// HubInfo describes a hub that has connections.
type HubInfo struct {
	Name string
	// Connections counts them by protocol.
	Connections map[string]int
}

func (p *partition) query(ctx context.Context, query engine.Query) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, serverPatience)
	defer cancel()
	if query.Limit <= 0 || query.Limit > maxPage {
		query.Limit = maxPage
	}
	const tries = 3 // A pooled connection may have died while it was idle.
	for failures := 0; ; failures++ {
		answer, err := p.store.Query(ctx, query)
		if err == nil {
			return answer, nil
		}
		if p.trouble(ctx, "querying", err, failures); ctx.Err() != nil || failures == tries-1 {
			return nil, errNoAnswer // The cause names Redis's address, so it is logged and not passed on.
		}
	}
}

func (h Hub) query(ctx context.Context, ask engine.Ask, name, prefix string, page Page) ([]string, error) {
	return h.partition.query(ctx, engine.Query{Ask: ask, Hub: h.name, Name: name, Prefix: prefix, After: page.After, Limit: page.Limit})
}

// Connection describes one connection, or returns ErrNotFound.
func (h Hub) Connection(ctx context.Context, id string) (ConnectionInfo, error) {
	found, err := h.Connections(ctx, Target{Kind: TargetConnection, Name: id}, Page{})
	if len(found) == 0 {
		return ConnectionInfo{}, cmp.Or(err, ErrNotFound)
	}
	return found[0], nil
}

// Connections lists the connections of a hub, a topic or a user, by id. One that awaits recovery has no Node.
func (h Hub) Connections(ctx context.Context, of Target, page Page) ([]ConnectionInfo, error) {
	answer, err := h.query(ctx, engine.AskConnections, of.audience(), "", page)
	found := make([]ConnectionInfo, len(answer))
	for i, description := range answer {
		found[i] = decodeConnection(description)
	}
	return found, err
}

// Topics lists the topics that have subscribers and begin with prefix.
func (h Hub) Topics(ctx context.Context, prefix string, page Page) ([]TopicInfo, error) {
	return decodeTopics(h.query(ctx, engine.AskTopics, "", prefix, page))
}

// DescribeTopics describes each of the named topics, occupied or not.
func (h Hub) DescribeTopics(ctx context.Context, names ...string) ([]TopicInfo, error) {
	return decodeTopics(h.query(ctx, engine.AskTopic, engine.Pack(names...), "", Page{}))
}

func decodeTopics(answer []string, err error) ([]TopicInfo, error) {
	var topics []TopicInfo
	for row := range slices.Chunk(answer, 3) {
		topics = append(topics, TopicInfo{Name: row[0], Subscribers: number(row[1]), Members: number(row[2])})
	}
	return topics, err
}

// Users lists the users that have connections and begin with prefix.
func (h Hub) Users(ctx context.Context, prefix string, page Page) ([]string, error) {
	return h.query(ctx, engine.AskUsers, "", prefix, page)
}

// Members returns a topic's presence, ordered by ID.
func (h Hub) Members(ctx context.Context, topic string) ([]Member, error) {
	answer, err := h.query(ctx, engine.AskMembers, topic, "", Page{})
	return decodeMembers(answer), err
}

// Retained returns a topic's retained message and the time that it has left, or nil.
func (h Hub) Retained(ctx context.Context, topic string) (m *Message, left time.Duration, err error) {
	answer, err := h.query(ctx, engine.AskRetained, topic, "", Page{})
	if len(answer) == 0 {
		return nil, 0, err
	}
	return decodeMessage(engine.TopicAudience+topic, answer[0]), time.Duration(number(answer[1])) * time.Millisecond, nil
}

// CountConnections returns the number of the hub's connections by protocol.
func (h Hub) CountConnections(ctx context.Context) (map[string]int, error) {
	answer, err := h.query(ctx, engine.AskCounts, "", "", Page{})
	counts := map[string]int{}
	for row := range slices.Chunk(answer, 3) {
		counts[row[1]] = number(row[2])
	}
	return counts, err
}

// Hubs lists the hubs that have connections, by name.
func (b *Broker) Hubs(ctx context.Context) ([]HubInfo, error) {
	counts := map[string]map[string]int{}
	for _, p := range b.partitions {
		answer, err := p.query(ctx, engine.Query{Ask: engine.AskCounts})
		if err != nil {
			return nil, err
		}
		for row := range slices.Chunk(answer, 3) {
			if counts[row[0]] == nil {
				counts[row[0]] = map[string]int{}
			}
			counts[row[0]][row[1]] = number(row[2])
		}
	}
	var hubs []HubInfo
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		hubs = append(hubs, HubInfo{Name: name, Connections: counts[name]})
	}
	return hubs, nil
}

// Nodes lists the nodes that hold a lease, by id.
func (b *Broker) Nodes(ctx context.Context) ([]NodeInfo, error) {
	answer, err := b.partitions[0].query(ctx, engine.Query{Ask: engine.AskNodes})
	slices.Sort(answer)
	var nodes []NodeInfo
	for _, description := range slices.Compact(answer) {
		list := engine.List(description)
		nodes = append(nodes, NodeInfo{ID: list.Next(), Address: list.Next(), Version: list.Next(), Started: time.UnixMilli(int64(list.Int()))})
	}
	return nodes, err
}

// Tail calls started, and then each for every message that is later published in the hub, to any target,
// until ctx ends. It reads the log ten times a second, so publishers and subscribers pay nothing for it.
// It returns an error if it has fallen behind the log, or lost Redis.
func (h Hub) Tail(ctx context.Context, started func(), each func(*Message)) error {
	const interval = 100 * time.Millisecond
	start, err := h.partition.store.Read(ctx, engine.Span{})
	if err == nil {
		started()
	}
	for position := start.Head; err == nil && ctx.Err() == nil; {
		var page engine.Page
		if page, err = h.partition.store.Read(ctx, engine.Span{After: position, Through: engine.OpenEnd}); err != nil {
			break
		}
		if page.Epoch != cmp.Or(start.Epoch, page.Epoch) || page.Trimmed > position {
			return fmt.Errorf("%w: the tail has missed messages", ErrUnavailable)
		}
		for i := range page.Records {
			record := &page.Records[i]
			if position = record.Position; record.Kind == engine.Published && record.Hub == h.name {
				each(decodeMessage(record.Name, record.Data))
			}
		}
		if position >= page.Head {
			pause(ctx, interval)
		}
	}
	return cmp.Or(ctx.Err(), errNoAnswer)
}

func number(text string) int {
	value, _ := strconv.Atoi(text)
	return value
}
