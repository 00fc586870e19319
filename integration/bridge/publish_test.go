package bridge_test

import (
	"net/http"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

var badPublishHub = addHub("bad-publish")

func TestBadPublishIsExplainedAndReachesNobody(t *testing.T) {
	a, b := through(t, badPublishHub)
	all := gather(a, "ann", "news.a")
	const path, key, json = "/publish/bad-publish/news.a", "Bearer " + harness.AccessKey, "application/json"
	for _, c := range []struct {
		path, authorization, contentType, body string
		status                                 int
		why                                    string
	}{
		{path, "", json, "1", 401, "lacks the header"},
		{path, key + "x", json, "1", 401, "none of access_keys"},
		{path, "Bearer " + b.TPSToken(nil), json, "1", 401, "not a token"},
		{path, "Bearer " + b.Secret, json, "1", 401, "none of access_keys"},
		{"/publish/bad-publish", key, json, "1", 400, "/publish/{hub}/{topic}"},
		{path + "/b", key, json, "1", 400, "%2F"},
		{"/publish/1hub/news.a", key, json, "1", 400, "name for a hub"},
		{"/publish/bad-publish/%20", key, json, "1", 400, "white space"},
		{"/publish/bad-publish/%ff", key, json, "1", 400, "UTF-8"},
		{"/publish/bad-publish/" + strings.Repeat("x", 1025), key, json, "1", 400, "1024 characters"},
		{path + "?event=a%0Ab", key, json, "1", 400, "control character"},
		{path + "?event=a&event=b", key, json, "1", 400, "more than once"},
		{path + "?event=%zz", key, json, "1", 400, "malformed"},
		{path + "?event=pusher_internal:member_added", key, json, "1", 400, "Pusher's protocol"},
		{path + "?event=" + strings.Repeat("x", 201), key, json, "1", 400, "the limit is 200"},
		{path, key, json, "{", 400, "not valid JSON"},
		{path, key, json, strings.Repeat("[", 129) + strings.Repeat("]", 129), 400, "128 levels"},
		{path, key, "text/plain", "\xff", 400, "not valid UTF-8"},
		{path, key, "application/x-www-form-urlencoded", "1", 415, "use application/json"},
	} {
		request := b.Request(http.MethodPost, c.path, c.contentType, c.body)
		request.Header.Set("Authorization", c.authorization)
		if response := b.Do(t, request); response.Status != c.status || !strings.Contains(response.Body, c.why) {
			t.Errorf("%.60s: got %v, want %d %q", c.path, response, c.status, c.why)
		}
	}
	b.Get(t, path).Expect(t, http.StatusMethodNotAllowed)
	awaitRefusal(t, b, "publish", "news.a", "none of access_keys")
	all.expectNothingElse()
}

var sizeHub = addHub("size")

func TestPublishLimitIsExact(t *testing.T) {
	a, b := through(t, sizeHub)
	c := a.TPS()
	c.Listen("", "news.a")
	largest := strings.Repeat("1", 1<<20)
	request := b.PublishRequest("news.a", "", "application/json", largest+"1")
	request.ContentLength = -1
	if response := b.Do(t, request).Expect(t, http.StatusRequestEntityTooLarge); !strings.Contains(response.Body, "limits.max_message_bytes") {
		t.Errorf("got %v", response)
	}
	b.Publish("news.a", largest)
	c.Expect("data.message", largest)
}

var namesHub = shared.AddHub("names", "tps: {}\ntopics: [{match: '**', public: true}]")

func TestPublishKeepsAwkwardNamesApart(t *testing.T) {
	a, b := through(t, namesHub)
	names := []string{"a/b", "a%2Fb", "a b", "a+b", "100%", "用户", "..", `"\`, "a\nb", strings.Repeat("é", 1024)}
	c := a.TPS()
	c.Listen("", names...)
	b.Name, b.AccessKey = "NAMES", harness.SecondaryKey
	for _, name := range names {
		b.Publish(name, "1")
		c.Expect("data.topic", name)
	}
}

var warningHub = addHub("warning")

func TestPublisherIsWarnedOfWhatTPSClientsCannotParse(t *testing.T) {
	a, b := through(t, warningHub)
	a.TPS().Listen("", "news.a")
	for _, c := range []struct {
		topic  string
		p      payload
		warned bool
	}{
		{"news.a", jsonPayload, false}, {"news.a", jsonAsTextPayload, false}, {"under-no-rule", textPayload, false},
		{"news.a", textPayload, true}, {"news.a", binaryPayload, true},
	} {
		response := b.Do(t, b.PublishRequest(c.topic, "", c.p.contentType, c.p.body)).Expect(t, http.StatusAccepted)
		if strings.Contains(response.Body, "not JSON") != c.warned || (response.Header.Get("Warning") != "") != c.warned {
			t.Errorf("%q to %s: %v", c.p.body, c.topic, response)
		}
	}
	shared.Get(t).AwaitLog(t, "TPS subscribers is not JSON", `"hub":"warning"`)
}
