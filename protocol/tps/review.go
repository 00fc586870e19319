package tps

import (
	"slices"
	"time"

	"go.uber.org/zap"
)

// retryInterval is the longest wait before validate_url is asked again about a token that it gave no answer on.
const retryInterval = 15 * time.Second

// grant is the token of one LISTEN, shared by its topics. The session's mu guards due and limit.
type grant struct {
	token string
	// own says that an access key signed it. If that key is removed, the token is revoked without asking validate_url.
	own        bool
	due, limit instant // as in bearer; due is never during a review
}

// Recheck has every topic reviewed that is not public under the new configuration.
func (s *session) Recheck() {
	p, ok := s.endpoint.policy()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sub := range s.subscriptions {
		if ok && !p.isPublic(sub.topic) {
			sub.grant.due = now()
		}
	}
	s.schedule()
}

// review checks a grant's token again, and revokes the topics that it no longer allows. It does not
// use the queue, where a client could delay it with slow requests.
func (s *session) review(g *grant) {
	p, ok := s.endpoint.policy()
	if !ok {
		s.socket.Close(hubRemoved)
		return
	}
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return
	}
	// A topic that has no rule any more needs no token to be revoked.
	s.revoke(g, false, p.checkRule)
	protected := ""
	if i := slices.IndexFunc(s.subscriptions, func(sub subscription) bool { return sub.grant == g && !p.isPublic(sub.topic) }); i >= 0 {
		protected = s.subscriptions[i].topic
	}
	s.mu.Unlock()
	if protected == "" {
		return
	}

	who, failure := p.authenticate(s.endpoint.background.Context(), g.token, protected, !g.own)
	if failure != nil && failure.code == codeServer {
		s.endpoint.Log.Warn("a TPS token could not be revalidated",
			zap.String("hub", p.hub.Name), zap.String("connection", s.connection.ID()), zap.String("reason", failure.reason))
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.schedule()
	switch {
	case p.config != s.endpoint.Config():
		g.due = now()
	case failure == nil:
		g.due, g.limit = who.due, who.limit
		s.revoke(g, false, func(topic string) *denial { return p.authorize(who, topic) })
	case failure.code == codeServer && g.limit != never && now() < g.limit:
		g.due = min(g.limit, now().add(min(retryInterval, p.hub.TPS.Revalidate)))
	default:
		// A grant without a limit had only public topics, so it was a rule that changed and not its token.
		s.revoke(g, g.limit != never, func(topic string) *denial {
			if p.isPublic(topic) {
				return nil
			}
			return failure
		})
	}
}

// revoke takes away those of g's topics that check refuses. Their messages stop at once, although
// the broker hears of it later. void says that the token itself is no longer valid. The caller holds mu.
func (s *session) revoke(g *grant, void bool, check func(topic string) *denial) {
	var revoked []string
	s.subscriptions = slices.DeleteFunc(s.subscriptions, func(sub subscription) bool {
		if sub.grant != g || s.closed {
			return false
		}
		refusal := check(sub.topic)
		if refusal != nil {
			revoked = append(revoked, sub.topic)
			// On another goroutine: deliveries wait for mu, and must not wait for the log.
			s.endpoint.background.Go(func() { s.report(sub.topic, refusal.user, "AUTH_REVOKED: "+refusal.reason) })
		}
		return refusal != nil
	})
	if len(revoked) == 0 {
		return
	}
	s.leaving++
	s.socket.Send(revokedFrame(revoked))
	s.queue.Add(s.endpoint.background, noLimit, 0, func() { s.leaveRevoked(revoked, void) })
}

func (s *session) leaveRevoked(topics []string, void bool) {
	s.mu.Lock()
	// A LISTEN that was ahead in the queue may have brought a better token.
	topics = slices.DeleteFunc(topics, func(topic string) bool { return s.find(topic) >= 0 })
	if void && len(topics) > 0 && !s.askedForToken {
		// twurple ignores AUTH_REVOKED, and fetches a fresh token only when it connects. The socket stays
		// open for a client that renews its token by itself.
		s.askedForToken = true
		s.socket.Send(reconnectFrame)
	}
	s.mu.Unlock()
	if err := s.leave(topics); err != nil {
		s.closeUnavailable(err)
		return
	}
	s.mu.Lock()
	s.leaving--
	s.mu.Unlock()
}
