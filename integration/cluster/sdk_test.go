package cluster

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"manifold/integration/internal/harness"
)

// HAProxy logs a WebSocket when it ends.
var upgradeLine = regexp.MustCompile(`\] (node\d) 101 `)

func TestEverySDKReceivesFromEveryPublisherOnceAndInOrder(t *testing.T) {
	s := shared(t)
	before := len(s.haproxy.Stdout.String())
	harness.RunScript(t, harness.Script{File: "testdata/bridge.js", Hubs: []*harness.Hub{s.hub(t)}})

	harness.Until(t, "HAProxy has logged subscribers on both nodes", func() bool {
		nodes := map[string]bool{}
		for _, match := range upgradeLine.FindAllStringSubmatch(s.haproxy.Stdout.String()[before:], -1) {
			nodes[match[1]] = true
		}
		return len(nodes) == 2
	})
	if log := s.haproxy.Output(); strings.Contains(log, "access_token") || strings.Contains(log, "auth_signature") {
		t.Errorf("HAProxy logged a credential:\n%s", log)
	}
}

func TestExampleBackendAcceptsRefusesAndAnswers(t *testing.T) {
	s := shared(t)
	script := harness.StartScript(t, harness.Script{File: "testdata/backend.js", Hubs: []*harness.Hub{s.hub(t)}})
	script.Finish()

	for protocol, id := range script.AwaitReport("accepted").Map() {
		for _, eventType := range []string{"sys.connect", "sys.connected", "sys.disconnected"} {
			harness.Until(t, "the backend has printed "+eventType+" of "+protocol, func() bool {
				return slices.ContainsFunc(s.printed(eventType, protocol), func(event gjson.Result) bool {
					return id.Str == "" || event.Get("connectionId").Str == id.Str // TPS tells a client no id
				})
			})
		}
	}
	if events := s.printed("user.greet", "azure"); len(events) == 0 || events[0].Get("userId").Str != "ann" {
		t.Errorf("the backend printed %v", events)
	}
}

func TestExampleBackendTurnsAwayAForgedEvent(t *testing.T) {
	backend := harness.At(t, "127.0.0.1:"+gjson.Get(shared(t).backend.AwaitLine("listening"), "listening.port").String())
	for key, want := range map[string]int{harness.AccessKey: http.StatusNoContent, "a guess": http.StatusUnauthorized} {
		request := backend.Request(http.MethodPost, "/events/chat/connect", "application/json", "{}")
		for name, value := range map[string]string{
			"ce-awpsversion": "1.0", "ce-type": "azure.webpubsub.sys.connect", "ce-hub": "chat", "ce-connectionId": "c",
			"WebHook-Request-Origin": "127.0.0.1", "ce-signature": "sha256=" + harness.HMAC(key, "c"),
		} {
			request.Header.Set(name, value)
		}
		backend.Do(t, request).Expect(t, want)
	}
}
