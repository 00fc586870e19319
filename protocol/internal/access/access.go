// Package access applies a hub's topic rules for the protocols whose clients only read, and show a token
// for the topics that are not public: TPS and SSE. It says who may read a topic (access.go), keeps clients'
// messages from them (guard.go), and makes their tokens (token.go).
//
// The functions keep no state. All of the package is safe for concurrent use.
package access

import (
	"fmt"
	"time"

	"manifold/config"
	"manifold/internal/channelname"
	"manifold/internal/pattern"
	"manifold/internal/token"
	"manifold/internal/wire"
)

// Refusal is why a topic may not be read.
type Refusal struct {
	Kind Kind
	// Topic is empty if no topic can have the name.
	Topic string
	// Reason names the rule that would allow it, so it is for the log and not for the client.
	Reason string
	// TokenError says what is wrong with the token, if Kind is Unauthenticated. The client may be told.
	TokenError error
	// User is whom the token stands for, if it is genuine.
	User string
}

// Kind says what would have to change for a Refusal to go away.
type Kind int

const (
	// Closed is for a topic that no rule matches, or that cannot exist. No token would help.
	Closed Kind = iota + 1
	// Unauthenticated is for a token that is missing or not valid.
	Unauthenticated
	// Forbidden is for a valid token that does not satisfy the topic's rule.
	Forbidden
)

// Reader is whom a token stands for.
type Reader struct {
	User     string
	ClientID string
	Scopes   []string
}

// Token is a token that an access key signed.
type Token struct {
	Reader
	Expires time.Time
	Claims  token.Claims
}

// Verify checks a token for one protocol of a hub. The error matches token.ErrForeign if no access key signed it.
func Verify(cfg *config.Config, hub *config.Hub, protocol, text string) (Token, error) {
	claims, err := token.Verifier{Keys: cfg.AcceptedKeys(hub), Prefix: cfg.PathPrefix}.Reader(text, protocol, hub.Name)
	if err != nil {
		return Token{}, err
	}
	return Token{Reader: Reader{User: claims.Subject(), ClientID: claims.ClientID(), Scopes: claims.Scopes()}, Expires: claims.Expires(), Claims: claims}, nil
}

// CheckRule refuses a topic that has no rule.
func CheckRule(hub *config.Hub, topic string) *Refusal {
	_, _, refusal := findRule(hub, topic)
	return refusal
}

func findRule(hub *config.Hub, topic string) (rule *config.Rule, segment string, refusal *Refusal) {
	if err := wire.CheckTopic(topic); err != nil {
		return nil, "", &Refusal{Kind: Closed, Reason: err.Error()}
	}
	if rule, segment = hub.Rule(topic); rule != nil {
		return rule, segment, nil
	}
	hint, shown := "", wire.Excerpt(topic)
	if channelname.KindOf(topic).Signed {
		hint = " (a public rule never matches a private- or presence- topic)"
	}
	reason := fmt.Sprintf("no rule matches %q: add {match: %q} to hubs.%s.topics%s", shown, pattern.Quote(shown), hub.Name, hint)
	return nil, "", &Refusal{Kind: Closed, Topic: topic, Reason: reason}
}

// IsPublic reports whether topic needs no token.
func IsPublic(hub *config.Hub, topic string) bool {
	rule, _ := hub.Rule(topic)
	return rule != nil && rule.Public
}

// FirstProtected returns the first of topics that needs a token, or "". It refuses any that has no rule.
func FirstProtected(hub *config.Hub, topics []string) (string, *Refusal) {
	protected := ""
	for _, topic := range topics {
		rule, _, refusal := findRule(hub, topic)
		if refusal != nil {
			return "", refusal
		}
		if protected == "" && !rule.Public {
			protected = topic
		}
	}
	return protected, nil
}

// BadToken returns the refusal of a topic that FirstProtected returned, when the token failed with cause.
func BadToken(hub *config.Hub, topic string, cause error) *Refusal {
	rule, _ := hub.Rule(topic)
	reason := fmt.Sprintf("%v; the rule %q is not public, so it needs a valid token", cause, rule.Match)
	return &Refusal{Kind: Unauthenticated, Topic: topic, Reason: reason, TokenError: cause, User: token.SubjectOf(cause)}
}

// Check returns nil if the bearer of a valid token may read topic.
func Check(hub *config.Hub, who Reader, topic string) *Refusal {
	rule, segment, refusal := findRule(hub, topic)
	if refusal != nil || rule.Public {
		return refusal
	}
	if err := rule.CheckToken(segment, who.User, who.ClientID, who.Scopes); err != nil {
		return &Refusal{Kind: Forbidden, Topic: topic, Reason: err.Error(), User: who.User}
	}
	return nil
}
