package broker

import (
	"cmp"
	"slices"
	"strings"

	"manifold/broker/internal/audience"
	"manifold/broker/internal/engine"
	"manifold/broker/internal/feed"
	"manifold/broker/internal/replay"
)

var reasonReplaced = Reason{Cause: CauseReplaced, Detail: "The connection was recovered on another socket."}

// Apply implements feed.Sink. It ignores the records for connections and audiences that are not here.
func (l *local) Apply(records []engine.Record, through uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.receipts.readClock()
	for i := range records {
		l.dispatch(&records[i])
	}
	l.applied = through
}

// The methods below need the lock.

func (l *local) dispatch(record *engine.Record) {
	if record.Kind == engine.Opened {
		l.opened(record)
		return
	}
	if hub := l.hubs[record.Hub]; hub != nil {
		switch record.Kind {
		case engine.Published, engine.StateChanged:
			l.deliver(hub, record)
		case engine.MemberAdded, engine.MemberRemoved, engine.Recounted, engine.UserChanged:
			tellAudience(hub, record)
		default:
			if conn := hub.connections[record.Conn]; conn != nil {
				l.change(hub, conn, record)
			}
		}
	}
	if record.Kind == engine.Resumed { // This node may have been the former owner too.
		l.takeOver(record)
	}
}

func (l *local) opened(record *engine.Record) {
	conn := l.opening[record.Conn]
	if conn == nil || conn.term != record.Opened() { // It may be that of an earlier attempt with this id.
		return
	}
	delete(l.opening, conn.id)
	l.add(conn)
	if kept := conn.recovery; kept != nil {
		kept.window = replay.NewWindow(kept.window.Limits(), engine.Checkpoint{Position: record.Position})
	}
}

func (l *local) deliver(hub *localHub, record *engine.Record) {
	name, _ := record.Published()
	entries := hub.audiences.Of(name)
	if id, ok := strings.CutPrefix(name, engine.ConnectionAudience); ok {
		if conn := hub.connections[id]; conn != nil && conn.flags&engine.Direct != 0 {
			entries = []*audience.Entry[*Connection]{{Member: conn}}
		}
	}
	if len(entries) == 0 {
		return
	}
	message, reached := l.partition.decodeDelivery(record), len(entries)
	for _, entry := range entries {
		switch conn := entry.Member; {
		case message.narrowed && !message.admits(conn.id, conn.candidate):
			reached--
		case conn.recovery != nil:
			l.deliverNumbered(conn, message)
		case conn.receipt != nil || conn.catchUp != nil:
			l.deliverOrHold(conn, message)
		case conn.ended.Load() == nil:
			conn.client.Deliver(message.Message, 0)
		}
	}
	l.traffic.add(record.Hub, 0, reached)
}

func tellAudience(hub *localHub, record *engine.Record) {
	change := &Change{}
	var member engine.Member
	var name string
	switch record.Kind {
	case engine.MemberAdded, engine.MemberRemoved:
		change.Topic, member = record.Member()
		name, change.Kind, change.Member = engine.TopicAudience+change.Topic, MemberAdded, Member(member)
		if record.Kind == engine.MemberRemoved {
			change.Kind = MemberRemoved
		}
	case engine.Recounted:
		change.Topic, change.Count = record.Recounted()
		name, change.Kind = engine.TopicAudience+change.Topic, Counted
	default:
		state := record.UserChanged()
		name, change = engine.WatchAudience+state.User, usersChanged(state)
	}
	for _, entry := range hub.audiences.Of(name) {
		if entry.Member.id != record.Conn {
			entry.Member.tell(change)
		}
	}
}

func usersChanged(states ...engine.UserState) *Change {
	change := &Change{Kind: UsersChanged}
	for _, state := range states {
		if state.Online {
			change.Online = append(change.Online, state.User)
		} else {
			change.Offline = append(change.Offline, state.User)
		}
	}
	return change
}

// change applies a record that is about one connection.
func (l *local) change(hub *localHub, conn *Connection, record *engine.Record) {
	switch record.Kind {
	case engine.Joined:
		l.joined(hub, conn, record)
	case engine.Rewound:
		l.deliverRewound(conn, record)
	case engine.Followed, engine.Unfollowed:
		l.followed(hub, conn, record)
	case engine.Left:
		hub.audiences.Remove(engine.TopicAudience+record.Topic(), &conn.places)
		l.observe(Activity{Kind: ActivityLeft, Connection: conn, Topic: record.Topic()})
		conn.forgetMember(record.Topic())
		conn.tell(&Change{Kind: Left, Topic: record.Topic()})
	case engine.Identified:
		now := *conn.currentIdentity()
		now.user = strings.Clone(record.Identified())
		conn.identity.Store(&now)
		hub.addTo(engine.UserAudience+now.user, conn)
		l.observe(Activity{Kind: ActivityIdentified, Connection: conn})
	case engine.Attributed:
		conn.identity.Store(conn.currentIdentity().with(record.Attributed()))
	case engine.Watching:
		states := record.Watching()
		for _, state := range states {
			if !conn.places.Has(engine.WatchAudience + state.User) {
				hub.addTo(engine.WatchAudience+state.User, conn)
			}
		}
		conn.tell(usersChanged(states...))
	case engine.Bookmarked:
		l.bookmarked(conn, record)
	case engine.Questioned:
		l.receipts.question(conn, record.Position)
	case engine.Released:
		l.remove(conn)
		l.endPaced(conn, reasonReleased)
	case engine.Resumed:
		l.remove(conn)
		l.end(conn, reasonReplaced)
	case engine.Closed:
		l.remove(conn)
		if reason := record.Closed(); reason.Cause == engine.CauseNodeLost {
			l.endPaced(conn, Reason{Cause: CauseGap, Detail: string(feed.LeaseLapsed)})
		} else {
			l.end(conn, Reason{Cause: Cause(strings.Clone(reason.Cause)), Detail: strings.Clone(reason.Detail)})
		}
	default: // A later release may write kinds that this one can do without.
	}
}

func (l *local) joined(hub *localHub, conn *Connection, record *engine.Record) {
	flags, snapshot, whole := record.Joined()
	if !whole {
		l.closeAndEnd(conn, reasonHistoryGone)
		return
	}
	entry := hub.addTo(engine.TopicAudience+record.Topic(), conn)
	entry.Requested = flags&engine.Requested != 0
	l.observe(Activity{Kind: ActivityJoined, Connection: conn, Topic: record.Topic()})
	// The client may keep the topic's name, so it gets the audience's copy.
	change := &Change{Kind: Joined, Topic: entry.Audience()[len(engine.TopicAudience):], Members: sortedMembers(snapshot.Members)}
	if m := decodeRetained(entry.Audience(), snapshot.Retained); m != nil && !slices.Contains(m.Excluded, conn.id) {
		change.Retained = m
	}
	change.addRewind(conn, &snapshot)
	if !conn.catchUp.takeJoined(change, record.Position) {
		conn.tellJoined(change)
	}
}

func sortedMembers(stored []engine.Member) []Member {
	members := convertAll(stored, func(member engine.Member) Member { return Member(member) })
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	return members
}

func (l *local) bookmarked(conn *Connection, record *engine.Record) {
	// The bookmark moves only once the client has confirmed this position, and with it any replay.
	l.receipts.note(conn, record.Position)
	if state := conn.catchUp; state != nil {
		bookmark := record.Bookmarked()
		conn.receipt.addFormerIDs(bookmark.FormerIDs)
		state.bookmarks, state.position = append(state.bookmarks, bookmark), record.Position
		if strings.HasPrefix(bookmark.Audience, engine.UserAudience) {
			state.joined = append(state.joined, &Change{Kind: Joined})
		}
	}
}

// deliverOrHold is for a connection that is resuming, or catching up.
func (l *local) deliverOrHold(conn *Connection, message delivery) {
	if conn.receipt != nil {
		// A replay would leave it out, and must find no fewer messages than the client has counted. Nor may it find
		// more, once the bookmark has forgotten those ids, so the count begins anew here.
		if message.narrowed && message.leavesOut(conn.receipt.formerIDs) {
			conn.tell(&Change{Kind: Reached, Position: message.ID()})
			return
		}
		l.receipts.note(conn, message.position)
	}
	state := conn.catchUp
	if !state.holding() {
		if conn.hand(message.Message); conn.receipt != nil {
			l.receipts.askIfDue(conn, message.position)
		}
		return
	}
	state.held = append(state.held, heldEvent{message: message.Message})
	state.heldBytes, state.lastHeld = state.heldBytes+message.Size(), message.position
	if replay.Exceeds(state.limits, len(state.held), state.heldBytes) {
		state.release(nil, outcomeTooMuch)
	}
}

// deliverRewound applies a Rewound record. The message takes the record's position, as if it had just been published.
func (l *local) deliverRewound(conn *Connection, record *engine.Record) {
	message := l.partition.decodeDelivery(record)
	switch {
	case !message.admits(conn.id, conn.candidate):
		return
	case conn.recovery != nil:
		l.deliverNumbered(conn, message)
	default:
		l.deliverOrHold(conn, message)
	}
	l.partition.broker.counters.countFromHistory(useRewind, 1)
}
