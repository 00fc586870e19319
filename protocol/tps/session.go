package tps

import (
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"manifold/broker"
	"manifold/internal/wire"
	"manifold/protocol"
	"manifold/protocol/internal/serial"
)

var (
	// requestLimit bounds the requests that await their RESPONSE. One more gets ERR_SERVER:
	// reading more slowly instead would hold up the PINGs behind it.
	requestLimit = serial.Limit{Jobs: 1024, Bytes: 1 << 20}
	// noLimit is for the session's own jobs, of which there is at most one for each topic.
	noLimit = serial.Limit{Jobs: math.MaxInt}
)

var hubRemoved = broker.Reason{Cause: broker.CauseUnauthorized, Detail: "the hub no longer serves TPS"}

// session is one client. Its jobs in queue are the only callers of the connection's requests.
type session struct {
	endpoint   *endpoint
	socket     protocol.Socket
	connection *broker.Connection
	queue      serial.Queue
	resuming   bool

	// The broker's calls take mu, so it is never held while calling the broker.
	mu            sync.Mutex
	subscriptions []subscription
	joining       *joining
	timer         *time.Timer
	lastPing      instant
	listenBy      instant // never, once it is past or a LISTEN has succeeded
	leaving       int32   // revocations that the broker has yet to carry out
	listened      bool
	warned        bool
	askedForToken bool // a RECONNECT was sent for a void token, and no LISTEN has succeeded since
	closed        bool
}

// subscription is a topic that the client listens on.
type subscription struct {
	topic string
	grant *grant
}

// find returns the topic's index in subscriptions, or -1. The caller holds mu.
func (s *session) find(topic string) int {
	return slices.IndexFunc(s.subscriptions, func(sub subscription) bool { return sub.topic == topic })
}

func (s *session) Receive(payload []byte, binary bool) {
	r, err := parseRequest(string(payload), binary)
	var job func()
	switch {
	case err != nil:
		job = func() { s.refuse(r.nonce, &denial{code: codeBadMessage, reason: err.Error()}) }
	case r.kind == typePing:
		s.mu.Lock()
		s.lastPing = now()
		s.mu.Unlock()
		s.socket.Send(pongFrame)
		return
	case r.kind == typeListen:
		job = func() { s.listen(r) }
	default:
		job = func() { s.unlisten(r) }
	}
	switch err := s.queue.AddFrom(s.socket, s.endpoint.background, requestLimit, len(payload), job); {
	case err == nil || errors.Is(err, protocol.ErrClosing) || s.isClosed():
	case errors.Is(err, protocol.ErrOverBudget):
		s.refuse(r.nonce, deny(codeServer, "", "%v", err))
	default:
		s.refuse(r.nonce, deny(codeServer, "", "more than %d requests or %d bytes await a RESPONSE", requestLimit.Jobs, requestLimit.Bytes))
	}
}

func (s *session) isClosed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closed
}

func (s *session) refuse(nonce string, d *denial) {
	s.report(d.topic, d.user, d.code+": "+d.reason)
	s.socket.Send(responseFrame(nonce, d.code))
}

func (s *session) report(topic, user, reason string) {
	s.endpoint.Refused(protocol.Refusal{
		Protocol: name, Action: protocol.ActionSubscribe, Hub: s.endpoint.hub, Connection: s.connection.ID(), Topic: wire.Excerpt(topic),
		Reason: reason, User: user,
	})
}

func (s *session) Deliver(m *broker.Message, _ uint64) {
	if m.Target.Kind != broker.TargetTopic {
		return // TPS has no frame for a message to a user
	}
	frame := s.endpoint.format.Of(m)
	if frame == nil {
		return
	}
	s.mu.Lock()
	if s.leaving == 0 || s.find(m.Target.Name) >= 0 {
		s.socket.Send(frame)
	}
	s.mu.Unlock()
}

func (s *session) Changed(c *broker.Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.Kind == broker.Joined {
		s.confirm(c.Resumed) // here, so that the RESPONSE precedes the first MESSAGE
	}
	if c.Kind == broker.ReceiptDue {
		s.askForReceipt()
	}
	if c.Kind == broker.Left {
		// The session forgets a topic before it leaves one, so if it still has this one, a server removed it.
		if i := s.find(c.Topic); i >= 0 {
			s.subscriptions = slices.Delete(s.subscriptions, i, i+1)
			s.socket.Send(revokedFrame([]string{c.Topic}))
		}
	}
}

func (s *session) Ended(reason broker.Reason) { s.socket.Close(reason) }

func (s *session) Warn() {
	if s.firstWarning() {
		s.socket.Send(reconnectFrame)
	}
}

// firstWarning is true only on its first call, as one close is announced by one RECONNECT.
func (s *session) firstWarning() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	first := !s.warned
	s.warned = true
	return first
}

// closeCodes holds the causes that do not close with 1008.
var closeCodes = map[broker.Cause]int{
	broker.CauseServerClosed:  websocket.CloseNormalClosure,
	broker.CauseShutdown:      websocket.CloseGoingAway,
	broker.CauseGap:           websocket.CloseGoingAway,
	broker.CauseUnavailable:   websocket.CloseGoingAway,
	broker.CauseProtocolError: websocket.CloseProtocolError,
	broker.CauseInvalidUTF8:   websocket.CloseInvalidFramePayloadData,
	broker.CauseTooLarge:      websocket.CloseMessageTooBig,
}

// finalCauses are those that a client should not come back from: it left, is not wanted, or would send the same
// again. Every other close follows a RECONNECT, as some libraries never return from a clean close.
var finalCauses = []broker.Cause{
	broker.CauseClientClosed, broker.CauseDropped, broker.CauseServerClosed, broker.CauseUnauthorized, broker.CauseRefused,
	broker.CauseProtocolError, broker.CauseMalformed,
}

func (s *session) Farewell(reason broker.Reason) protocol.Farewell {
	farewell := protocol.Farewell{Code: websocket.ClosePolicyViolation, Text: reason.String()}
	if code, ok := closeCodes[reason.Cause]; ok {
		farewell.Code = code
	}
	switch {
	case reason.Cause == broker.CauseTooLarge || reason.Cause == broker.CauseInvalidUTF8:
		farewell.Frames = []*protocol.Frame{responseFrame(noNonce, codeBadMessage)}
	case !slices.Contains(finalCauses, reason.Cause):
		if s.firstWarning() {
			farewell.Frames = []*protocol.Frame{reconnectFrame}
		}
	}
	return farewell
}

func (s *session) Closed(reason broker.Reason) {
	s.mu.Lock()
	s.closed = true
	s.timer.Stop()
	s.mu.Unlock()
	s.queue.Stop()
	s.connection.Close(reason)
}

// Ponged implements protocol.Finisher.
func (s *session) Ponged() {
	if s.connection.Confirm() {
		s.socket.Close(protocol.Shutdown())
	}
}

// Finish implements protocol.Finisher. The RECONNECT goes with the close, so that a client which opens its next
// socket first is not taken for a second client with the same id.
func (s *session) Finish() bool {
	if s.resuming && s.connection.Stop() {
		s.socket.Close(protocol.Shutdown())
	}
	return s.resuming
}

func (s *session) askForReceipt() {
	if socket, ok := s.socket.(protocol.Pinger); ok {
		socket.Ping()
	}
}
