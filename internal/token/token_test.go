package token

import (
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	primary   = "primary-key-0123456789-0123456789"
	secondary = "secondary-key-0123456789-0123456789"
)

var verifier = Verifier{Keys: []string{primary, secondary}, Prefix: "/rt"}

// signed returns a token for a client of hub chat, with changes made to its claims.
func signed(t testing.TB, method jwt.SigningMethod, key any, changes jwt.MapClaims) string {
	t.Helper()
	claims := jwt.MapClaims{"aud": "https://example.com/client/hubs/chat", "exp": in(time.Hour)}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	text, err := jwt.NewWithClaims(method, claims).SignedString(key)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func with(t testing.TB, changes jwt.MapClaims) string {
	t.Helper()
	return signed(t, jwt.SigningMethodHS256, []byte(primary), changes)
}

func in(d time.Duration) int64 { return time.Now().Add(d).Unix() }

func TestTokenIsAccepted(t *testing.T) {
	for name, text := range map[string]string{
		"secondary key":       signed(t, jwt.SigningMethodHS256, []byte(secondary), nil),
		"expired within skew": with(t, jwt.MapClaims{"exp": in(-Skew + time.Minute)}),
		"early within skew":   with(t, jwt.MapClaims{"nbf": in(Skew - time.Minute)}),
		"fractional exp":      with(t, jwt.MapClaims{"exp": float64(in(time.Hour)) + 0.5}),
		"huge exp":            with(t, jwt.MapClaims{"exp": 1e300}),
		"several audiences":   with(t, jwt.MapClaims{"aud": []string{"other", "ws://a:1/client/hubs/chat"}}),
	} {
		if _, err := verifier.AzureClient(text, "chat"); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestRefusalNamesTheCheck(t *testing.T) {
	for _, c := range []struct {
		text, want string
		foreign    bool
	}{
		{"", "missing", true},
		{"abcdef0123", "not a well-formed JWT", true},
		{strings.Repeat("a", MaxBytes+1), "the limit is", true},
		{signed(t, jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, nil), `alg is "none"`, true},
		{signed(t, jwt.SigningMethodHS512, []byte(primary), nil), `alg is "HS512"`, true},
		{signed(t, jwt.SigningMethodHS256, []byte("another"), nil), "signature", true},
		{with(t, jwt.MapClaims{"exp": nil}), "no exp", false},
		{with(t, jwt.MapClaims{"exp": "soon"}), "exp claim is not a number", false},
		{with(t, jwt.MapClaims{"exp": 0}), "expired", false},
		{with(t, jwt.MapClaims{"exp": -1e300}), "expired", false},
		{with(t, jwt.MapClaims{"exp": in(-Skew - time.Second)}), "expired", false},
		{with(t, jwt.MapClaims{"nbf": in(Skew + time.Minute)}), "ahead of the server's clock", false},
		{with(t, jwt.MapClaims{"nbf": true}), "nbf claim is not a number", false},
		{with(t, jwt.MapClaims{"aud": nil}), "no aud", false},
		{with(t, jwt.MapClaims{"aud": "http://a/client/hubs/other"}), `"/client/hubs/other", not "/client/hubs/chat"`, false},
		{with(t, jwt.MapClaims{"aud": "http://a/tps/chat"}), "aud claim", false},
		{with(t, jwt.MapClaims{"sub": []string{"a", "b"}}), "sub claim", false},
	} {
		claims, err := verifier.AzureClient(c.text, "chat")
		if claims != nil || err == nil || !strings.Contains(err.Error(), c.want) || errors.Is(err, ErrForeign) != c.foreign {
			t.Errorf("got %v, want %q (foreign: %v)", err, c.want, c.foreign)
		} else if c.text != "" && strings.Contains(err.Error(), c.text) {
			t.Errorf("%q holds the token", err)
		}
	}
}

func TestEmptyKeyVerifiesNothing(t *testing.T) {
	text := signed(t, jwt.SigningMethodHS256, []byte{}, nil)
	for _, keys := range [][]string{nil, {""}} {
		if _, err := (Verifier{Keys: keys}).AzureClient(text, "chat"); !errors.Is(err, ErrForeign) {
			t.Errorf("keys %q: %v", keys, err)
		}
		if IsAccessKey(keys, "") {
			t.Errorf("keys %q: the empty key passes", keys)
		}
	}
}

var restAudiences = map[string]bool{
	"https://a/api/hubs/chat/groups/a%2Fb+c/:send?api-version=1": true,
	"wss://b:8/api/hubs/CHAT/groups/a%2fb%2Bc/%3Asend/":          true,
	"http://a/rt/api/hubs/chat/groups/a%2Fb+c/:send":             true,
	"/api/hubs/chat/groups/a%2Fb+c/:send":                        true,
	"http://a/api/hubs/chat/groups/A%2Fb+c/:send":                false,
	"http://a/api/hubs/chat/groups/a/b+c/:send":                  false,
	"http://a/api/hubs/chat/groups/a%252Fb+c/:send":              false,
	"http://a/api/hubs/chat/groups/a%2Fb%20c/:send":              false,
	"http://a/api/hubs/chat/groups/a%2Fb+c/:send/more":           false,
	"http://a/api/hubs/chat/groups/a%2Fb+c":                      false,
	"http://a/other/api/hubs/chat/groups/a%2Fb+c/:send":          false,
	"http://a?/api/hubs/chat/groups/a%2Fb+c/:send":               false,
	"http://a/client/hubs/chat":                                  false,
	"http://a/":                                                  false,
	"":                                                           false,
}

func TestAudienceIsComparedBySegments(t *testing.T) {
	for address, want := range restAudiences {
		_, err := verifier.AzureREST(with(t, jwt.MapClaims{"aud": address}), []string{"api", "hubs", "chat", "groups", "a/b+c", ":send"})
		if (err == nil) != want {
			t.Errorf("%q: got %v, want accepted: %v", address, err, want)
		}
	}
}

func TestTPSTokenExpiresExactly(t *testing.T) {
	_, err := verifier.TPS(with(t, jwt.MapClaims{"aud": "ws://a/tps/chat", "exp": in(-time.Second)}), "chat")
	if err == nil || !strings.Contains(err.Error(), "expired") {
		t.Errorf("got %v", err)
	}
}

func TestClaimsTakeEveryShape(t *testing.T) {
	claims, err := verifier.AzureClient(with(t, jwt.MapClaims{
		"sub": uint64(1<<63 + 1), "role": "one", "scope": []string{"a b", "c"}, "exp": 9999999999,
		"aud": "/client/hubs/chat", "nested": map[string]bool{"x": true}, "empty": []any{nil},
	}), "chat")
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string][]string{
		"sub": {"9223372036854775809"}, "role": {"one"}, "scope": {"a b", "c"}, "exp": {"9999999999"},
		"aud": {"/client/hubs/chat"}, "nested": {`{"x":true}`}, "empty": nil,
	} {
		if got := claims.Strings(name); !slices.Equal(got, want) {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	if got := claims.Scopes(); !slices.Equal(got, []string{"a", "b", "c"}) {
		t.Errorf("scopes are %q", got)
	}
}

func TestSignedGrantsComeBack(t *testing.T) {
	text, err := SignAzureClient(primary, "http://a/rt/", "a`b", AzureGrant{User: "ann", Roles: []string{"r"}, Groups: []string{"g"}, Lifetime: time.Hour})
	if err != nil {
		t.Fatal(err)
	}
	c, err := verifier.AzureClient(text, "a`b")
	if err != nil || c.Subject() != "ann" || !slices.Equal(c.Roles(), []string{"r"}) || !slices.Equal(c.Groups(), []string{"g"}) {
		t.Errorf("got %v, %v", c, err)
	}

	if text, err = SignTPS(secondary, "http://a", "Chat", TPSGrant{Scopes: []string{"x", "y"}, ClientID: "web", Lifetime: time.Hour}); err != nil {
		t.Fatal(err)
	}
	c, err = verifier.TPS(text, "chat")
	if err != nil || c.ClientID() != "web" || !slices.Equal(c.Scopes(), []string{"x", "y"}) || time.Until(c.Expires()).Round(time.Hour) != time.Hour {
		t.Errorf("got %v, %v", c, err)
	}
}

func TestBearerKey(t *testing.T) {
	for header, want := range map[string]bool{
		"Bearer " + primary: true, "bearer  " + secondary: true,
		primary: false, "Basic " + primary: false, "Bearer " + primary[1:]: false, "Bearer": false,
	} {
		if got := IsAccessKey(verifier.Keys, Bearer(header)); got != want {
			t.Errorf("%q: got %v", header, got)
		}
	}
}

func FuzzAudience(f *testing.F) {
	for address := range restAudiences {
		f.Add(address, "a/b+c")
	}
	f.Fuzz(func(t *testing.T, address, group string) {
		want := audience{segments: []string{"api", "hubs", "chat", "groups", group, ":send"}, hub: 2}
		if err := want.check([]string{"http://a" + want.path() + "?" + address}, ""); err != nil {
			t.Fatal(err)
		}
		if want.check([]string{address}, "/rt") == nil {
			if path, err := url.PathUnescape(pathOf(address)); err != nil || !strings.Contains(path, "/groups/"+group+"/:send") {
				t.Fatalf("%q passes for group %q", address, group)
			}
		}
	})
}
