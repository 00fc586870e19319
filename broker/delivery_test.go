package broker_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"manifold/broker"
)

func TestSubscribersSeeOneOrderAcrossTopicsAndNodes(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		here, there := connect(t, c.a, plain("here", "x", "y")), connect(t, c.b, plain("there", "x", "y"))
		const publishers, each = 8, 100
		var running sync.WaitGroup
		for p := range publishers {
			running.Go(func() {
				for i := range each {
					message := text(broker.TargetTopic, "xy"[i%2:][:1], fmt.Sprintf("%d %d", p, i))
					if err := []broker.Hub{c.a, c.b}[p%2].Publish(t.Context(), message); err != nil {
						t.Error(err)
					}
				}
			})
		}
		running.Wait()
		order := here.take(t, publishers*each)
		there.expect(t, order...)
		var next [publishers]int
		for _, line := range order {
			p := int(line[0] - '0')
			equal(t, line, fmt.Sprintf("%d %d", p, next[p]))
			next[p]++
		}
	})
}

func TestPublishStraightAfterJoinArrives(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		ann := connect(t, c.a, plain("ann"))
		for _, topic := range numbered("t%d", 100) {
			publish(t, c.b, topic, "before")
			must(t, ann.Join(t.Context(), broker.JoinRequest{Topics: []string{topic}}))
			publish(t, c.b, topic, "after")
			must(t, ann.Leave(t.Context(), []string{topic}, broker.Guard{}))
			publish(t, c.b, topic, "too late")
			ann.expect(t, "joined "+topic, "after", "left "+topic)
		}
	})
}

func TestEachTargetReachesItsOwnAudience(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		ann := connect(t, c.a, broker.ConnectionSpec{ID: "1", User: "ann", Direct: true, Topics: []string{"all", "red"}})
		bob := connect(t, c.b, broker.ConnectionSpec{ID: "2", User: "bob", Direct: true, Topics: []string{"all"}})
		tab := connect(t, c.b, plain("3", "all"))
		stranger := connect(t, c.nodes[0].Hub("other"), broker.ConnectionSpec{ID: "4", User: "ann", Direct: true, Topics: []string{"all"}})
		must(t, tab.Identify(t.Context(), "ann"))
		must(t, tab.Identify(t.Context(), "bob"))

		excluding, filtered := text(broker.TargetTopic, "all", "not 1"), text(broker.TargetHub, "", "red only")
		excluding.Excluded, filtered.Filter = []string{"9", "1"}, "red"
		must(t, c.a.Publish(t.Context(),
			text(broker.TargetHub, "", "hub"), text(broker.TargetUser, "ann", "user"), text(broker.TargetTopic, "ann", "topic ann"),
			text(broker.TargetConnection, "2", "to 2"), text(broker.TargetConnection, "3", "to 3"), text(broker.TargetConnection, "9", "to 9"),
			excluding, filtered, text(broker.TargetTopic, "all", "end")))
		publish(t, stranger.Hub(), "all", "own end")

		ann.expect(t, "hub", "user", "red only", "end")
		bob.expect(t, "hub", "to 2", "not 1", "end")
		tab.expect(t, "user", "not 1", "end")
		stranger.expect(t, "own end")
	})
}

func TestTailSeesEveryFieldOfEveryMessage(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		describe := func(m *broker.Message) string {
			return fmt.Sprintf("%v %q %c %q %v %q %q %v %v %d", m.Target, m.Event, m.Type, m.Data, m.Sender, m.Excluded, m.Filter, m.Metadata, m.TTL, m.Published.UnixMicro())
		}
		var seen lines
		ctx, stop := context.WithCancel(t.Context())
		stopped := make(chan error)
		go func() {
			stopped <- c.b.Tail(ctx, func() { seen.add("started") }, func(m *broker.Message) { seen.add("%s", describe(m)) })
		}()
		seen.expect(t, "started")

		ann := connect(t, c.a, broker.ConnectionSpec{ID: "1", Protocol: "test", User: "ann"})
		full := &broker.Message{
			Target: broker.Target{Kind: broker.TargetTopic, Name: "{a}:b\n用户"}, Event: "e", Type: broker.Binary,
			Data: "\x00\xff" + strings.Repeat("x", 70_000), Sender: broker.Sender{Member: "7"}, Excluded: []string{"a", ""},
			Filter: "f", Metadata: map[string]string{"k": "v", "empty": ""}, TTL: time.Second,
		}
		empty := text(broker.TargetHub, "", "")
		publish(t, c.nodes[0].Hub("other"), "x", "elsewhere")
		must(t, ann.Publish(t.Context(), full, broker.Guard{}))
		must(t, c.a.Publish(t.Context(), empty))
		equal(t, full.Sender, broker.Sender{Protocol: "test", Connection: "1", User: "ann", Member: "7"})
		seen.expect(t, describe(full), describe(empty))
		stop()
		fails(t, <-stopped, context.Canceled)
	})
}

func TestOnlyAServersLastMessageIsRetained(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		last := text(broker.TargetTopic, "cache-x", "2")
		last.Event = "price"
		publish(t, c.a, "cache-x", "1")
		filtered := text(broker.TargetTopic, "cache-x", "for some")
		filtered.Filter = "some"
		must(t, c.a.Publish(t.Context(), last, filtered))
		publish(t, c.a, "x", "not retained")
		ann := connect(t, c.b, plain("ann"))
		must(t, ann.Publish(t.Context(), text(broker.TargetTopic, "cache-x", "a client's"), broker.Guard{}))
		must(t, ann.Join(t.Context(), broker.JoinRequest{Topics: []string{"cache-x", "x"}, Retained: true}))
		ann.expect(t, "joined cache-x retained price:2", "joined x")

		kept, left, err := c.b.Retained(t.Context(), "cache-x")
		must(t, err)
		equal(t, []any{kept.Data, kept.Target.Name, left > 0 && left <= time.Minute}, []any{"2", "cache-x", true})
		publish(t, c.a, "brief-x", "soon gone")
		eventually(t, "the message has expired", func() bool {
			kept, _, err := c.b.Retained(t.Context(), "brief-x")
			return kept == nil && err == nil
		})
	})
}

func TestFormatRendersAMessageOnce(t *testing.T) {
	calls := 0
	upper := broker.Format[string]{Render: func(m *broker.Message) string { calls++; return strings.ToUpper(m.Data) }}
	length := broker.Format[int]{Render: func(m *broker.Message) int { calls++; return len(m.Data) }}
	m := text(broker.TargetHub, "", "abc")
	equal(t, []any{upper.Of(m), length.Of(m), upper.Of(m), length.Of(m)}, []any{"ABC", 3, "ABC", 3})
	equal(t, calls, 2)
}
