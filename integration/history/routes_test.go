package history_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"manifold/integration/internal/harness"
)

func TestPagesFollowTheirCursorsOnAnyNode(t *testing.T) {
	a, b := throughBoth(t)
	expectPage(t, b, "paged", "")
	publish(a, "paged", 1, 5)
	ids := expectPage(t, b, "paged?limit=&before=&after=", "5 4 3 2 1")
	expectPage(t, a, "paged?limit=2", "5 4 more")
	expectPage(t, b, "paged?limit=3&before="+ids["4"], "3 2 1")
	expectPage(t, a, "paged?limit=2&after="+ids["1"], "2 3 more")
	publish(b, "paged", 6, 7)
	expectPage(t, a, "paged?after="+ids["2"], "3 4 5 6 7")
	expectPage(t, a, "paged?after="+ids["1"], "3 4 5 6 7 gap")

	call(t, a, http.MethodDelete, "paged").Expect(t, http.StatusNoContent)
	expectPage(t, b, "paged", "")
	expectPage(t, b, "paged?after="+ids["5"], "gap")
	call(t, a, http.MethodDelete, "unkept.x").Expect(t, http.StatusNoContent)
}

func TestMessageHasItsTimeTopicEventAndType(t *testing.T) {
	a, b := throughBoth(t)
	const topic = "a/b \"é\"\n"
	began := time.Now().Add(-time.Second)
	for _, payload := range [][2]string{{"application/json", "{\n\"a\": 1}"}, {"text/plain", "two\nlines"}, {"application/octet-stream", "\xff\x00"}} {
		a.Do(t, a.PublishRequest(topic, "update", payload[0], payload[1])).Expect(t, http.StatusAccepted)
	}
	page := call(t, b, http.MethodGet, harness.Escape(topic)).Expect(t, http.StatusOK)
	if got := page.Get(`messages.#.[type,data]`).Raw; got != `[["binary","/wA="],["text","two\nlines"],["json",{"a": 1}]]` {
		t.Errorf("the messages are %s", got)
	}
	first := page.Get("messages.0")
	if at := first.Get("time").Time(); at.Before(began) || at.After(time.Now()) || first.Get("topic").Str != topic || first.Get("event").Str != "update" {
		t.Errorf("the first is %s", first.Raw)
	}
	if page.Header.Get("Content-Type") != "application/json" || page.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("the headers are %v", page.Header)
	}
}

func TestBadRequestIsRefusedWithItsCause(t *testing.T) {
	a, _ := throughBoth(t)
	for _, test := range []struct {
		method, topic string
		status        int
		cause         string
	}{
		{"GET", "x?limit=0", 400, `limit is "0", and must be a whole number from 1 to 1000`},
		{"GET", "x?limit=1001", 400, "from 1 to 1000"},
		{"GET", "x?limit=ten", 400, `limit is "ten"`},
		{"GET", "x?limit=1&limit=2", 400, "limit is given more than once"},
		{"GET", "x?after=17", 400, `after is "17", which is not the id of a message`},
		{"GET", "x?before=a-99999999999999999999", 400, `before is "a-99999999999999999999", which is not`},
		{"GET", "x?since=a-1", 400, `"since" is none of limit, before, after`},
		{"GET", "x?after=%zz", 400, "the query is malformed"},
		{"GET", "x/y", 400, "the path must be /history/{hub}/{topic}"},
		{"GET", "unkept.x", 404, `no rule in hubs.chat.history keeps "unkept.x"`},
		{"DELETE", "x?before=a-1", 400, "takes no query"},
		{"POST", "x", 405, "with GET"},
	} {
		if got := call(t, a, test.method, test.topic); got.Status != test.status || !strings.Contains(got.Body, test.cause) {
			t.Errorf("%s %s: %v", test.method, test.topic, got)
		}
	}
}

func TestOnlyAnAccessKeyReadsOrForgets(t *testing.T) {
	a, _ := throughBoth(t)
	a.Publish("guarded", "1")
	for _, credential := range []string{"", a.Secret, a.TPSToken(nil), a.AzureToken(harness.AzureUser("ann"))} {
		stranger := *a
		stranger.AccessKey = credential
		call(t, &stranger, http.MethodGet, "guarded").Expect(t, http.StatusUnauthorized)
		call(t, &stranger, http.MethodDelete, "guarded").Expect(t, http.StatusUnauthorized)
	}
	forger := *a
	forger.Secret = "another"
	forger.PusherAPI(http.MethodGet, "/channels/guarded/history", nil, "").Expect(t, http.StatusUnauthorized)
	expectPage(t, a, "guarded", "1")
}

func TestPushersRouteShowsOnlyWhatItsClientsCouldRead(t *testing.T) {
	a, b := throughBoth(t)
	get := func(channel string, query map[string]string) harness.Response {
		return b.PusherAPI(http.MethodGet, "/channels/"+channel+"/history", query, "")
	}
	a.Publish("secret.plans", "1")
	expectPage(t, b, "secret.plans", "1")
	get("secret.plans", nil).Expect(t, http.StatusForbidden)

	const encrypted = "private-encrypted-room"
	a.Trigger(encrypted, "sealed", "1")
	a.Azure(harness.AzureJSON, harness.Object{"role": []string{"webpubsub.sendToGroup." + encrypted}}).SendToGroup(encrypted, "json", 2)
	expectPage(t, b, encrypted, "2 1")
	if got := describe(get(encrypted, map[string]string{"limit": "1"}).Expect(t, http.StatusOK)); got != "1" {
		t.Errorf("the encrypted channel has %q", got)
	}
	get("unkept.x", nil).Expect(t, http.StatusNotFound)
	get("x", map[string]string{"after": "17"}).Expect(t, http.StatusBadRequest)
	get("a:b", nil).Expect(t, http.StatusBadRequest)
}

func TestStockSDKsReadHistoryAndGetARewind(t *testing.T) {
	a, b := throughBoth(t)
	harness.RunScript(t, harness.Script{File: "testdata/sdks.js", Hubs: []*harness.Hub{a, b}})
}

func TestCommandPrintsPagesAndForgets(t *testing.T) {
	a, _ := throughBoth(t)
	run := func(code int, arguments ...string) (lines []string, stderr string) {
		t.Helper()
		command := harness.Command(t, append([]string{"history", "--config", shared.Get(t).Nodes[0].ConfigFile, a.Name}, arguments...)...)
		var out, errs strings.Builder
		command.Stdout, command.Stderr = &out, &errs
		if err := command.Run(); command.ProcessState.ExitCode() != code {
			t.Fatalf("%v: %v: %s", arguments, err, &errs)
		}
		return strings.FieldsFunc(out.String(), func(r rune) bool { return r == '\n' }), errs.String()
	}
	for first := 0; first < 1010; first += 10 {
		var batch []harness.Object
		for n := first + 1; n <= first+10; n++ {
			batch = append(batch, harness.Object{"channel": "long.x", "name": "e", "data": fmt.Sprint(n)})
		}
		a.PusherAPI(http.MethodPost, "/batch_events", nil, harness.JSON(harness.Object{"batch": batch})).Expect(t, http.StatusOK)
	}
	lines, note := run(0, "long.x", "--limit", "1005")
	oldest := gjson.Get(lines[len(lines)-1], "id").Str
	for i, line := range lines {
		if gjson.Get(line, "data").String() != fmt.Sprint(1010-i) {
			t.Fatalf("line %d is %s", i, line)
		}
	}
	if len(lines) != 1005 || !strings.Contains(note, "--before "+oldest) {
		t.Errorf("it printed %d lines, and %q", len(lines), note)
	}
	if lines, _ = run(0, "long.x", "--after", oldest, "-n", "2"); len(lines) != 2 ||
		gjson.Get(lines[0], "data").String() != "7" || gjson.Get(lines[1], "data").String() != "8" {
		t.Errorf("after 6 it printed %q", lines)
	}

	run(2, "long.x", "--delete", "--before", oldest)
	run(0, "long.x", "--delete")
	mistyped := *a
	mistyped.Name = "caht"
	if got := call(t, &mistyped, http.MethodDelete, "long.x").Expect(t, http.StatusNotFound); !strings.Contains(got.Body, `no hub is listed as "caht"`) {
		t.Errorf("a mistyped hub got %v", got)
	}
	const hostile = "\u202e\u009b\x1b[2J"
	a.Do(t, a.PublishRequest("long.x", "", "text/plain", hostile)).Expect(t, http.StatusAccepted)
	lines, note = run(0, "long.x", "--after", oldest)
	if len(lines) != 1 || strings.ContainsAny(lines[0], "\u202e\u009b\x1b") || gjson.Get(lines[0], "data").Str != hostile || !strings.Contains(note, "may be missing") {
		t.Errorf("it printed %q, and %q", lines, note)
	}
	if _, note = run(1, "unkept.x"); !strings.Contains(note, "the topic keeps no history") || strings.Contains(note, "admin.listen") {
		t.Errorf("it said %q", note)
	}
}
