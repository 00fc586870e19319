package pusher

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/tidwall/gjson"

	"manifold/broker"
	"manifold/internal/channelname"
	"manifold/internal/wire"
	"manifold/protocol"
	"manifold/protocol/internal/handshake"
)

const (
	eventResumed = "pusher:resumed"
	// eventPosition tells the resume script that it has everything through a position: in all of its channels, or
	// in the one that its data names.
	eventPosition = "manifold:position"
	// lacksOne is a count that the next event brings to zero.
	lacksOne = -1

	// stockPong is how pusher-js spells its answer. A resuming client sends several a second.
	stockPong = `{"event":"pusher:pong","data":{}}`
)

// resuming is what the session of a client with a resume id has besides.
type resuming struct {
	// pingsInBand says that the client gets pusher:ping, and not a WebSocket ping. pusher-js answers that from the
	// loop that dispatches events, while a browser answers a WebSocket ping before the page has seen anything.
	pingsInBand bool
	// keepsPosition says that the client runs the resume script.
	keepsPosition atomic.Bool

	// askedSkip is written before a Join, and read during it. skip belongs to the broker's calls: it is how many
	// events at the start of the replay under way the client has already.
	askedSkip, skip int
}

// isResumePath reports whether a path is a resuming Pusher client's, even one whose id has a slash in it.
func isResumePath(method, path string) bool {
	_, rest, found := handshake.CutResume(path)
	return found && method == http.MethodGet && (rest == "/app" || strings.Contains(rest, "/app/")) && !strings.HasPrefix(rest, "/tps/")
}

// ownPosition is the field "resume" of a pusher:subscribe, which only the script sends.
type ownPosition struct {
	given bool
	after string
	// skip counts the client's events since after. It is lacksOne if the client lacks the message at after itself.
	skip int
}

func readOwnPosition(field gjson.Result) (ownPosition, error) {
	if field.Type == gjson.Null {
		return ownPosition{}, nil
	}
	own, skip := ownPosition{given: true}, wire.Last(field, "skip")
	err := readStrings(field, stringField{"after", &own.after})
	if own.skip = int(skip.Int()); !field.IsObject() || err != nil || own.skip < lacksOne || (skip.Exists() && skip.Type != gjson.Number) {
		return ownPosition{}, errors.New("resume must be an object, whose after is a string and whose skip is a count")
	}
	return own, nil
}

// send passes on a message, unless the client has it already.
//
// The script counts events, and a message with a time to live would spoil the count: the queue may drop it, and
// history forgets it. So it is never part of a count. It goes between two positions, of which the first holds
// if the client is cut off next to it, and the second whether or not it was dropped.
func (r *resuming) send(socket protocol.Socket, m *broker.Message, frame *protocol.Frame) {
	switch {
	case r.skip > 0 && m.TTL > 0: // The client has a later message, so this one had expired.
	case r.skip > 0:
		r.skip--
	case m.TTL > 0 && r.keepsPosition.Load():
		around := positionsFormat.Of(m)
		socket.Send(around.before)
		socket.Send(frame)
		socket.Send(around.after)
	default:
		socket.Send(frame)
	}
}

// positionsAround are the frames that go on either side of a message with a time to live.
type positionsAround struct{ before, after *protocol.Frame }

var positionsFormat = broker.Format[positionsAround]{Render: func(m *broker.Message) positionsAround {
	channel := m.Target.Name
	if m.Target.Kind == broker.TargetUser {
		channel = channelname.UserPrefix + channel
	}
	frame := func(skip int) *protocol.Frame {
		// The channel is in the data, as pusher-js would try to decrypt an event on an encrypted one.
		data := wire.AppendString([]byte(`{"position":`), m.ID())
		data = wire.AppendString(append(data, `,"channel":`...), channel)
		return systemFrame(eventPosition, "", fmt.Appendf(data, `,"skip":%d}`, skip))
	}
	return positionsAround{before: frame(lacksOne), after: frame(0)}
}}

// reached follows a replay, or goes ahead of a ping.
func (r *resuming) reached(socket protocol.Socket, c *broker.Change) {
	if r.skip = 0; r.keepsPosition.Load() {
		data := wire.AppendString([]byte(`{"position":`), c.Position)
		socket.Send(systemFrame(eventPosition, "", append(data, '}')))
	}
	if c.Kind != broker.ReceiptDue {
		return
	}
	if r.pingsInBand {
		socket.Send(pingFrame)
	} else if pinger, ok := socket.(protocol.Pinger); ok {
		pinger.Ping()
	}
}

// confirmsInBand reports whether a pusher:pong is a receipt. Such a client gets no other pusher:ping.
func (r *resuming) confirmsInBand() bool { return r != nil && r.pingsInBand }
