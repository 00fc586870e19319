package memory

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/btree"

	"manifold/broker/internal/engine"
)

// topic exists while it has a subscriber.
type topic struct {
	name        string
	subscribers btree.Set[string]
	members     map[string]*member
}

type member struct {
	id, info string
	tabs     int
}

// seat is a connection's place in a topic.
type seat struct {
	topic  *topic
	member *member
	flags  engine.Flags
}

type topicKey struct{ hub, name string }

// heldKey is a notice that waits. A count's detail says whether it raises a notice besides its record.
type heldKey struct {
	topicKey
	kind, detail string
}

func (p *partition) publish(op *engine.Op) {
	if op.Number > 0 {
		key := topicKey{strings.Clone(op.Hub), op.Name[1:]}
		p.retained[key] = op.Data
		p.retainedEnds.set(key, p.now.Add(time.Duration(op.Number)*time.Millisecond))
	}
	p.record(engine.Published, op.Hub, op.Name, "", op.Data)
}

func (p *partition) forgetExpired() {
	for key := range p.retainedEnds.take(p.now, math.MaxInt) {
		delete(p.retained, key)
	}
	for range p.missEnds.take(p.now, math.MaxInt) {
	}
}

func (p *partition) retainedAt(key topicKey, now time.Time) (message string, left time.Duration) {
	if end := p.retainedEnds.when(key); end.After(now) {
		return p.retained[key], end.Sub(now)
	}
	return "", 0
}

func (c *connection) seatIn(topic string) int {
	return slices.IndexFunc(c.seats, func(s seat) bool { return s.topic.name == topic })
}

func (t *topic) memberList() []string {
	list := make([]string, 0, 2*len(t.members))
	for _, member := range t.members {
		list = append(list, member.id, member.info)
	}
	return list
}

// admit counts a connection for the member in data, or returns nil if there is no room for a new one.
func (t *topic) admit(data engine.List, limit int) *member {
	id := data.Next()
	admitted := t.members[id]
	if admitted == nil {
		if limit > 0 && len(t.members) >= limit {
			return nil
		}
		if t.members == nil {
			t.members = map[string]*member{}
		}
		admitted = &member{id: id, info: data.Next()}
		t.members[id] = admitted
	}
	admitted.tabs++
	return admitted
}

func (p *partition) join(conn *connection, op *engine.Op) engine.Status {
	if conn.seatIn(op.Name) >= 0 {
		return engine.OK
	} else if conn.maxTopics > 0 && len(conn.seats) >= conn.maxTopics {
		return engine.OverLimit
	}
	joined, occupied := conn.hub.topics.Get(op.Name)
	if !occupied {
		joined = &topic{name: strings.Clone(op.Name)}
	}
	key, taken, snapshot := topicKey{conn.hub.name, joined.name}, seat{topic: joined, flags: op.Flags}, []string{""}
	if op.Flags&engine.Member != 0 {
		if taken.member = joined.admit(engine.List(op.Data), int(op.Number)); taken.member == nil {
			return engine.TopicFull
		}
		snapshot = append(snapshot, joined.memberList()...)
	}
	if op.Flags&engine.Retained != 0 {
		snapshot[0], _ = p.retainedAt(key, p.now)
	}
	conn.hub.topics.Set(joined.name, joined)
	joined.subscribers.Insert(conn.id)
	conn.seats = append(conn.seats, taken)

	data := engine.Pack(engine.Decimal(op.Flags))
	if op.Flags.Snapshot() {
		data += engine.Pack(snapshot...)
	}
	p.record(engine.Joined, key.hub, key.name, conn.id, data)
	first := taken.member != nil && taken.member.tabs == 1
	if first {
		p.record(engine.MemberAdded, key.hub, key.name, conn.id, op.Data)
	}
	if op.Flags&engine.Noticed != 0 {
		if !occupied && !p.held.remove(heldKey{key, engine.NoticeVacated, ""}) {
			p.notifyTopic(key, engine.NoticeOccupied, "")
		}
		if first && !p.held.remove(heldKey{key, engine.NoticeMemberRemoved, taken.member.id}) {
			p.notifyTopic(key, engine.NoticeMemberAdded, taken.member.id)
		}
		if op.Flags&engine.Retained != 0 && snapshot[0] == "" && !p.missEnds.when(key).After(p.now) {
			p.missEnds.set(key, p.now.Add(engine.MissWindow))
			p.notifyTopic(key, engine.NoticeCacheMiss, "")
		}
	}
	p.recount(key, joined.subscribers.Len(), op.Flags)
	return engine.OK
}

func (p *partition) leave(conn *connection, topic string) {
	conn.seats = slices.DeleteFunc(conn.seats, func(left seat) bool {
		if topic != "" && left.topic.name != topic {
			return false
		}
		p.record(engine.Left, conn.hub.name, left.topic.name, conn.id, "")
		p.vacate(conn, left)
		return true
	})
}

func (p *partition) vacate(conn *connection, left seat) {
	topic, noticed := left.topic, left.flags&engine.Noticed != 0
	key := topicKey{conn.hub.name, topic.name}
	if member := left.member; member != nil {
		if member.tabs--; member.tabs == 0 {
			delete(topic.members, member.id)
			p.record(engine.MemberRemoved, key.hub, key.name, "", engine.Pack(member.id))
			if noticed {
				p.hold(heldKey{key, engine.NoticeMemberRemoved, member.id}, engine.LeaveHold)
			}
		}
	}
	if topic.subscribers.Delete(conn.id); topic.subscribers.Len() == 0 {
		conn.hub.topics.Delete(topic.name)
		if noticed {
			p.hold(heldKey{key, engine.NoticeVacated, ""}, engine.LeaveHold)
		}
	}
	p.recount(key, topic.subscribers.Len(), left.flags)
}

func (p *partition) hold(key heldKey, delay time.Duration) {
	if p.held.when(key).IsZero() {
		p.held.set(key, p.now.Add(delay))
	}
}

func (p *partition) recount(key topicKey, count int, flags engine.Flags) {
	if flags&engine.Counted == 0 {
		return
	}
	held := heldKey{key, engine.NoticeCounted, ""}
	if flags&engine.Noticed != 0 {
		held.detail = "1"
	}
	if count > engine.CountEachUpTo {
		p.hold(held, engine.CountInterval)
		return
	}
	p.held.remove(held)
	p.reportCount(held, count)
}

func (p *partition) reportCount(key heldKey, count int) {
	p.record(engine.Recounted, key.hub, key.name, "", engine.Decimal(count))
	if key.detail != "" {
		p.notifyTopic(key.topicKey, engine.NoticeCounted, engine.Decimal(count))
	}
}

func (p *partition) raise(key heldKey) {
	if key.kind == engine.NoticeCounted {
		p.reportCount(key, p.topic(key.topicKey).subscribers.Len())
	} else {
		p.notifyTopic(key.topicKey, key.kind, key.detail)
	}
}

// topic returns an empty topic for one that does not exist.
func (p *partition) topic(key topicKey) *topic {
	if hub := p.hubs[key.hub]; hub != nil {
		if found, ok := hub.topics.Get(key.name); ok {
			return found
		}
	}
	return &topic{name: key.name}
}
