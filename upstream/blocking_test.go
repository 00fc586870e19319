package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"manifold/broker"
)

func TestConnectReplies(t *testing.T) {
	for body, want := range map[string]Admission{
		"":                                   {},
		"null":                               {},
		"\ufeff {}\r\n":                      {},
		`{"userId":null,"roles":null}`:       {},
		`{"subprotocol":""}`:                 {},
		`{"roles":[]}`:                       {Roles: []string{}},
		`{"subprotocol":"chat.v2","x":1}`:    {Subprotocol: "Chat.V2"},
		`{"UserId":"用户","Groups":["a","b"]}`: {User: "用户", Groups: []string{"a", "b"}},
	} {
		if got, err := parseAdmission([]byte(body), []string{"chat.v1", "Chat.V2"}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, %v; want %+v", body, got, err, want)
		}
	}
	for _, body := range []string{"OK", "[]", `{"userId":7}`, `{"roles":"a"}`, `{"userId":"a\nb"}`, `{"subprotocol":"other"}`} {
		if got, err := parseAdmission([]byte(body), []string{"chat.v1"}); err == nil {
			t.Errorf("%q passed as %+v", body, got)
		}
	}
}

func TestReplysMetadataKeepsToTheRulesOfAnyOther(t *testing.T) {
	for value, good := range map[string]bool{"v": true, "é": false, strings.Repeat("v", 1025): false} {
		message, err := parseMessage(http.Header{"X-Webpubsub-Metadata-Key": {value}}, nil)
		if (err == nil) != good || good && message.Metadata["key"] != value {
			t.Errorf("%.10q gave %+v, %v", value, message, err)
		}
	}
}

func TestClaimsBecomeArraysOfStrings(t *testing.T) {
	got := describeHandshake(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil), map[string]any{
		"exp": float64(1800000000), "id": json.Number("9007199254740993"), "role": []any{"a", true}, "o": map[string]any{"k": 1}, "none": nil,
	}, nil).Claims
	want := map[string][]string{"exp": {"1800000000"}, "id": {"9007199254740993"}, "role": {"a", "true"}, "o": {`{"k":1}`}, "none": {}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestEventNameCannotReshapeTheURL(t *testing.T) {
	b := newBackend(t, nil)
	f := newFixture(t, hubWithHandler(b.URL+"/{hub}/{event}?code=k&e={event}"))
	if _, err := f.UserEvent(t.Context(), alice, textEvent("a/b c?&code=#{hub}")); err != nil {
		t.Fatal(err)
	}
	const escaped = "a%2Fb%20c%3F%26code%3D%23%7Bhub%7D"
	if got, want := b.received()[0].uri, "/chat/"+escaped+"?code=k&e="+escaped; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for _, name := range []string{"", "..", "a/../b", `a\..`, "a/..;/b", "a\r\nX-Evil: 1", "\xff"} {
		if _, err := f.UserEvent(t.Context(), alice, textEvent(name)); err == nil {
			t.Errorf("the name %q was sent", name)
		}
	}
}

func TestUserIDIsNeverTrimmedOrSplit(t *testing.T) {
	b := newBackend(t, nil)
	f := newFixture(t, hubWithHandler(b.URL))
	for user, want := range map[string]string{"用户": "用户", "a b%": "a b%", " admin ": "%20admin%20", "a\r\nX: 1": "a%0D%0AX: 1"} {
		connection := alice
		connection.User = user
		if _, err := f.UserEvent(t.Context(), connection, textEvent("e")); err != nil {
			t.Fatal(err)
		}
		posts := b.received()
		if got := posts[len(posts)-1].header.Get("ce-userId"); got != want {
			t.Errorf("%q arrived as %q, want %q", user, got, want)
		}
	}
}

func TestEmptyPayloadKeepsItsContentType(t *testing.T) {
	b := newBackend(t, nil)
	f := newFixture(t, hubWithHandler(b.URL))
	if _, err := f.UserEvent(t.Context(), alice, UserEvent{Name: "e", Type: broker.Protobuf}); err != nil {
		t.Fatal(err)
	}
	if got := b.received()[0]; got.body != "" || got.header.Get("Content-Type") != "application/x-protobuf" {
		t.Errorf("got %+v", got)
	}
}

func TestCredentialsInTheURLAreSentButNeverReported(t *testing.T) {
	b := newBackend(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", "http://%zz"+r.RequestURI)
		w.WriteHeader(http.StatusFound)
	})
	f := newFixture(t, hubWithHandler(strings.Replace(b.URL, "://", "://me:secret@", 1)+"/?code=secret"))
	_, err := f.UserEvent(t.Context(), alice, textEvent("e"))
	if got := b.received()[0].header.Get("Authorization"); got != "Basic bWU6c2VjcmV0" {
		t.Errorf("Authorization is %q", got)
	}
	failed := f.deliveries(OutcomeFailed)
	if told := fmt.Sprint(err, failed, f.logs.All()); len(failed) != 1 || strings.Contains(told, "secret") {
		t.Errorf("got %s", told)
	}
}

func TestCookiesFollowPathAndExpiry(t *testing.T) {
	address := func(path string) *url.URL { return &url.URL{Scheme: "http", Host: "backend.test", Path: path} }
	attributes := broker.Attributes{}
	set := func(lines ...string) {
		changes, err := changedAttributes(attributes, address("/events/connect"), http.Header{"Set-Cookie": lines})
		if err != nil {
			t.Fatal(err)
		}
		for key, value := range changes {
			attributes[key] = value
		}
	}
	expect := func(to *url.URL, want string) {
		t.Helper()
		request := &http.Request{URL: to, Header: http.Header{}}
		if addCookies(request, attributes); request.Header.Get("Cookie") != want {
			t.Errorf("%s got %q, want %q", to, request.Header.Get("Cookie"), want)
		}
	}

	set("near=1", "wide=1; Path=/; Max-Age=60", "tls=1; Secure", "huge="+strings.Repeat("x", maxCookieBytes))
	expect(address("/events/message"), "near=1; wide=1")
	expect(address("/other"), "wide=1")
	expect(&url.URL{Scheme: "http", Host: "other.test", Path: "/events/message"}, "")
	set("near=2", "wide=; Path=/; Max-Age=0")
	expect(address("/events/message"), "near=2")
}

func TestCancelledEventIsNotBlamedOnTheHandler(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	b := newBackend(t, func(_ http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
	})
	f := newFixture(t, hubWithHandler(b.URL))
	if _, err := f.UserEvent(ctx, alice, textEvent("e")); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if failures := slices.Concat(f.deliveries(OutcomeFailed), f.deliveries(OutcomeRetrying)); len(failures) > 0 {
		t.Errorf("reported %+v", failures)
	}
}

func TestClientThatLeavesDuringConnectIsDisconnectedOnlyIfAccepted(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	var asked sync.WaitGroup
	left := make(chan struct{})
	b := newBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("ce-eventName") == "connect" {
			asked.Done()
			<-left
			status, _ := strconv.Atoi(r.Header.Get("ce-connectionId"))
			w.WriteHeader(status)
		}
	})
	f := newFixture(t, hubWithHandler(b.URL))
	var clients sync.WaitGroup
	for _, status := range []string{"204", "401", "503"} {
		asked.Add(1)
		clients.Go(func() {
			connection := Connection{Hub: "chat", ID: status, Protocol: "tps"}
			if _, err := f.Connect(ctx, connection, &http.Request{URL: &url.URL{}}, nil, nil); !errors.Is(err, context.Canceled) {
				t.Errorf("%s: got %v", status, err)
			}
			// This marks the end of the connection's lane.
			if err := f.ClientEvent(t.Context(), connection, ClientEvent{Name: "last"}); err != nil {
				t.Error(err)
			}
		})
	}
	asked.Wait()
	leave()
	close(left)
	clients.Wait()

	got := map[string]string{}
	eventually(t, "every lane has ended", func() bool {
		clear(got)
		for _, request := range b.received() {
			got[request.header.Get("ce-connectionId")] += request.header.Get("ce-eventName") + "(" + gjson.Get(request.body, "cause").Str + ") "
		}
		return strings.Count(fmt.Sprint(got), "last") == 3
	})
	want := map[string]string{"204": "connect() disconnected(dropped) last() ", "401": "connect() last() ", "503": "connect() last() "}
	if !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzParseAdmission(f *testing.F) {
	for _, seed := range []string{"", "{}", `{"userId":"a","roles":["r"],"groups":["g"],"subprotocol":"P"}`, `{"userId":"\u0000"}`, "\ufeff["} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		admission, err := parseAdmission(body, []string{"p"})
		if err == nil && (CheckUser(admission.User) != nil || admission.Subprotocol != "" && admission.Subprotocol != "p") {
			t.Errorf("accepted %+v", admission)
		}
	})
}

func FuzzParseMessage(f *testing.F) {
	f.Add("application/json; charset=utf-8", []byte(`{"a":1}`))
	f.Add("TEXT/PLAIN", []byte("\xff"))
	f.Add("", []byte{0})
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		message, err := parseMessage(http.Header{"Content-Type": {contentType}}, body)
		if err != nil || message == nil {
			return
		}
		textual := message.Type == broker.Text || message.Type == broker.JSON
		if message.Data != string(body) || textual && !utf8.Valid(body) || message.Type == broker.JSON && !json.Valid(body) {
			t.Errorf("accepted %q as %c", body, message.Type)
		}
	})
}

func FuzzHeaderValue(f *testing.F) {
	for _, seed := range []string{"", " ", "a b", "  a  ", "a\r\nb", "\x7f\t用户"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		value := headerValue(text)
		if strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == 0x7f }) || strings.Trim(value, " ") != value {
			t.Errorf("%q became %q", text, value)
		}
		if decoded, _ := url.PathUnescape(value); !strings.Contains(text, "%") && decoded != text {
			t.Errorf("%q decodes as %q", text, decoded)
		}
	})
}

func FuzzMergeCookies(f *testing.F) {
	f.Add("a=1; Path=/", "a=2; Max-Age=99999999999999", "/x/y")
	f.Add("", `b="c d"; Domain=x; Expires=Thu, 01 Jan 1970 00:00:00 GMT`, "")
	f.Fuzz(func(t *testing.T, stored, line, path string) {
		if merged := mergeCookies(stored, []string{line}, path); len(merged) > maxCookieBytes || strings.Contains(merged, "\r") {
			t.Errorf("stored %q", merged)
		}
	})
}

func TestHandlerSeesAParameterWithASemicolon(t *testing.T) {
	request := &http.Request{URL: &url.URL{RawQuery: "group=a;b"}}
	if got := describeHandshake(request, nil, nil).Query["group"]; len(got) != 1 || got[0] != "a;b" {
		t.Errorf("got %q", got)
	}
}
