// Package token signs and verifies the gateway's tokens: HS256 JWTs whose key is the text of an
// access key. All kinds share the keys, so only the audience tells a browser's token from a
// server's, and no token is accepted without its audience being checked.
//
// It holds no state, and all of its functions may run concurrently.
package token

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	// MaxBytes caps a token. A longer one is refused before it is decoded.
	MaxBytes = 64 << 10
	// Skew is how far an issuer's clock may be from ours.
	Skew = 5 * time.Minute
)

// ErrForeign matches the error for a token that no access key signed. Any other error of a Verifier
// is about a genuine token.
var ErrForeign = errors.New("the token is not signed with an access key")

type foreignError string

func (e foreignError) Error() string { return string(e) }
func (foreignError) Unwrap() error   { return ErrForeign }

var parser = jwt.NewParser(jwt.WithValidMethods([]string{"HS256"}), jwt.WithJSONNumber(), jwt.WithoutClaimsValidation())

// Verifier checks tokens. Its errors name the failed check and never hold the token, so they may be
// logged and shown to the client.
type Verifier struct {
	// Keys are the access keys. Any of them may have signed.
	Keys []string
	// Prefix is the configured path prefix, which an audience may or may not carry.
	Prefix string
}

// AzureClient verifies the token of an Azure client of hub.
func (v Verifier) AzureClient(text, hub string) (Claims, error) {
	return v.verify(text, audience{segments: []string{"client", "hubs", hub}, hub: 2}, Skew)
}

// AzureMQTT verifies the token of an MQTT client of hub.
func (v Verifier) AzureMQTT(text, hub string) (Claims, error) {
	return v.verify(text, audience{segments: []string{"clients", "mqtt", "hubs", hub}, hub: 3}, Skew)
}

// AzureREST verifies the token of a request to Azure's REST API. The segments are those of the
// request's path, decoded and without the prefix: "api", "hubs", the hub, and so on.
func (v Verifier) AzureREST(text string, segments []string) (Claims, error) {
	return v.verify(text, audience{segments: segments, hub: 2}, Skew)
}

// TPS verifies the token of a LISTEN in hub.
func (v Verifier) TPS(text, hub string) (Claims, error) { return v.Reader(text, "tps", hub) }

// Reader verifies a token for /{protocol}/{hub}, with which a client reads topics by the hub's rules.
// Its expiry is exact, as the client loses those topics then.
func (v Verifier) Reader(text, protocol, hub string) (Claims, error) {
	return v.verify(text, audience{segments: []string{protocol, hub}, hub: 1}, 0)
}

func (v Verifier) verify(text string, want audience, grace time.Duration) (Claims, error) {
	claims, err := v.open(text)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(claims.checkTimes(time.Now(), grace), want.check(claims.Strings("aud"), v.Prefix), claims.checkSubject()); err != nil {
		return nil, genuineError{err, claims.Subject()}
	}
	return claims, nil
}

// genuineError refuses a token that an access key signed.
type genuineError struct {
	error
	subject string
}

func (e genuineError) Unwrap() error { return e.error }

// SubjectOf returns the user of the token that err refuses, or "" unless an access key signed it.
func SubjectOf(err error) string {
	genuine, _ := errors.AsType[genuineError](err)
	return genuine.subject
}

// open returns the claims of a token that one of the keys signed.
func (v Verifier) open(text string) (Claims, error) {
	if text == "" {
		return nil, foreignError("the token is missing")
	}
	if len(text) > MaxBytes {
		return nil, foreignError(fmt.Sprintf("the token is %d bytes long (the limit is %d)", len(text), MaxBytes))
	}
	var keys jwt.VerificationKeySet
	for _, key := range v.Keys {
		if key != "" {
			keys.Keys = append(keys.Keys, []byte(key))
		}
	}
	claims := jwt.MapClaims{}
	parsed, err := parser.ParseWithClaims(text, claims, func(*jwt.Token) (any, error) { return keys, nil })
	switch {
	case err == nil:
		return Claims(claims), nil
	case parsed == nil || errors.Is(err, jwt.ErrTokenMalformed):
		return nil, foreignError("the token is not a well-formed JWT")
	case parsed.Method != jwt.SigningMethodHS256:
		alg, _ := parsed.Header["alg"].(string)
		return nil, foreignError(fmt.Sprintf("the token's alg is %.16q; only HS256 is accepted", alg))
	default:
		return nil, foreignError("the token's signature matches none of access_keys")
	}
}

// Bearer returns the credential in the value of an Authorization header, or "" if its scheme is not Bearer.
func Bearer(authorization string) string {
	scheme, credential, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(credential)
}

// IsAccessKey reports whether candidate is one of keys, in a time that tells nothing of their content.
func IsAccessKey(keys []string, candidate string) bool {
	found := 0
	for _, key := range keys {
		found |= subtle.ConstantTimeCompare([]byte(key), []byte(candidate))
	}
	return found == 1 && candidate != ""
}
