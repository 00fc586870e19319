package broker_test

import (
	"slices"
	"testing"

	"manifold/broker"
)

func TestSecondTabAddsNoMember(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		ann, first, second := connect(t, c.a, plain("ann")), connect(t, c.a, plain("first")), connect(t, c.b, plain("second"))
		must(t, ann.joinAs("room", "ann", "A"))
		must(t, first.joinAs("room", "bob", "one"))
		must(t, second.joinAs("room", "bob", "two"))
		first.expect(t, "joined room ann=A bob=one")
		second.expect(t, "joined room ann=A bob=one")

		must(t, first.Leave(t.Context(), []string{"room"}, broker.Guard{}))
		publish(t, c.a, "room", "one tab left")
		second.Close(broker.Reason{Cause: broker.CauseClientClosed})
		ann.expect(t, "joined room ann=A", "added bob=one", "one tab left", "removed bob")
		members, err := c.b.Members(t.Context(), "room")
		must(t, err)
		equal(t, members, []broker.Member{{ID: "ann", Info: "A"}})
	})
}

func TestFullTopicStillTakesAMembersFurtherTab(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		for _, id := range numbered("%d", 3) {
			must(t, connect(t, c.a, plain(id)).joinAs("room", id, ""))
		}
		late := connect(t, c.b, plain("late"))
		fails(t, late.joinAs("room", "4", ""), broker.ErrTopicFull)
		equal(t, late.Has("room"), false)
		must(t, late.joinAs("room", "2", ""))
		topics, err := c.a.DescribeTopics(t.Context(), "room", "empty")
		must(t, err)
		equal(t, topics, []broker.TopicInfo{{Name: "room", Subscribers: 4, Members: 3}, {Name: "empty"}})
	})
}

func TestWatcherHearsOfAUsersFirstAndLastConnection(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		connect(t, c.b, broker.ConnectionSpec{ID: "cy", User: "cy"})
		ann := connect(t, c.a, plain("ann", "sync"))
		must(t, ann.Watch(t.Context(), []string{"cy", "bob", "bob"}))
		first, second := connect(t, c.b, plain("first")), connect(t, c.a, broker.ConnectionSpec{ID: "second", User: "bob"})
		must(t, first.Identify(t.Context(), "bob"))
		must(t, c.a.Disconnect(t.Context(), []string{"second"}, broker.Reason{Cause: broker.CauseServerClosed}))
		second.expect(t, "ended server_closed")
		publish(t, c.a, "sync", "one is left")
		first.Close(broker.Reason{})
		ann.expect(t, "online [cy] offline [bob]", "online [bob] offline []", "one is left", "online [] offline [bob]")
	})
}

func TestLargeCountsAreReportedLateAndOnce(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		ann := connect(t, c.a, plain("ann", "counted-x"))
		for _, id := range numbered("%d", 104) {
			connect(t, c.b, plain(id, "counted-x"))
		}
		ann.expect(t, numbered("count %d", 100)...)
		// A slow machine may take more than one interval over the last five.
		late := ann.take(t, 1)
		for !slices.Contains(late, "count 105") {
			late = append(late, ann.take(t, 1)...)
		}
		if len(late) > 2 {
			t.Fatalf("got %q for the last five joins", late)
		}
	})
}
