package pusher

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"manifold/broker"
	"manifold/config"
	"manifold/internal/channelname"
	"manifold/protocol"
)

func (s *session) signIn(app *config.Pusher, frame *clientFrame) {
	connection := s.connection.Load()
	user, auth, err := readSignin(app, connection.ID(), frame)
	current := connection.User()
	if err == nil && current != "" && current != user.ID {
		err = errors.New("the connection is already signed in as another user")
	}
	if err != nil {
		s.fail(protocol.ActionSignin, "", codeNone, err.Error())
		return
	}
	s.exemptFromDeadline()
	if current == "" {
		if err := connection.Identify(context.Background(), user.ID); err != nil {
			s.closeUnavailable(err)
			return
		}
	}
	s.userInfo = user.Info
	s.socket.Send(signinFrame(user.echo, auth))
	if user.overlong {
		s.fail(protocol.ActionSignin, "", codeWatchlistTooLong,
			fmt.Sprintf("the watchlist is over limits.watchlist_users: only its first %d users are watched", app.Limits.WatchlistUsers))
	}
	if len(user.watchlist) > 0 && !s.watching {
		s.watching = true
		if err := connection.Watch(context.Background(), user.watchlist); err != nil {
			s.closeUnavailable(err)
		}
	}
}

func readSignin(app *config.Pusher, socketID string, frame *clientFrame) (user identity, auth string, err error) {
	var userData string
	if err := frame.readData(stringField{"auth", &auth}, stringField{"user_data", &userData}); err != nil {
		return identity{}, "", err
	}
	prefix := socketID + "::user::"
	if err := checkAuth(app, auth, prefix+userData, prefix+"{user_data}"); err != nil {
		return identity{}, "", err
	}
	user, err = parseIdentity(userData, app)
	return user, auth, err
}

// joinUserChannel only sets a flag that lets the user's messages through. The user's channel is not a
// topic: the broker delivers those messages to the session from the signin on.
func (s *session) joinUserChannel(channel string, own ownPosition) *subscriptionRefusal {
	if user := s.connection.Load().User(); user == "" || channel != channelname.UserPrefix+user {
		return unauthorizedSubscription(http.StatusForbidden, "only a connection that is signed in as its user may join a "+channelname.UserPrefix+" channel")
	}
	if s.resuming != nil && !s.resumeUserChannel(own) {
		return nil
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if !s.onUserChannel {
		s.onUserChannel = true
		s.socket.Send(subscribedFrame(channel, nil))
	}
	return nil
}

func (s *session) leaveUserChannel() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.onUserChannel = false
}

func (s *session) deliverToUser(m *broker.Message) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.onUserChannel {
		s.sendMessage(m, messageFormat.Of(m))
	}
}

// resumeUserChannel leaves the success frame to Changed, unless the client was in the channel before.
func (s *session) resumeUserChannel(own ownPosition) (ok bool) {
	var join broker.JoinRequest
	s.askForReplay(&join, own)
	err := s.connection.Load().JoinUser(context.Background(), join)
	if err != nil {
		s.closeUnavailable(err)
	}
	return err == nil
}
