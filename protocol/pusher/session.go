package pusher

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"
	"golang.org/x/time/rate"

	"manifold/broker"
	"manifold/config"
	"manifold/internal/channelname"
	"manifold/internal/wire"
	"manifold/protocol"
)

// session is one client: the protocol.Session of its socket and the broker.Client of its connection.
type session struct {
	adapter  *adapter
	socket   protocol.Socket
	resuming *resuming // nil without a resume id; each delivery reads it, with socket
	// connection is set before the upgrade. Only Recheck can come earlier.
	connection atomic.Pointer[broker.Connection]

	// What the handshake said, kept to judge it again after a reload.
	hub, key, origin string
	secure           bool
	library          library

	// dropping is set while the client is being taken out of channels that it may no longer read.
	dropping atomic.Bool

	// Only Receive touches these.
	watching bool
	// userInfo is the signed-in user's, for presence subscriptions that bring no channel_data.
	userInfo string
	// members holds the user id that the client has in each of its presence channels.
	members map[string]string
	limiter *rate.Limiter
	window  *frameWindow

	// The broker's callbacks take mutex, so its holder must not call the broker.
	mutex sync.Mutex
	// onUserChannel is set while the client is subscribed to its #server-to-user- channel.
	onUserChannel bool
	// exempt is set once the client has shown a signature or has gone, so authorized_only no longer applies.
	exempt   bool
	deadline *time.Timer
	// rejectionCode goes with a close for CauseRefused.
	rejectionCode int
}

var errBinary = errors.New("binary frames are not supported: send JSON as text")

// Receive implements protocol.Session. A frame that makes no sense costs the client only an error.
func (s *session) Receive(payload []byte, binary bool) {
	if !binary && s.resuming.confirmsInBand() && string(payload) == stockPong {
		s.Ponged()
		return
	}
	settings := s.adapter.host.Config()
	hub := settings.Listed(s.hub)
	if hub == nil || hub.Pusher == nil {
		s.Recheck()
		return
	}
	frame, err := clientFrame{}, errBinary
	if !binary {
		frame, err = parseFrame(string(payload))
	}
	switch {
	case frame.event == eventPong: // The node asked for it, so it does not count as one of the client's frames.
		if s.resuming.confirmsInBand() {
			s.Ponged()
		}
	case !s.withinWindow(&hub.Pusher.Limits):
		s.refuseOverWindow(hub.Pusher, frame.channel)
	case err != nil:
		s.fail(protocol.ActionEvent, "", codeNone, err.Error())
	case frame.event == eventPing:
		s.socket.Send(pongFrame)
	case frame.event == eventSubscribe:
		s.subscribe(hub, &frame)
		// A reload's own check may have run before the new subscription could be seen.
		if s.adapter.host.Config() != settings {
			s.Recheck()
		}
	case frame.event == eventUnsubscribe:
		s.unsubscribe(&frame)
	case frame.event == eventSignin:
		s.signIn(hub.Pusher, &frame)
	case strings.HasPrefix(frame.event, clientEventPrefix):
		s.relay(hub, &frame)
	default:
		s.fail(protocol.ActionEvent, frame.channel, codeNone,
			fmt.Sprintf("the event %q is unknown: a client's own events start with %s", wire.Excerpt(frame.event), clientEventPrefix))
	}
}

func (s *session) withinWindow(limits *config.PusherLimits) bool {
	if limits.FramesPerWindow == config.Unlimited {
		return true
	}
	if s.window == nil {
		s.window = new(frameWindow)
	}
	return s.window.allow(limits, time.Now())
}

func (s *session) refuseOverWindow(app *config.Pusher, channel string) {
	message := fmt.Sprintf("frame rejected due to rate limit (limits.frames_per_window is %d in %v)", app.Limits.FramesPerWindow, app.Limits.FrameWindow)
	if app.CloseOverFrameLimit {
		// Not with codeRateLimited, after which pusher-js would never come back.
		s.closeRefused(reject(codeOverCapacity, "%s", message))
	} else {
		s.fail(protocol.ActionEvent, channel, codeRateLimited, message)
	}
}

// Deliver implements broker.Client.
func (s *session) Deliver(m *broker.Message, _ uint64) {
	if m.Target.Kind == broker.TargetUser {
		s.deliverToUser(m)
	} else if frame := messageFormat.Of(m); frame != nil {
		s.sendMessage(m, frame)
	} else if !isMemberTopic(m.Target.Name) {
		s.adapter.withheld.Do(func() {
			// On another goroutine, as a delivery must not wait for the log.
			s.adapter.background.Go(func() {
				s.refused(protocol.ActionPublish, m.Target.Name, "a client's message is kept from an encrypted channel: only a server may publish there")
			})
		})
	}
}

// Changed implements broker.Client.
func (s *session) Changed(c *broker.Change) {
	if isMemberTopic(c.Topic) {
		return
	}
	switch c.Kind {
	case broker.Joined:
		s.announceJoined(c)
	case broker.Reached, broker.ReceiptDue:
		s.resuming.reached(s.socket, c)
	case broker.MemberAdded:
		s.socket.Send(memberAddedFrame(c.Topic, c.Member))
	case broker.MemberRemoved:
		s.socket.Send(memberRemovedFrame(c.Topic, c.Member))
	case broker.Counted:
		if s.library != javaLibrary || !channelname.KindOf(c.Topic).Encrypted {
			s.socket.Send(countFrame(c.Topic, c.Count))
		}
	case broker.UsersChanged:
		s.socket.Send(watchlistFrame(c.Online, c.Offline))
	case broker.Left:
	}
}

func cacheFrame(channel string, retained *broker.Message) *protocol.Frame {
	if retained != nil {
		if frame := messageFormat.Of(retained); frame != nil {
			// Without the time of its publishing, which would count as the latency of a delivery.
			return &protocol.Frame{Payload: frame.Payload}
		}
	}
	return systemFrame(eventCacheMiss, channel, emptyObject)
}

// Ended implements broker.Client.
func (s *session) Ended(reason broker.Reason) { s.socket.Close(reason) }

// Closed implements protocol.Session.
func (s *session) Closed(reason broker.Reason) {
	s.exemptFromDeadline()
	s.connection.Load().Close(reason)
}

// Farewell implements protocol.Session.
func (s *session) Farewell(reason broker.Reason) protocol.Farewell {
	message := reason.String()
	broken := func(code int) protocol.Farewell {
		return protocol.Farewell{Frames: []*protocol.Frame{errorFrame(codeNone, message)}, Code: code, Text: message}
	}
	switch reason.Cause {
	case broker.CauseTooLarge:
		return broken(websocket.CloseMessageTooBig)
	case broker.CauseInvalidUTF8:
		return broken(websocket.CloseInvalidFramePayloadData)
	case broker.CauseProtocolError:
		return broken(websocket.CloseProtocolError)
	case broker.CauseTimeout:
		return farewell(codeNoPong, message)
	case broker.CauseUnauthorized, broker.CauseServerClosed:
		if reason.Detail == memberTerminated.Detail {
			return farewell(codeReconnect, message)
		}
		return farewell(codeUnauthorized, message)
	case broker.CauseUnavailable, broker.CauseHandlerFailed:
		return farewell(codeOverCapacity, message)
	case broker.CauseRefused:
		s.mutex.Lock()
		defer s.mutex.Unlock()
		return farewell(s.rejectionCode, message)
	default:
		return farewell(codeReconnect, message)
	}
}

// refused records a refusal for the operator.
func (s *session) refused(action protocol.Action, channel, reason string) {
	refusal := protocol.Refusal{
		Protocol: protocolName, Action: action, Hub: s.hub, Topic: strings.Clone(wire.Excerpt(channel)), Reason: reason,
	}
	if connection := s.connection.Load(); connection != nil {
		refusal.Connection = connection.ID()
	}
	s.adapter.host.Refused(refusal)
}

// fail refuses one frame and keeps the connection.
func (s *session) fail(action protocol.Action, channel string, code int, message string) {
	s.refused(action, channel, message)
	s.socket.Send(errorFrame(code, message))
}

// closeUnavailable makes the client reconnect after a request whose outcome is unknown. Clients never
// repeat a subscription or a signin on the same connection, but do repeat them all on the next.
func (s *session) closeUnavailable(err error) {
	// ErrNotFound means that the connection has ended, and Ended knows why.
	if !errors.Is(err, broker.ErrNotFound) {
		s.socket.Close(broker.Reason{Cause: broker.CauseUnavailable, Detail: broker.ErrUnavailable.Error()})
	}
}

// awaitAuthorization starts the clock of authorized_only, or stops it if the app has no such rule.
func (s *session) awaitAuthorization(app *config.Pusher) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	switch {
	case !app.AuthorizedOnly:
		s.stopDeadline()
	case s.deadline == nil && !s.exempt:
		timeout := app.AuthorizationTimeout
		s.deadline = time.AfterFunc(timeout, func() {
			detail := fmt.Sprintf("the app is authorized_only: sign in, or join a private or presence channel, within %v", timeout)
			s.refused(protocol.ActionConnect, "", detail)
			s.socket.Close(broker.Reason{Cause: broker.CauseUnauthorized, Detail: detail})
		})
	}
}

func (s *session) exemptFromDeadline() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.exempt = true
	s.stopDeadline()
}

// stopDeadline needs the mutex held.
func (s *session) stopDeadline() {
	if s.deadline != nil {
		s.deadline.Stop()
		s.deadline = nil
	}
}

// Recheck implements protocol.Rechecker. A client that could no longer connect is closed with the
// code that it would get if it tried, and one that could no longer subscribe loses that channel.
func (s *session) Recheck() {
	connection := s.connection.Load()
	if connection == nil {
		return
	}
	hub := s.adapter.host.Config().PusherByKey(s.key)
	var refusal *rejection
	switch {
	case hub == nil:
		refusal = reject(codeUnknownApp, "no app has this key any more")
	case hub.Name != s.hub:
		refusal = reject(codeReconnect, "the app has moved to another hub")
	default:
		refusal = checkAllowed(hub.Pusher, s.secure, s.origin)
	}
	if refusal != nil {
		s.closeRefused(refusal)
		return
	}
	s.awaitAuthorization(hub.Pusher)
	s.dropForbidden(connection, hub)
}

func (s *session) closeRefused(refusal *rejection) {
	s.mutex.Lock()
	s.rejectionCode = refusal.code
	s.mutex.Unlock()
	s.refused(protocol.ActionConnect, "", refusal.message)
	s.socket.Close(broker.Reason{Cause: broker.CauseRefused, Detail: refusal.message})
}

func (s *session) dropForbidden(connection *broker.Connection, hub *config.Hub) {
	var channels []string
	var refusals []*subscriptionRefusal
	for _, channel := range connection.Topics() {
		if channelname.KindOf(channel).Signed || isMemberTopic(channel) {
			continue
		}
		if refusal := checkUnsigned(hub, channel); refusal != nil {
			channels, refusals = append(channels, channel), append(refusals, refusal)
		}
	}
	// Checks can overlap, and each would refuse the same channels. So one drops them, and then checks again.
	if len(channels) == 0 || !s.dropping.CompareAndSwap(false, true) {
		return
	}
	s.adapter.background.Go(func() {
		if err := connection.Leave(s.adapter.background.Context(), channels, broker.Guard{}); err != nil {
			s.closeUnavailable(err)
			return
		}
		for i, channel := range channels {
			s.refuseSubscription(hub.Pusher, channel, refusals[i])
		}
		s.dropping.Store(false)
		s.Recheck()
	})
}

// sendMessage leaves out what the client has already.
func (s *session) sendMessage(m *broker.Message, frame *protocol.Frame) {
	if s.resuming != nil {
		s.resuming.send(s.socket, m, frame)
		return
	}
	s.socket.Send(frame)
}

// Ponged implements protocol.Finisher.
func (s *session) Ponged() {
	if s.connection.Load().Confirm() {
		s.socket.Close(protocol.Shutdown())
	}
}

// Finish implements protocol.Finisher.
func (s *session) Finish() bool {
	if s.resuming != nil && s.connection.Load().Stop() {
		s.socket.Close(protocol.Shutdown())
	}
	return s.resuming != nil
}
