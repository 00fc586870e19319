package mqtt

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"manifold/broker"
	"manifold/config"
	"manifold/internal/mqttevent"
	"manifold/protocol"
	"manifold/protocol/internal/role"
	"manifold/protocol/internal/serial"
	"manifold/protocol/mqtt/internal/packet"
)

// These attributes of a connection are stored in Redis, and their form is fixed.
const (
	// anonymousAttribute is "+" if the client showed no token.
	anonymousAttribute = "mq.anonymous"
	// The others are only for a persistent session. expiryAttribute is its window in seconds.
	expiryAttribute = "mq.expiry"
	// optionsPrefix and a topic name that subscription's options.
	optionsPrefix = "mq.s:"
	// unreleasedAttribute is an idSet of the client's QoS 2 publishes that are done, and wait for their PUBREL.
	unreleasedAttribute = "mq.unreleased"
	// receivedAttribute is the sequence number through which the client has answered its QoS 2 messages with PUBREC.
	receivedAttribute = "mq.received"
)

// session joins one socket to one connection. What MQTT calls a session is the connection, which may have several of these in turn.
type session struct {
	adapter *adapter
	socket  protocol.Socket
	hub     string
	// connection is nil until the CONNACK.
	connection atomic.Pointer[broker.Connection]
	queue      serial.Queue
	// closing stops the handling of packets.
	closing atomic.Bool
	// heldBytes is what the client is charged for its request or a part of a packet.
	heldBytes atomic.Int32
	// heard is when the last whole packet was handled, as the time since the adapter started.
	heard atomic.Int64

	// Only the socket's reader uses these two.
	caller  *caller // nil from the CONNECT on
	partial *partialPacket

	// storage is nil until stored is first called.
	storage atomic.Pointer[storage]

	// mu guards the rest. The broker's calls take it, so whoever holds it must not call the broker.
	mu sync.Mutex
	// terms does not change once there is a connection.
	terms
	phase phase
	// endsWithSocket is for a persistent session whose client has set its expiry to 0.
	endsWithSocket bool
	// staleOptions says that the attributes have options of a topic that the session has left.
	staleOptions bool
	// patienceMS is how long the client may be silent.
	patienceMS int32
	// will is the topic of the client's will, or nil.
	will          *string
	subscriptions []subscription // by topic
	// sequence is that of the last message taken. A clean session numbers only those that need a packet id.
	sequence     uint64
	outbox       *outbox     // nil while nothing is unacknowledged
	acknowledger *time.Timer // nil unless it is running
	silence      *time.Timer
	// ending is set by a DISCONNECT from either side, and closed once the socket is.
	ending *mqttevent.Ending
	closed *broker.Reason
}

// storage is what a session needs only if it is persistent, or its client publishes at QoS 2.
type storage struct {
	// The lock is held from a look at what the attributes should be until they are so. It guards unreleased,
	// and comes before the broker's locks.
	sync.Mutex
	unreleased idSet
	// received is the receivedAttribute with which the session was resumed. It never changes.
	received uint64
}

func (s *session) stored() *storage {
	if s.storage.Load() == nil {
		s.storage.CompareAndSwap(nil, new(storage))
	}
	return s.storage.Load()
}

// terms is what the CONNECT packet settled.
type terms struct {
	id             string
	version        packet.Version
	persistent     bool
	resumed        bool
	terse          bool // acknowledgements get no reason string
	receiveMaximum uint16
	maxPacketBytes int32
}

type phase byte

const (
	connecting phase = iota // messages wait for the CONNACK
	flowing
	stopped
)

var (
	_ broker.Client      = (*session)(nil)
	_ protocol.Session   = (*session)(nil)
	_ protocol.Rechecker = (*session)(nil)
)

// settings returns the hub as it is now configured. Its MQTT block is nil if a reload has just removed that.
func (s *session) settings() *config.Hub { return s.adapter.host.Config().Hub(s.hub) }

func (s *session) send(encoded []byte) {
	s.socket.Send(&protocol.Frame{Payload: encoded, Binary: true})
}

// fitting builds a packet with optional properties, and leaves them out if the client could not take it then.
func (t *terms) fitting(optional packet.List, build func(optional packet.List) []byte) []byte {
	if encoded := build(optional); t.maxPacketBytes == 0 || len(encoded) <= int(t.maxPacketBytes) {
		return encoded
	}
	return build(nil)
}

// explanation returns the properties with which an acknowledgement tells of err, which may be nil.
func (t *terms) explanation(err error) packet.List {
	if err == nil || t.terse {
		return nil
	}
	return packet.List{}.Reason(err.Error())
}

func (s *session) logRefusal(action protocol.Action, topic string, cause error) {
	s.logRefusalOf("", action, topic, cause)
}

// logRefusalOf names the user, which a client that has no connection yet is known by.
func (s *session) logRefusalOf(user string, action protocol.Action, topic string, cause error) {
	s.adapter.host.Refused(protocol.Refusal{
		Protocol: protocolName, Action: action, Hub: s.hub, Connection: s.id, User: user,
		Topic: fmt.Sprintf("%.1024s", topic), Reason: cause.Error(),
	})
}

// codeOf returns the code that tells a client of err.
func codeOf(err error) packet.Code {
	refusal, isRefusal := errors.AsType[*packet.Error](err)
	switch {
	case err == nil:
		return packet.Success
	case isRefusal:
		return refusal.Code
	case errors.Is(err, broker.ErrForbidden):
		return packet.NotAuthorized
	case errors.Is(err, broker.ErrLimit), errors.Is(err, broker.ErrOverRate), errors.Is(err, broker.ErrOverBurst),
		errors.Is(err, broker.ErrQuota), errors.Is(err, broker.ErrHubFull), errors.Is(err, protocol.ErrOverBudget):
		return packet.QuotaExceeded
	case errors.Is(err, broker.ErrUnavailable), errors.Is(err, protocol.ErrNodeFull):
		return packet.ServerBusy
	default:
		return packet.Unspecified
	}
}

// isGone reports whether err only says that the socket or the connection is ending, which needs no answer.
func isGone(err error) bool {
	return errors.Is(err, protocol.ErrClosing) || errors.Is(err, broker.ErrNotFound)
}

// guard demands that the connection may do action with topic.
func (s *session) guard(action *role.Action, topic string) broker.Guard {
	hub := s.settings()
	return broker.Guard{Allow: func(attributes broker.Attributes) bool { return action.Check(attributes, hub, topic) == nil }}
}

// explain logs why a request about a topic failed, and returns the error to tell the client, which names none of the hub's rules.
func (s *session) explain(err error, logAction protocol.Action, action *role.Action, topic string) error {
	if err == nil || isGone(err) {
		return err
	}
	var cause error
	if errors.Is(err, broker.ErrForbidden) {
		cause = action.Check(s.connection.Load().Attributes(), s.settings(), topic)
		err = fmt.Errorf("%w %s for the topic %.64q", err, action, topic)
	}
	s.logRefusal(logAction, topic, cmp.Or(cause, err))
	return err
}

// Recheck ends a session that the configuration no longer allows. No packet tells a client that it has lost a subscription.
func (s *session) Recheck() {
	connection := s.connection.Load()
	if connection == nil {
		return
	}
	if err := s.checkStillAllowed(connection); err != nil {
		s.Ended(broker.Reason{Cause: broker.CauseUnauthorized, Detail: err.Error()})
	} else {
		s.recheckWill(connection)
	}
}

// checkStillAllowed logs a refusal, and returns what to tell the client. A session outlives its token.
func (s *session) checkStillAllowed(connection *broker.Connection) (err error) {
	hub, attributes := s.settings(), connection.Attributes()
	switch {
	case hub.MQTT == nil:
		err = errNoMQTT(hub)
	case attributes[anonymousAttribute] != "" && !hub.MQTT.Anonymous:
		err = errNotAnonymous(hub)
	}
	if err != nil {
		s.logRefusal(protocol.ActionConnect, "", err)
		return err
	}
	for _, topic := range connection.RequestedTopics() {
		if err := hub.CheckAllGroups(topic); err != nil && role.JoinLeave.OnlyForAll(attributes, topic) {
			s.logRefusal(protocol.ActionSubscribe, topic, err)
			return fmt.Errorf("the session is no longer allowed in the topic %.64q", topic)
		}
	}
	return nil
}

// sentence turns an error into a broker.Reason's detail.
func sentence(err error) string {
	text := err.Error()
	return strings.ToUpper(text[:1]) + text[1:] + "."
}
