package history_test

import (
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

func TestStreamChoosesItsRewindAndItsIDsAreCursors(t *testing.T) {
	a, b := throughBoth(t)
	const topic = "stream.rewound"
	publish(a, topic, 1, 7)
	ids := expectPage(t, a, topic, "7 6 5 4 3")
	streams := map[string]*harness.Stream{
		"5 6 7 8": b.SSE(b.SSEPath(topic)), "8": b.SSE(b.SSEPath(topic) + "&rewind=0"), "3 4 5 6 7 8": b.SSE(b.SSEPath(topic) + "&rewind=100"),
	}
	publish(a, topic, 8, 8)
	ids["8"] = expectPage(t, a, topic+"?after="+streams["8"].ID, "8")["8"]
	for want, stream := range streams {
		for n := range strings.FieldsSeq(want) {
			stream.Expect("data", n, "id", ids[n])
		}
	}
}

func TestStreamResumesFromHistoryOnceTheLogHasMovedOn(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, harness.Options{Nodes: 2, Config: "history: {max_bytes: 1MiB}", Hubs: map[string]string{"chat": hubSettings}})
	hubs := cluster.Hub(t, "chat")
	path := hubs[0].SSEPath("a.rewound", "b", "quiet")
	id := hubs[0].SSE(path).ID
	publish(hubs[0], "a.rewound", 1, 1)
	publish(hubs[1], "b", 2, 2)
	publish(hubs[0], "a.rewound", 3, 3)
	isGap := func(path string) bool {
		probe := hubs[1].SSE(path, "Last-Event-ID", id)
		defer probe.Drop()
		return probe.Opening.Event == "manifold:gap"
	}
	harness.Until(t, "the log has lost the id", func() bool {
		hubs[0].Publish("unkept.busy", `"`+strings.Repeat("x", 256<<10)+`"`)
		return isGap(hubs[1].SSEPath("b", "unkept.quiet"))
	})

	stream := hubs[1].SSE(path, "Last-Event-ID", id)
	if publish(hubs[0], "b", 4, 4); stream.Opening.Event != "" {
		t.Fatalf("the stream opened with %q", stream.Opening)
	}
	for _, n := range []string{"1", "2", "3", "4"} {
		stream.Expect("data", n)
	}
	if publish(hubs[0], "b", 5, 8); !isGap(path) {
		t.Error("the stream resumed, though one topic's history had lost a message")
	}
}

func TestIDFromAnotherPartitionIsAGapWithoutRedisToo(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, harness.Options{Hubs: map[string]string{"chat": hubSettings, "other": hubSettings}})
	chat, other := cluster.Hub(t, "chat")[0], cluster.Hub(t, "other")[0]
	publish(chat, "a", 1, 5)
	publish(other, "a", 1, 2)
	id := expectPage(t, other, "a", "2 1")["2"]
	expectPage(t, chat, "a?after="+id, "1 2 3 4 5 gap")
	if opening := chat.SSE(chat.SSEPath("a"), "Last-Event-ID", id).Opening; opening.Event != "manifold:gap" {
		t.Errorf("the stream opened with %q", opening)
	}
}
