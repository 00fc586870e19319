package broker

import (
	"errors"
	"slices"
	"strings"

	"manifold/broker/internal/engine"
	"manifold/broker/internal/replay"
)

// catchUp is a Join that may replay, and what the node holds back meanwhile. The lock of its local guards it.
type catchUp struct {
	conn      *Connection
	audiences []string
	// reportsPosition is JoinRequest.Mark.
	reportsPosition bool
	limits          engine.Limits

	// The join's records supply these. position is that of the last, and 0 before the first.
	position  uint64
	joined    []*Change
	bookmarks []engine.Bookmark

	held      []heldEvent
	heldBytes int
	lastHeld  uint64 // the position of the last message in held
}

// heldEvent has a change or a message.
type heldEvent struct {
	change  *Change
	message *Message
}

func (s *catchUp) holding() bool { return s != nil && s.position != 0 }

// takeJoined keeps a change that is to be told with the replay, and reports whether it is one.
func (s *catchUp) takeJoined(change *Change, position uint64) bool {
	if s == nil || !slices.Contains(s.audiences, engine.TopicAudience+change.Topic) {
		return false
	}
	s.joined, s.position = append(s.joined, change), position
	return true
}

func (s *catchUp) begin() error {
	conn, l := s.conn, s.conn.partition.local
	l.mu.Lock()
	defer l.mu.Unlock()
	if conn.catchUp != nil {
		return errors.New("the connection has another Join under way")
	}
	conn.catchUp = s
	return nil
}

// planReplay returns the search for what the client missed, and where each audience's part begins. Unless the
// outcome is outcomeResumed there is nothing to search for. It is empty if no replay was asked for.
func (s *catchUp) planReplay(after string, inclusive bool) (replay.Search, map[string]engine.Bookmark, resumeOutcome) {
	conn, l := s.conn, s.conn.partition.local
	l.mu.Lock()
	defer l.mu.Unlock()
	bookmarks := s.bookmarks
	if conn.receipt == nil && after != "" {
		bookmarks = convertAll(s.joined, func(joined *Change) engine.Bookmark {
			return engine.Bookmark{Audience: engine.TopicAudience + joined.Topic, Finding: engine.Found}
		})
	}
	if len(bookmarks) == 0 {
		return replay.Search{}, nil, ""
	}
	for _, bookmark := range bookmarks {
		if bookmark.Finding != engine.Found {
			return replay.Search{}, nil, resumeOutcome(strings.Clone(string(bookmark.Finding)))
		}
	}
	lineage, own, ok := engine.ParseID(after)
	switch {
	case after == "" && s.reportsPosition:
		return replay.Search{}, nil, resumeOutcome(engine.NotHeld)
	case after != "" && (!ok || lineage != l.partition.lineage() || own >= s.position):
		return replay.Search{}, nil, outcomeLogGone
	case inclusive && own > 0:
		own--
	}

	from := make(map[string]engine.Bookmark, len(bookmarks))
	search := replay.Search{
		Hub: conn.hub, After: s.position, Before: s.position, Limits: s.limits,
		Receiver: replay.Receiver{ID: conn.id, Subprotocol: conn.subprotocol, User: conn.User(), Topics: conn.topics(), Unfiltered: conn.receipt != nil},
	}
	for _, bookmark := range bookmarks {
		if after != "" && own < bookmark.Since {
			return replay.Search{}, nil, resumeOutcome(engine.Shared)
		}
		bookmark.Position = max(bookmark.Position, own)
		from[bookmark.Audience] = bookmark
		search.After, search.Audiences = min(search.After, bookmark.Position), append(search.Audiences, bookmark.Audience)
	}
	return search, from, outcomeResumed
}

func (s *catchUp) abandon() {
	conn, l := s.conn, s.conn.partition.local
	l.mu.Lock()
	defer l.mu.Unlock()
	if !conn.givenUp.Load() {
		l.closeAndEnd(conn, Reason{Cause: CauseUnavailable, Detail: ErrUnavailable.Error()})
	}
	conn.catchUp = nil
}

func (s *catchUp) finish(missed []delivery, outcome resumeOutcome) {
	conn, l := s.conn, s.conn.partition.local
	l.mu.Lock()
	defer l.mu.Unlock()
	if conn.catchUp == s {
		l.receipts.readClock()
		s.release(missed, outcome)
	}
}

// release gives the client all that it has waited for. It needs the lock.
func (s *catchUp) release(missed []delivery, outcome resumeOutcome) {
	conn, l := s.conn, s.conn.partition.local
	conn.catchUp = nil
	if outcome != "" {
		countIn(&l.partition.broker.counters.resumes, resumeCount{conn.protocol, outcome})
	}
	for _, change := range s.joined {
		change.Resumed = outcome == outcomeResumed
		if outcome != "" {
			l.observe(Activity{Kind: ActivityCaughtUp, Connection: conn, Topic: change.Topic, Outcome: string(outcome), Replayed: len(missed)})
		}
		conn.tellJoined(change)
	}
	for _, message := range missed {
		conn.hand(message.Message)
	}
	if s.reportsPosition && s.position != 0 {
		conn.tell(&Change{Kind: Reached, Position: engine.FormatID(l.partition.lineage(), s.position)})
	}
	for _, event := range s.held {
		if event.change != nil {
			conn.tell(event.change)
		} else {
			conn.hand(event.message)
		}
	}
	if conn.receipt != nil {
		l.receipts.askIfDue(conn, max(l.applied, s.lastHeld))
	}
}
