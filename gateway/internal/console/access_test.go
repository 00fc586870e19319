package console

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"manifold/internal/token"
)

func TestHostAndOriginAreChecked(t *testing.T) {
	f := newFixture(t)
	const allowed, refused = http.StatusOK, http.StatusForbidden
	for _, c := range []struct {
		host, header, value string
		want                int
	}{
		{host: "localhost:1234", want: allowed},
		{host: "[::1]:9601", want: allowed},
		{host: "192.0.2.1:9601", want: allowed},
		{host: "console.EXAMPLE.com.", want: allowed},
		{host: "192.0.2.2:9601", want: refused},
		{host: "localhost.example.com", want: refused},
		{host: "127.0.0.1.example.com", want: refused},
		{host: "", want: refused},
		{"localhost:9601", "Origin", "http://localhost:9601", allowed},
		{"console.example.com", "Origin", "https://console.example.com", allowed},
		{"localhost:9601", "Origin", "http://localhost:3000", refused},
		{"localhost:9601", "Origin", "null", refused},
		{"localhost:9601", "Sec-Fetch-Site", "same-origin", allowed},
		{"localhost:9601", "Sec-Fetch-Site", "same-site", refused},
		{"localhost:9601", "Sec-Fetch-Site", "cross-site", refused},
	} {
		r := request("/api/hubs", "")
		r = r.WithContext(context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.ParseIP("192.0.2.1")}))
		r.Host = c.host
		if c.header != "" {
			r.Header.Set(c.header, c.value)
		}
		if got := f.serve(r).Code; got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestSessionLastsAsLongAsItsKey(t *testing.T) {
	f := newFixture(t)
	session := f.expect(http.StatusOK, as(secondKey, request("/api/session", "{}"))).Get("token").String()
	f.expect(http.StatusOK, as(session, request("/api/hubs", "")))
	f.expect(http.StatusUnauthorized, as(session, request("/api/session", "{}")))
	f.useKeys(secondKey)
	f.expect(http.StatusOK, as(session, request("/api/hubs", "")))
	f.useKeys(firstKey)
	f.expect(http.StatusUnauthorized, as(session, request("/api/hubs", "")))
}

func TestNoOtherTokenIsASession(t *testing.T) {
	f := newFixture(t)
	must := func(text string, err error) string {
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	for name, credential := range map[string]string{
		"part of a key":      firstKey[:len(firstKey)-1],
		"an expired session": must(sign(firstKey, sessionAudience, "", -time.Second)),
		"an endless session": must(token.Sign(firstKey, map[string]any{"aud": sessionAudience})),
		"another's session":  must(sign("another key", sessionAudience, "", time.Hour)),
		"a ticket":           must(sign(firstKey, ticketAudience, "/", time.Hour)),
		"a client's token":   must(token.SignAzureClient(firstKey, address, "console", token.AzureGrant{Lifetime: time.Hour})),
		"a REST token":       must(token.SignAzureREST(firstKey, address+"/api/hubs", time.Hour)),
	} {
		if got := f.serve(as(credential, request("/api/hubs", ""))).Code; got != http.StatusUnauthorized {
			t.Errorf("%s got %d", name, got)
		}
	}
}

func TestConsoleIsLockedWithoutAccessKeys(t *testing.T) {
	f := newFixture(t)
	f.configure(`hubs: {app: {pusher: {app_id: "1", key: k, secret: s}}}`)
	for _, credential := range []string{"", "s"} {
		if reply := f.expect(http.StatusForbidden, as(credential, request("/api/hubs", ""))); !strings.Contains(reply.Raw, "access_keys") {
			t.Errorf("the reply does not name the setting: %s", reply)
		}
	}
}

func TestTicketOpensOnlyItsOwnURL(t *testing.T) {
	f := newFixture(t)
	admitted := f.expect(http.StatusOK, request("/api/playground", object("hub", "chat", "protocol", "tps", "topic", "whispers.ann")))
	claims, err := token.Verifier{Keys: []string{firstKey}}.TPS(admitted.Get("token").String(), "chat")
	if err != nil || claims.Subject() != "ann" || claims.ClientID() != "web" || strings.Join(claims.Scopes(), " ") != "read" {
		t.Errorf("the token holds %v: %v", claims, err)
	}

	expired, _ := sign(firstKey, ticketAudience, "/tps/chat", -time.Second)
	session, _ := sign(firstKey, sessionAudience, "/tps/chat", time.Hour)
	for _, ticket := range []string{"", firstKey, expired, session} {
		f.expect(http.StatusForbidden, request("/playground?ticket="+url.QueryEscape(ticket), ""))
	}
	if f.handshake != nil {
		t.Fatal("a bad ticket reached the client listener's handler")
	}

	r := request("/"+admitted.Get("url").String()+"&hub=other", "")
	r.Header.Set("Cookie", "proxy=secret")
	f.expect(http.StatusOK, r)
	if got := f.handshake; got.URL.String() != "/tps/chat" || len(got.Header) != 0 {
		t.Errorf("the handler got %s with %v", got.URL, got.Header)
	}
}

func TestPlaygroundSignsNothingButSubscriptions(t *testing.T) {
	f := newFixture(t)
	for _, c := range [][2]string{{"1.2", `:user::{"id":"ann"}`}, {"1.2:", "news"}, {"POST\n/apps/1/events", "news"}, {"1.2", ""}} {
		f.expect(http.StatusBadRequest, request("/api/playground/pusher-auth", object("hub", "chat", "socket", c[0], "topic", c[1])))
	}
}
