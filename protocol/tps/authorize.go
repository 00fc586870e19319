package tps

import (
	"context"
	"errors"
	"fmt"
	"time"

	"manifold/config"
	"manifold/internal/token"
	"manifold/protocol/internal/access"
	"manifold/protocol/tps/internal/oauth"
	"manifold/upstream"
)

// minOutage is the least time for which a token keeps its topics while validate_url cannot be reached.
const minOutage = time.Minute

// denial is why a request fails. The client learns only the code; the reason is for the log.
type denial struct {
	code   string
	topic  string
	reason string
	user   string // whom the token stands for, if it is genuine
}

func deny(code, topic, format string, args ...any) *denial {
	return &denial{code: code, topic: topic, reason: fmt.Sprintf(format, args...)}
}

// denialOf gives a refusal its code. It is nil for nil.
func denialOf(refusal *access.Refusal) *denial {
	if refusal == nil {
		return nil
	}
	code := codeBadAuth
	if refusal.Kind == access.Closed {
		code = codeBadTopic
	}
	return &denial{code: code, topic: refusal.Topic, reason: refusal.Reason, user: refusal.User}
}

// bearer is what a token proves.
type bearer struct {
	user     string
	clientID string
	scopes   []string
	own      bool    // an access key signed it
	due      instant // when the token must be checked again
	limit    instant // when it is void, unless a check has succeeded
}

// policy judges requests by one version of the configuration.
type policy struct {
	config    *config.Config
	hub       *config.Hub
	validator *oauth.Validator
}

func (p policy) checkRule(topic string) *denial { return denialOf(access.CheckRule(p.hub, topic)) }

func (p policy) isPublic(topic string) bool { return access.IsPublic(p.hub, topic) }

func (p policy) firstProtected(topics []string) (string, *denial) {
	protected, refusal := access.FirstProtected(p.hub, topics)
	return protected, denialOf(refusal)
}

func (p policy) authorize(who bearer, topic string) *denial {
	return denialOf(access.Check(p.hub, access.Reader{User: who.user, ClientID: who.clientID, Scopes: who.scopes}, topic))
}

// guest returns the bearer of a token that no topic needs. Libraries insist on sending one, so a bad
// one is ignored, and public topics never depend on validate_url.
func (p policy) guest(text string) bearer {
	guest := bearer{due: never, limit: never}
	if who, err := p.verify(text); err == nil && upstream.CheckUser(who.user) == nil {
		guest.user, guest.own = who.user, true
	}
	return guest
}

// authenticate checks the token that topic needs. With ask, it may wait for validate_url.
func (p policy) authenticate(ctx context.Context, text, topic string, ask bool) (bearer, *denial) {
	who, err := p.verify(text)
	if ask && errors.Is(err, token.ErrForeign) && text != "" && p.hub.TPS.ValidateURL != "" {
		if who, err = p.validate(ctx, text); err != nil && !errors.Is(err, oauth.ErrInvalid) {
			return bearer{}, deny(codeServer, topic, "hubs.%s.tps.validate_url: %v", p.hub.Name, err)
		}
	}
	if err == nil {
		err = upstream.CheckUser(who.user)
	}
	if err != nil {
		return bearer{}, denialOf(access.BadToken(p.hub, topic, err))
	}
	return who, nil
}

func (p policy) verify(text string) (bearer, error) {
	own, err := access.Verify(p.config, p.hub, name, text)
	if err != nil {
		return bearer{}, err
	}
	expires := instantOf(own.Expires)
	return bearer{user: own.User, clientID: own.ClientID, scopes: own.Scopes, own: true, due: expires, limit: expires}, nil
}

func (p policy) validate(ctx context.Context, text string) (bearer, error) {
	settings := p.hub.TPS
	answer, err := p.validator.Validate(ctx, settings.ValidateURL, text, settings.Revalidate)
	if err != nil {
		return bearer{}, err
	}
	who := bearer{user: answer.User, clientID: answer.ClientID, scopes: answer.Scopes, due: instantOf(answer.Stale(settings.Revalidate))}
	who.limit = who.due.add(max(settings.Revalidate, minOutage))
	if !answer.Expires.IsZero() {
		who.limit = min(who.limit, instantOf(answer.Expires))
	}
	return who, nil
}
