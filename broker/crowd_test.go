package broker_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"manifold/broker"
	"manifold/broker/internal/engine"
)

// These tests are of requests that are small to make and large to answer.

func TestSnapshotsPushNothingOutOfTheLog(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		large := strings.Repeat("x", 20_000)
		must(t, connect(t, c.a, plain("ann")).joinAs("cache-room", "ann", large))
		publish(t, c.a, "cache-room", large)
		connect(t, c.a, reliable("away", "x")).Detach()
		publish(t, c.a, "x", "missed")

		restless := connect(t, c.a, plain("restless"))
		for range 20 {
			must(t, restless.Join(t.Context(), broker.JoinRequest{Topics: []string{"cache-room"}, Member: &broker.Member{ID: "bob"}, Retained: true}))
			must(t, restless.Leave(t.Context(), []string{"cache-room"}, broker.Guard{}))
			restless.expect(t, "joined cache-room ann="+large+" bob= retained :"+large, "left cache-room")
		}
		resume(t, c.b, "away").expect(t, "1:missed")
	}, history(time.Minute, 200_000))
}

func (c *cluster) subscribers(t *testing.T, topic string) int {
	t.Helper()
	topics, err := c.a.DescribeTopics(t.Context(), topic)
	must(t, err)
	return topics[0].Subscribers
}

// The snapshots are many times the log's size, and every parcel with one is missed at first.
func TestStormOfJoinsWaitsForTheFeedAndHoldsUpNobody(t *testing.T) {
	c := loneRedisNode(t, history(0, 1<<20))
	large := strings.Repeat("x", engine.BatchBudget<<10/4)
	publish(t, c.a, "cache-x", large)
	bystander := connect(t, c.a, plain("bystander", "x"))
	var crowd []*client
	for _, id := range numbered("%d", 80) {
		crowd = append(crowd, connect(t, c.a, plain(id)))
	}

	restore := c.withoutFeed(t)
	var joins sync.WaitGroup
	for _, each := range crowd {
		joins.Go(func() {
			if err := each.Join(t.Context(), broker.JoinRequest{Topics: []string{"cache-x"}, Retained: true}); err != nil {
				t.Error(err)
			}
		})
	}
	eventually(t, "a batch of joins has run", func() bool { return c.subscribers(t, "cache-x") > 0 })
	publish(t, c.a, "x", numbered("%d", 20)...)
	if joined := c.subscribers(t, "cache-x"); joined > 4 {
		t.Errorf("%d joins ran, where one batch has room for four", joined)
	}
	restore()

	joins.Wait()
	publish(t, c.a, "cache-x", "live")
	for _, each := range crowd {
		if got := each.take(t, 2); !slices.Equal(got, []string{"joined cache-x retained :" + large, "live"}) {
			t.Fatalf("%s got %.60q", each.ID(), got)
		}
	}
	bystander.expect(t, numbered("%d", 20)...)
	eventually(t, "the last snapshots are gone", func() bool { return len(c.redis.Keys(t, "*:snapshots:*")) == 0 })
}

func TestJoinWhoseSnapshotIsGoneEndsOnlyItsConnection(t *testing.T) {
	c := loneRedisNode(t)
	ann, bob := connect(t, c.a, plain("ann")), connect(t, c.a, plain("bob", "room"))
	restore := c.withoutFeed(t)
	var join sync.WaitGroup
	defer join.Wait()
	join.Go(func() { _ = ann.joinAs("room", "ann", "") }) // Ended says how it went.
	eventually(t, "the join has run", func() bool { return c.subscribers(t, "room") == 2 })
	c.do(t, "DEL", c.redis.Keys(t, "*:snapshots:*")[0])
	restore()
	ann.expect(t, "ended gap")
	bob.expect(t, "added ann=", "removed ann")
}

func TestMassCloseRunsAPartAtATimeAndToItsEnd(t *testing.T) {
	c := loneRedisNode(t)
	ids := numbered("%d", 6)
	for _, id := range ids {
		connect(t, c.a, plain(id, numbered("t%d", engine.BatchBudget/2)...))
	}
	last := connect(t, c.a, plain("last"))
	log := c.redis.Keys(t, "*{aai}:log")[0]
	before := c.redis.Client.XLen(t.Context(), log).Val()

	must(t, c.a.Disconnect(t.Context(), append(ids, "last"), broker.Reason{Cause: broker.CauseServerClosed}))
	counts, err := c.a.CountConnections(t.Context())
	must(t, err)
	equal(t, len(counts), 0)
	last.expect(t, "ended server_closed")
	// Each batch is an entry: three of two closes, and one with the last.
	equal(t, c.redis.Client.XLen(t.Context(), log).Val()-before, 4)
}

func TestWideConnectionComesAndGoesInShortTurnsBesideAnotherHub(t *testing.T) {
	c := loneRedisNode(t)
	topics := numbered("t%d", 400)
	connect(t, c.a, plain("bob", "t399"))
	var stop atomic.Bool
	var neighbour sync.WaitGroup
	defer neighbour.Wait()
	defer stop.Store(true)
	publish(t, c.neighbour(), "x", "first")
	neighbour.Go(func() {
		for !stop.Load() {
			if err := c.neighbour().Publish(t.Context(), text(broker.TargetTopic, "x", "")); err != nil {
				t.Error(err)
				return
			}
		}
	})

	attempts := 0
	eventually(t, "a connect takes several batches", func() bool { // After a stall, the neighbour does not count as active.
		attempts++
		id := fmt.Sprintf("<ann %d>", attempts)
		ann := connect(t, c.a, plain(id, topics...))
		equal(t, sorted(ann.Topics()), sorted(topics))
		batches := c.batchesThatName(t, id)
		ann.Close(broker.Reason{Cause: broker.CauseClientClosed})
		eventually(t, "the connection is gone", func() bool { return len(c.redis.Keys(t, "*:connection:chat:"+id)) == 0 })
		return batches >= 8
	})
	equal(t, len(c.redis.Keys(t, "*:subscribers:chat:*")), 1)
	equal(t, len(c.redis.Keys(t, "*:route:chat:t*")), 1)
}

func TestConnectedIsRaisedOnlyOnceAWideConnectionIsInAllItsTopics(t *testing.T) {
	c := loneRedisNode(t)
	publish(t, c.neighbour(), "x", "it is active")
	connect(t, c.a, announced(plain("<ann>", numbered("t%d", 400)...)))
	equal(t, c.batchesThatName(t, "<ann>"), 1)
}

func (c *cluster) batchesThatName(t *testing.T, id string) (batches int) {
	for _, entry := range c.redis.Client.XRange(t.Context(), c.redis.Keys(t, "*{aai}:log")[0], "-", "+").Val() {
		if strings.Contains(fmt.Sprint(entry.Values["r"]), id) {
			batches++
		}
	}
	return batches
}

func TestSnapshotGetsItsTurnAmongRequestsThatSpendEveryBatch(t *testing.T) {
	c := loneRedisNode(t)
	var stop atomic.Bool
	var resumers sync.WaitGroup
	defer resumers.Wait()
	defer stop.Store(true)
	for _, id := range numbered("%d", 4) {
		connect(t, c.a, reliable(id, numbered("t%d", engine.BatchBudget)...))
		resumers.Go(func() {
			for !stop.Load() {
				if _, err := tryResume(c.a, id, "secret"); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	ann := connect(t, c.a, plain("ann"))
	must(t, ann.joinAs("room", "ann", ""))
	ann.expect(t, "joined room ann=")
}
