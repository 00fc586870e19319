package publish

import (
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"unicode/utf8"

	"manifold/broker"
	"manifold/config"
	"manifold/protocol"
)

const accessKey = "access-key-0123456789-0123456789-0"

func parse(t testing.TB, text string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("test", []byte(text), nil)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func request(key, path, query, contentType, body string) *protocol.Request {
	return &protocol.Request{Path: prefix + path, Request: &http.Request{
		Method: http.MethodPost,
		URL:    &url.URL{RawQuery: query},
		Header: http.Header{"Authorization": {"Bearer " + key}, "Content-Type": {contentType}},
		Body:   io.NopCloser(strings.NewReader(body)),
	}}
}

func TestNobodyPublishesWithoutAccessKeys(t *testing.T) {
	cfg := parse(t, "hubs: {chat: {pusher: {app_id: '1', key: key, secret: secret}}}")
	for _, key := range []string{"", "secret"} {
		_, status, err := read(cfg, request(key, "chat/news", "", "text/plain", "a"), new(destination))
		if status != http.StatusUnauthorized || !strings.Contains(err.Error(), "needs access_keys") {
			t.Errorf("%q: got %d, %v", key, status, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	cfg := parse(f, "access_keys: ["+accessKey+"]")
	f.Add("chat/a%2Fb/", "event=a+b&other", "application/json; charset=UTF-8", `{"a":1}`)
	f.Add("chat/\xff", "event=%ff", "text/plain", "\xff")
	f.Add("CHAT/a", "", "application/x-protobuf", "\n\x01a")
	f.Add("//", ";", ";", "")
	f.Fuzz(func(t *testing.T, path, query, contentType, body string) {
		var to destination
		m, status, err := read(cfg, request(accessKey, path, query, contentType, body), &to)
		if err != nil {
			if status/100 != 4 || strings.Contains(err.Error(), "\n") {
				t.Fatalf("got %d, %q", status, err)
			}
			return
		}
		isText := m.Type == broker.JSON || m.Type == broker.Text
		if to.hub == nil || m.Target.Name == "" || m.Data != body || m.FromClient() ||
			!utf8.ValidString(m.Target.Name) || !utf8.ValidString(m.Event) || (isText && !utf8.ValidString(m.Data)) {
			t.Fatalf("accepted %+v", m)
		}
	})
}
