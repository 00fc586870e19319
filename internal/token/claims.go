package token

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

// The claims that carry a client's rights.
const (
	claimRoles    = "role"
	claimGroups   = "webpubsub.group"
	claimScope    = "scope"
	claimClientID = "client_id"
)

// lastSecond is the end of the year 9999. Later times are read as this one, so that none overflows.
const lastSecond = 253402300799

// Claims are those of a verified token. The nil Claims has none.
type Claims map[string]any

// Subject returns the user, or "". A number is given as its digits.
func (c Claims) Subject() string { return c.first("sub") }

// Roles returns an Azure client's roles.
func (c Claims) Roles() []string { return c.Strings(claimRoles) }

// Groups returns the groups that an Azure client starts in.
func (c Claims) Groups() []string { return c.Strings(claimGroups) }

// ClientID returns the application that a TPS token was issued to, or "".
func (c Claims) ClientID() string { return c.first(claimClientID) }

// Scopes returns a TPS token's scopes, whether they were an array or joined with spaces.
func (c Claims) Scopes() []string {
	return strings.Fields(strings.Join(c.Strings(claimScope), " "))
}

// Expires returns the time in exp.
func (c Claims) Expires() time.Time {
	expires, _ := c.time("exp")
	return expires
}

// Strings returns the values of a claim, which may be an array or a lone value. Nulls are left out,
// and whatever else is not a string is given as JSON.
func (c Claims) Strings(name string) []string {
	values, ok := c[name].([]any)
	if !ok {
		values = []any{c[name]}
	}
	var texts []string
	for _, value := range values {
		switch value := value.(type) {
		case nil:
		case string:
			texts = append(texts, value)
		default:
			if encoded, err := json.Marshal(value); err == nil {
				texts = append(texts, string(encoded))
			}
		}
	}
	return texts
}

func (c Claims) first(name string) string {
	if values := c.Strings(name); len(values) > 0 {
		return values[0]
	}
	return ""
}

func (c Claims) time(name string) (time.Time, bool) {
	number, _ := c[name].(json.Number)
	seconds, err := number.Float64()
	if err != nil {
		return time.Time{}, false
	}
	return time.UnixMilli(int64(min(max(seconds, 0), lastSecond) * 1000)), true
}

func (c Claims) checkTimes(now time.Time, grace time.Duration) error {
	if c["exp"] == nil {
		return errors.New("the token has no exp claim")
	}
	expires, ok := c.time("exp")
	if !ok {
		return errors.New("the token's exp claim is not a number of seconds")
	}
	if late := now.Sub(expires); late >= grace {
		return fmt.Errorf("the token expired %.0f s ago by its exp claim (the allowance is %.0f s)", late.Seconds(), grace.Seconds())
	}
	if c["nbf"] == nil {
		return nil
	}
	starts, ok := c.time("nbf")
	if !ok {
		return errors.New("the token's nbf claim is not a number of seconds")
	}
	if early := starts.Sub(now); early > Skew {
		return fmt.Errorf("the token's nbf claim is %.0f s ahead of the server's clock (the allowance is %.0f s)", early.Seconds(), Skew.Seconds())
	}
	return nil
}

func (c Claims) checkSubject() error {
	subject := c["sub"]
	if values, ok := subject.([]any); ok && len(values) == 1 {
		subject = values[0]
	}
	switch subject.(type) {
	case nil, string, json.Number:
		return nil
	default:
		return errors.New("the token's sub claim is not a single string")
	}
}
