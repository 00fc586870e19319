package upstream

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"manifold/broker"
)

func announced(id string) broker.ConnectionSpec {
	return broker.ConnectionSpec{ID: id, Protocol: "azure", Announce: true}
}

func TestARepeatedNoticeKeepsItsEventID(t *testing.T) {
	b := newBackend(t, nil)
	f := newFixture(t, hubWithHandler(b.URL))
	for _, id := range []string{"before-failover", "after-failover"} {
		f.sendCloudEvents(t.Context(), []broker.Notice{{
			ID: id, Kind: broker.NoticeDisconnected, Hub: "chat", Created: time.Now(),
			Connection: broker.ConnectionInfo{ID: "c1", Protocol: "tps"},
		}})
	}
	posts := b.await(t, 2)
	if posts[0].header.Get("ce-id") != "c1:disconnected" || posts[1].header.Get("ce-id") != "c1:disconnected" ||
		posts[0].header.Get(headerRequestID) != posts[1].header.Get(headerRequestID) {
		t.Errorf("got %v and %v", posts[0].header, posts[1].header)
	}
}

func TestWhichFailuresOfANotificationAreRetried(t *testing.T) {
	for status, retried := range map[int]bool{302: false, 400: false, 404: false, 408: true, 429: true, 500: true, 503: true} {
		b := newBackend(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
		f := newFixture(t, hubWithHandler(b.URL))
		finished, wait := f.sendCloudEvents(t.Context(), []broker.Notice{{
			Kind: broker.NoticeConnected, Hub: "chat", Created: time.Now(), Connection: broker.ConnectionInfo{ID: "c1", Protocol: "azure"},
		}})
		if (finished == 0 && wait > 0) != retried || (len(f.deliveries(OutcomeDropped)) == 1) == retried {
			t.Errorf("status %d: finished %d, wait %s, dropped %+v", status, finished, wait, f.deliveries(OutcomeDropped))
		}
	}
}

func TestNotificationIsGivenUpAfterRetryFor(t *testing.T) {
	b := newBackend(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) })
	f := newFixture(t, hubWithHandler(b.URL)+"upstream: {retry_for: 1s}")
	f.open(t, "chat", announced("c1"))
	eventually(t, "the drop is logged", func() bool { return f.logs.FilterMessage("webhook dropped").Len() == 1 })
	if got := f.deliveries(OutcomeDropped)[0]; got.Kind != KindConnected || got.Status != 500 || !strings.Contains(got.Cause, "upstream.retry_for") {
		t.Errorf("got %+v", got)
	}
}

func TestHangingReceiverHoldsFewHandlersAndDelaysNoOther(t *testing.T) {
	const connections = 400 // more than the broker has handlers
	resume := make(chan struct{})
	hanging := newBackend(t, func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-resume:
		case <-r.Context().Done():
		}
	})
	healthy := newBackend(t, nil)
	f := newFixture(t, fmt.Sprintf(`upstream: {timeout: 2m}
hubs:
  chat:
    azure: {}
    tps: {}
    handlers:
      - {url: %q, system_events: [connected], protocols: [azure]}
      - {url: %q, system_events: [connected], protocols: [tps]}
`, hanging.URL, healthy.URL))

	for i := range connections {
		f.open(t, "chat", announced(fmt.Sprint("c", i)))
	}
	hanging.await(t, maxInFlight)
	f.open(t, "chat", broker.ConnectionSpec{ID: "t1", Protocol: "tps", Announce: true})
	healthy.await(t, 1)
	if held := len(hanging.received()); held != maxInFlight {
		t.Errorf("the hanging receiver holds %d requests", held)
	}
	close(resume)
	hanging.await(t, connections)
}

func TestReceiverThatIsDownGetsOneProbeASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &receiver{}
		for range downAfter {
			if _, down := r.down(); down {
				t.Fatal("down too early")
			}
			r.record(&result{fault: faultTimeout})
		}
		probes := 0
		for range 1000 {
			time.Sleep(10 * time.Millisecond)
			if _, down := r.down(); !down {
				probes++
			}
		}
		if probes != 10 {
			t.Errorf("%d probes in 10 s", probes)
		}
		r.record(&result{fault: faultTransient})
		if _, down := r.down(); down {
			t.Error("still down after it answered")
		}
	})
}

func TestBackoffGrowsButStaysWithinSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for age, limit := range map[time.Duration]time.Duration{
			-time.Hour: 200 * time.Millisecond, 0: 200 * time.Millisecond, time.Second: time.Second, time.Minute: 4 * time.Second,
		} {
			for range 100 {
				if wait := backoff(time.Now().Add(-age)); wait < limit/2 || wait > limit {
					t.Fatalf("at the age of %s it waits %s", age, wait)
				}
			}
		}
	})
}

func TestOutageIsLoggedOnceNotForEachEvent(t *testing.T) {
	var attempts atomic.Int32
	b := newBackend(t, func(w http.ResponseWriter, _ *http.Request) {
		attempts.Add(1)
		w.WriteHeader(http.StatusInternalServerError)
	})
	f := newFixture(t, hubWithHandler(b.URL))
	started := time.Now()
	for i := range 50 {
		f.open(t, "chat", announced(fmt.Sprint("c", i)))
	}
	eventually(t, "all have failed", func() bool { return len(f.deliveries(OutcomeRetrying)) >= 50 })
	eventually(t, "the first is logged", func() bool { return f.logs.FilterMessage("webhook retrying").Len() > 0 })
	if lines := f.logs.FilterMessage("webhook retrying").Len(); lines > 1+int(time.Since(started)/warningInterval) {
		t.Errorf("%d lines for %d failures", lines, attempts.Load())
	}
}

func TestPayloadOfANewerVersionIsLeftForANewerNode(t *testing.T) {
	f := newFixture(t, "")
	notice := broker.Notice{Kind: noticeClientEvent, Hub: "chat", Created: time.Now(), Payload: `{"v":2}`}
	if finished, _ := f.sendCloudEvents(t.Context(), []broker.Notice{notice}); finished != 0 {
		t.Error("it was discarded")
	}
	notice.Created = notice.Created.Add(-time.Hour)
	if finished, _ := f.sendCloudEvents(t.Context(), []broker.Notice{notice}); finished != 1 || len(f.deliveries(OutcomeDropped)) != 1 {
		t.Error("it blocks its lane for ever")
	}
}
