package console

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"unicode/utf8"

	"manifold/broker"
)

// publication is a valid request's body, but for the pairs that replace its fields.
func publication(pairs ...string) string {
	return object(append([]string{"hub", "chat", "target", "topic", "name", "news", "type", "text", "data", "hi"}, pairs...)...)
}

func TestBadPublishNamesItsCause(t *testing.T) {
	f := newFixture(t)
	const bad, large = http.StatusBadRequest, http.StatusRequestEntityTooLarge
	for _, c := range []struct {
		body   string
		status int
		cause  string
	}{
		{"[", bad, "not the JSON object"},
		{"{\"data\":\"\xff\"}", bad, "UTF-8"},
		{publication("hub", ownHub), bad, "hub name"},
		{publication("target", "group"), bad, "the target must be"},
		{publication("name", ""), bad, "the topic is missing"},
		{publication("target", "user", "name", "a\nb"), bad, "the user holds a control character"},
		{publication("name", strings.Repeat("n", maxTargetBytes+1)), bad, "the limit is 1024"},
		{publication("event", "pusher:error"), bad, "belong to Pusher's protocol"},
		{publication("type", "xml"), bad, "the type must be"},
		{publication("type", "json"), bad, "not valid JSON"},
		{publication("type", "json", "data", "1 2"), bad, "not valid JSON"},
		{publication("type", "json", "data", strings.Repeat("[", 129)+strings.Repeat("]", 129)), bad, "128 levels"},
		{publication("type", "binary", "data", "?"), bad, "base64"},
		{publication("data", strings.Repeat("x", 8193)), large, "limits.max_message_bytes"},
		{publication("data", strings.Repeat("x", 1<<20)), large, "the body is over"},
	} {
		if got := f.expect(c.status, request("/api/publish", c.body)).Get("error").String(); !strings.Contains(got, c.cause) {
			t.Errorf("%.80s: got %q, want %q", c.body, got, c.cause)
		}
	}
	form := request("/api/publish", publication())
	form.Header.Set("Content-Type", "text/plain")
	f.expect(http.StatusUnsupportedMediaType, form)
	if count := f.broker.Stats().Published[source]; count != 0 {
		t.Errorf("%d of them were published", count)
	}
	f.expect(http.StatusOK, request("/api/publish", publication("data", strings.Repeat("\x00", 8192))))
	f.expect(http.StatusOK, request("/api/publish", publication("type", "json", "data", strings.Repeat("[", 128)+strings.Repeat("]", 128))))
}

func FuzzPublishRequest(f *testing.F) {
	f.Add(publication())
	f.Add(publication("type", "json", "data", `{"a":[1]}`, "event", "e"))
	f.Add(publication("target", "hub", "type", "binary", "data", "AP8="))
	f.Fuzz(func(t *testing.T, body string) {
		var p publishRequest
		if readJSON(request("/", body), maxRequestBytes, &p) != nil {
			return
		}
		m, err := p.message(64)
		if err != nil {
			return
		}
		if len(m.Data) > 64 || (m.Type != broker.Binary && !utf8.ValidString(m.Data)) ||
			(m.Type == broker.JSON && !json.Valid([]byte(m.Data))) || (m.Target.Name == "") != (m.Target.Kind == broker.TargetHub) {
			t.Errorf("accepted %+v", m)
		}
	})
}
