package sse

import (
	"strings"
	"testing"

	"manifold/broker"
)

func TestUnicodeLineBreaksAreEscaped(t *testing.T) {
	const breaks, escaped = "\u0085\u2028\u2029", `\u0085\u2028\u2029`
	const text, want = "£" + breaks + "…", `"£` + escaped + `…"` // The neighbours begin with the same bytes.
	for kind, data := range map[broker.PayloadType]string{broker.Text: text, broker.JSON: `"` + text + `"`} {
		m := &broker.Message{Target: broker.Target{Kind: broker.TargetTopic, Name: text}, Event: text, Type: kind, Data: data}
		if got := string(messageEvent(m, true).Payload); strings.Count(got, want) != 3 {
			t.Errorf("the event is %q", got)
		}
	}
	if got := string(appendComment(appendClose(nil, broker.Reason{Detail: text}), text)); strings.ContainsAny(got, breaks) || !strings.Contains(got, escaped) {
		t.Errorf("a close and a comment are %q", got)
	}
}
