package console

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidwall/gjson"

	"manifold/broker"
)

// pipeResponse lets a test read a response while it is written.
type pipeResponse struct {
	*httptest.ResponseRecorder
	pipe *io.PipeWriter
}

func (p pipeResponse) Write(data []byte) (int, error) { return p.pipe.Write(data) }

// openTail returns once the tail is live. The function returns its next line that is not a bare heartbeat.
func (f *fixture) openTail(query string) (next func() gjson.Result) {
	reader, writer := io.Pipe()
	go f.ServeHTTP(pipeResponse{httptest.NewRecorder(), writer}, request("/api/tail?hub=chat"+query, ""))
	f.t.Cleanup(func() { _ = reader.Close() })
	lines := bufio.NewScanner(reader)
	if !lines.Scan() || lines.Text() != "{}" {
		f.t.Fatalf("the tail began with %q", lines.Text())
	}
	return func() gjson.Result {
		for deadline := time.Now().Add(time.Minute); lines.Scan() && time.Now().Before(deadline); {
			if lines.Text() != "{}" {
				return gjson.Parse(lines.Text())
			}
		}
		f.t.Fatal("the tail has nothing more")
		return gjson.Result{}
	}
}

func TestTailShowsWhatItsPrefixSelects(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		cut, full := f.openTail("&prefix=ne"), f.openTail("&prefix=ne&full=true")
		for _, body := range []string{
			publication("name", "other"),
			publication("hub", "other"),
			publication("type", "binary", "data", "AP8=", "event", "e"),
			publication("data", strings.Repeat("x", 5000)),
		} {
			f.expect(http.StatusOK, request("/api/publish", body))
		}
		for want, next := range map[string]func() gjson.Result{
			strings.Repeat("x", maxTailPayloadBytes) + "…": cut, strings.Repeat("x", 5000): full,
		} {
			if got := next().Get("message.[target,name,event,type,data,bytes,source]").Raw; got != `["topic","news","e","binary","AP8=",2,"console"]` {
				t.Errorf("the first message is %s", got)
			}
			if got := next().Get("message"); got.Get("data").String() != want || got.Get("bytes").Int() != 5000 {
				t.Errorf("the second message has %d bytes, want %d", len(got.Get("data").String()), len(want))
			}
		}
	})
}

func TestTailShowsAFragmentsPlaceInItsStream(t *testing.T) {
	m := &broker.Message{Type: broker.Text, Sender: broker.Sender{Protocol: "azure"}, Envelope: `{"s":"a","n":2}`}
	if note := describe(m, 100).Note; note != `fragment 2 of stream "a"` {
		t.Errorf("the note is %q", note)
	}
}

func TestTailCountsWhatItSkips(t *testing.T) {
	const sent = 3 * maxWaitingLines
	for query, atMost := range map[string]int64{"": 2 * tailRate, "&full=true": maxWaitingLines + 1} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t)
			next := f.openTail(query)
			for range sent {
				m := &broker.Message{Target: broker.Target{Kind: broker.TargetHub}, Type: broker.Text}
				if err := f.broker.Hub("chat").Publish(t.Context(), m); err != nil {
					t.Fatal(err)
				}
			}
			// The reader stalls, by the test's own clock.
			time.Sleep(time.Second)
			var shown, skipped int64
			for shown+skipped < sent {
				line := next()
				skipped += line.Get("skipped").Int()
				if line.Get("message").Exists() {
					shown++
				}
			}
			if shown+skipped != sent || shown < tailRate || shown > atMost {
				t.Errorf("%q: %d shown and %d skipped of %d", query, shown, skipped, sent)
			}
		})
	}
}

func TestTailEndsWithItsKeyOrItsNode(t *testing.T) {
	for cause, end := range map[string]func(*fixture){
		"access_keys":   func(f *fixture) { f.useKeys(secondKey) },
		"shutting down": (*fixture).Close,
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t)
			next := f.openTail("")
			end(f)
			if got := next(); !strings.Contains(got.Get("error").String(), cause) {
				t.Errorf("got %s, want an error about %s", got, cause)
			}
			synctest.Wait()
			if len(f.tails) != 0 {
				t.Error("the tail still holds its place")
			}
		})
	}
}

func TestTailsAreCapped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		for range maxTails {
			f.openTail("")
		}
		f.expect(http.StatusTooManyRequests, request("/api/tail?hub=chat", ""))
	})
}

func TestTailOfAClientSaysWhatWasNotDeliveredToIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.connect("chat", broker.ConnectionSpec{ID: "A", Protocol: "pusher", Topics: []string{"news"}})
		f.connect("chat", broker.ConnectionSpec{ID: "B", Protocol: "pusher", User: "7", Topics: []string{"news"}})
		tails := []func() gjson.Result{f.openTail("&connection=B"), f.openTail("&user=7")}
		for _, id := range []string{"A", "B"} {
			f.expect(http.StatusOK, request("/api/publish", publication("target", "connection", "name", id, "topic", "news", "data", "for "+id)))
		}
		news := broker.Target{Kind: broker.TargetTopic, Name: "news"}
		for _, m := range []*broker.Message{
			{Target: news, Data: "1", Excluded: []string{"B"}},
			{Target: news, Data: "2", Excluded: []string{"A"}, Filter: "userId eq '7' and 'news' in groups"},
			{Target: news, Data: "3", Filter: "connectionId eq 'A' or userId eq '8'"},
			{Target: broker.Target{Kind: broker.TargetConnection, Name: "B"}, Data: "4"},
		} {
			m.Type = broker.Text
			if err := f.broker.Hub("chat").Publish(t.Context(), m); err != nil {
				t.Fatal(err)
			}
		}
		for _, next := range tails {
			for _, want := range []string{`["for B"]`, `["1","B","excluded"]`, `["2"]`, `["3","B","filter"]`, `["4","B","protocol"]`} {
				if got := next().Get("message.[data,not_delivered.0.connection,not_delivered.0.reason]").Raw; got != want {
					t.Errorf("got %s, want %s", got, want)
				}
			}
		}
	})
}
