package sse

import (
	"bytes"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"manifold/broker"
	"manifold/internal/messagejson"
	"manifold/internal/wire"
	"manifold/protocol"
)

// A blank line ends an event, and makes a client remember the stream's latest id. By the HTML standard that is
// none at the start of each response. So nothing here ends in a blank line unless it has an id or follows one.

// noPosition is an id that never resumes. A stream has it until its topics are joined and its rewind is complete,
// so that a client that is cut off before then is told of a gap.
const noPosition = "0"

// A client waits from one to two times this long before it reconnects, so that not all come at once.
const (
	openRetry    = 500 * time.Millisecond
	refusedRetry = 2 * time.Second
)

// messageEvent has the id last, for the clients that remember it before the event is complete.
func messageEvent(m *broker.Message, withID bool) *protocol.Frame {
	id := m.ID()
	event := append(escapeUnicodeBreaks(messagejson.Append([]byte("data: "), id, m)), '\n')
	if withID && id != "" {
		return protocol.MessageFrame(m, appendID(event, id), false)
	}
	return protocol.MessageFrame(m, append(event, '\n'), false)
}

func positionFrame(id string) *protocol.Frame {
	return &protocol.Frame{Payload: appendID(make([]byte, 0, len("id: \n\n")+len(id)), id)}
}

// appendID ends an event. Without any data before it, it only moves the client's position.
func appendID(dst []byte, id string) []byte {
	return append(append(append(dst, "id: "...), id...), "\n\n"...)
}

// appendGap moves the position in the same event, so that a client never has the one without the other.
func appendGap(dst []byte, id string) []byte {
	return appendID(append(dst, "event: manifold:gap\ndata: {}\n"...), id)
}

func appendClose(dst []byte, reason broker.Reason) []byte {
	dst = wire.AppendString(append(dst, "event: manifold:close\ndata: {\"cause\":"...), string(reason.Cause))
	text := wire.AppendString(nil, strings.ToValidUTF8(reason.String(), ""))
	return append(append(append(dst, `,"reason":`...), escapeUnicodeBreaks(text)...), "}\n\n"...)
}

func appendRetry(dst []byte, least time.Duration) []byte {
	wait := least + rand.N(least)
	return append(strconv.AppendInt(append(dst, "retry: "...), wait.Milliseconds(), 10), '\n')
}

// unicodeBreaks end no line by the HTML standard, but do for a client that uses the likes of Python's splitlines.
var unicodeBreaks = [...]struct{ raw, escaped []byte }{
	{[]byte("\u0085"), []byte(`\u0085`)}, {[]byte("\u2028"), []byte(`\u2028`)}, {[]byte("\u2029"), []byte(`\u2029`)},
}

// escapeUnicodeBreaks keeps the value of JSON, which can have them only in its strings. It copies only text that has one.
func escapeUnicodeBreaks(text []byte) []byte {
	for _, each := range unicodeBreaks {
		if bytes.IndexByte(text, each.raw[0]) >= 0 && bytes.Contains(text, each.raw) {
			text = bytes.ReplaceAll(text, each.raw, each.escaped)
		}
	}
	return text
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ", "\u0085", " ", "\u2028", " ", "\u2029", " ")

// appendComment adds a line for people, which clients skip.
func appendComment(dst []byte, text string) []byte {
	return append(append(append(dst, ": "...), lineBreaks.Replace(text)...), '\n')
}
