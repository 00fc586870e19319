package pusher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"manifold/broker"
	"manifold/config"
	"manifold/internal/channelname"
	"manifold/internal/wire"
	"manifold/protocol"
	"manifold/protocol/internal/budget"
	"manifold/protocol/internal/handshake"
)

// subscriptionRefusal holds the fields of a pusher:subscription_error.
type subscriptionRefusal struct {
	kind    string
	status  int
	message string
	// reason, if set, is for the operator alone, in place of the message.
	reason string
}

func invalidSubscription(err error) *subscriptionRefusal {
	return &subscriptionRefusal{kind: "InvalidRequest", status: http.StatusBadRequest, message: err.Error()}
}

func unauthorizedSubscription(status int, message string) *subscriptionRefusal {
	return &subscriptionRefusal{kind: "AuthError", status: status, message: message}
}

func limitedSubscription(message string) *subscriptionRefusal {
	return &subscriptionRefusal{kind: "LimitReached", status: http.StatusTooManyRequests, message: message}
}

// subscription is the data of a pusher:subscribe.
type subscription struct {
	channel, auth, channelData string
	own                        ownPosition
}

func (s *session) subscribe(hub *config.Hub, frame *clientFrame) {
	var request subscription
	err := frame.readData(stringField{"channel", &request.channel}, stringField{"auth", &request.auth},
		stringField{"channel_data", &request.channelData})
	if request.channel = strings.Clone(request.channel); err == nil && s.resuming != nil {
		request.own, err = readOwnPosition(wire.Last(gjson.Parse(frame.payload()), "resume"))
	}
	var refusal *subscriptionRefusal
	switch {
	case err != nil:
		refusal = invalidSubscription(err)
	case s.isSubscribed(request.channel):
		// A second success frame would double the Swift client's list of members.
		s.fail(protocol.ActionSubscribe, request.channel, codeNone, "Existing subscription to channel "+wire.Excerpt(request.channel))
	case strings.HasPrefix(request.channel, channelname.UserPrefix):
		refusal = s.joinUserChannel(request.channel, request.own)
	default:
		refusal = s.join(hub, request)
	}
	if refusal != nil {
		s.refuseSubscription(hub.Pusher, request.channel, refusal)
	}
}

// join leaves the success frame to Changed, which puts it ahead of the channel's messages.
func (s *session) join(hub *config.Hub, request subscription) *subscriptionRefusal {
	limits, kind := &hub.Pusher.Limits, channelname.KindOf(request.channel)
	if refusal := s.authorize(hub, request); refusal != nil {
		return refusal
	}
	join := broker.JoinRequest{Topics: []string{request.channel}, Retained: kind.Cache}
	s.askForReplay(&join, request.own)
	if kind.Presence {
		member, err := s.member(request.channelData, limits)
		if err != nil {
			return invalidSubscription(err)
		}
		join.Member, join.MaxMembers = &member, limits.PresenceMembers
	}
	connection := s.connection.Load()
	if budget.Join(s.socket, connection, request.channel) != nil {
		return nil // The socket is closing.
	}
	if kind.Presence && hub.Pusher.TerminateMembers {
		// It goes first, so that a client can be terminated as soon as it is a member.
		if topic := memberPrefix + join.Member.ID; !connection.Has(topic) {
			join.Topics = []string{topic, request.channel}
		}
	}
	err := connection.Join(context.Background(), join)
	if len(join.Topics) > 1 && (errors.Is(err, broker.ErrTopicFull) || errors.Is(err, broker.ErrLimit)) {
		s.leave(join.Topics[0])
	}
	switch {
	case errors.Is(err, broker.ErrTopicFull):
		return limitedSubscription(fmt.Sprintf("the channel is full (limits.presence_members is %d)", limits.PresenceMembers))
	case errors.Is(err, broker.ErrLimit):
		return limitedSubscription("the connection is at limits.channels_per_connection")
	case err != nil:
		s.closeUnavailable(err)
	case kind.Presence:
		if s.members == nil {
			s.members = map[string]string{}
		}
		s.members[request.channel] = join.Member.ID
	}
	return nil
}

func (s *session) authorize(hub *config.Hub, request subscription) *subscriptionRefusal {
	// The name comes first: with a colon in it, one form of signed text could pass for another.
	if err := checkChannel(request.channel, hub.Pusher); err != nil {
		return invalidSubscription(err)
	}
	// A signature opens no unprefixed channel: an auth endpoint that signs whatever it is asked
	// would otherwise open the topics that the hub's rules protect.
	if !channelname.KindOf(request.channel).Signed {
		return checkUnsigned(hub, request.channel)
	}
	id := s.connection.Load().ID()
	text := subscriptionText(id, request.channel, request.channelData)
	form := subscriptionText(id, wire.Excerpt(request.channel), "")
	if request.channelData != "" {
		form += ":{channel_data}"
	}
	if err := checkAuth(hub.Pusher, request.auth, text, form); err != nil {
		return unauthorizedSubscription(http.StatusUnauthorized, err.Error())
	}
	s.exemptFromDeadline()
	return nil
}

func checkUnsigned(hub *config.Hub, channel string) *subscriptionRefusal {
	err := hub.CheckUnsigned(channel)
	if err == nil {
		return nil
	}
	refusal := unauthorizedSubscription(http.StatusForbidden, "the channel "+wire.Excerpt(channel)+" is not public under the hub's topics rules")
	refusal.reason = err.Error()
	return refusal
}

// member returns who the client is in a presence channel.
func (s *session) member(channelData string, limits *config.PusherLimits) (broker.Member, error) {
	if channelData != "" {
		return parseMember(channelData, limits)
	}
	user := s.connection.Load().User()
	if user == "" {
		return broker.Member{}, errors.New("a presence channel needs channel_data, or a signin first")
	}
	return broker.Member{ID: user, Info: s.userInfo}, nil
}

// refuseSubscription sends Pusher's own error, and then the one that reaches the channel's listeners.
// That one must repeat the whole name, so it is left out for a name far over the limit. It is also left
// out where the client would try to decrypt it.
func (s *session) refuseSubscription(app *config.Pusher, channel string, refusal *subscriptionRefusal) {
	s.refused(protocol.ActionSubscribe, channel, cmp.Or(refusal.reason, refusal.message))
	s.socket.Send(errorFrame(codeNone, refusal.message))
	repeatable := channel != "" && len(channel) <= max(maxNameBytes, channelNameLimit(&app.Limits).most())
	if repeatable && (s.library == anyLibrary || !channelname.KindOf(channel).Encrypted) {
		s.socket.Send(subscriptionErrorFrame(channel, refusal))
	}
}

func (s *session) unsubscribe(frame *clientFrame) {
	var channel string
	switch err := frame.readData(stringField{"channel", &channel}); {
	case err != nil:
		s.fail(protocol.ActionSubscribe, channel, codeNone, err.Error())
	case !s.isSubscribed(channel):
		s.fail(protocol.ActionSubscribe, channel, codeNone, "No current subscription to channel "+wire.Excerpt(channel))
	case strings.HasPrefix(channel, channelname.UserPrefix):
		s.leaveUserChannel()
	default:
		s.leaveChannel(strings.Clone(channel))
	}
}

// leaveChannel also leaves the member topic, if no other presence channel needs it.
func (s *session) leaveChannel(channel string) {
	member, isPresence := s.members[channel]
	delete(s.members, channel)
	if isPresence && s.connection.Load().Has(memberPrefix+member) && !slices.Contains(slices.Collect(maps.Values(s.members)), member) {
		s.leave(channel, memberPrefix+member)
	} else {
		s.leave(channel)
	}
}

func (s *session) leave(topics ...string) {
	if err := s.connection.Load().Leave(context.Background(), topics, broker.Guard{}); err != nil {
		s.closeUnavailable(err)
	}
}

func (s *session) isSubscribed(channel string) bool {
	connection := s.connection.Load()
	user, ok := strings.CutPrefix(channel, channelname.UserPrefix)
	if !ok {
		return connection.Has(channel) && !isMemberTopic(channel)
	}
	own := user == connection.User()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return own && s.onUserChannel
}

// askForReplay completes a resuming client's join.
func (s *session) askForReplay(join *broker.JoinRequest, own ownPosition) {
	if s.resuming == nil {
		return
	}
	join.MaxMissedBytes = handshake.MaxMissedBytes(s.adapter.host.Config())
	join.Mark, join.After, join.Inclusive = own.given, own.after, own.skip == lacksOne
	s.resuming.askedSkip = max(own.skip, 0)
	if own.given {
		s.resuming.keepsPosition.Store(true)
	}
}

// announceJoined sends what goes ahead of a channel's messages.
func (s *session) announceJoined(c *broker.Change) {
	channel := c.Topic
	if channel == "" {
		channel = channelname.UserPrefix + s.connection.Load().User()
		s.mutex.Lock()
		s.onUserChannel = true
		s.mutex.Unlock()
	}
	if c.Resumed {
		s.resuming.skip = s.resuming.askedSkip
		s.socket.Send(systemFrame(eventResumed, channel, emptyObject))
	}
	s.socket.Send(subscribedFrame(channel, c.Members))
	if !c.Resumed && !c.RetainedFollows && channelname.KindOf(channel).Cache {
		s.socket.Send(cacheFrame(channel, c.Retained))
	}
}
