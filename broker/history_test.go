package broker_test

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"manifold/broker"
	"manifold/broker/internal/engine"
)

// withHistory gives a topic named kept-SIZE a history of that size, and one named kept-SIZE-REWIND a rewind too.
// With "short" in its name, its messages last for 200 ms.
func withHistory(hubBytes int) tuning {
	name := regexp.MustCompile(`kept-(\d+)(?:-(\d+))?`)
	return func(options *broker.Options) {
		others := options.TopicPolicy
		options.TopicPolicy = func(hub, topic string) broker.TopicPolicy {
			policy := others(hub, topic)
			policy.RetainBytes, policy.History.Rules = hubBytes, 7
			if found := name.FindStringSubmatch(topic); found != nil {
				policy.History.Size, _ = strconv.Atoi(found[1])
				policy.History.Rewind, _ = strconv.Atoi(found[2])
				if policy.History.TTL = time.Hour; strings.Contains(topic, "short") {
					policy.History.TTL = 200 * time.Millisecond
				}
			}
			return policy
		}
	}
}

// readPage describes a page as its data, followed by "more" and "gap" if it says so. It also returns the ids, by data.
func readPage(t tester, hub broker.Hub, topic string, query broker.HistoryQuery) (string, map[string]string) {
	t.Helper()
	page, err := hub.History(context.Background(), topic, query)
	must(t, err)
	words, ids := []string{}, map[string]string{}
	for _, m := range page.Messages {
		data := strings.TrimRight(m.Data, "_")
		words, ids[data] = append(words, data), m.ID()
	}
	if page.More {
		words = append(words, "more")
	}
	if page.Gap {
		words = append(words, "gap")
	}
	return strings.Join(words, " "), ids
}

func expectPage(t tester, hub broker.Hub, topic string, query broker.HistoryQuery, want string) (ids map[string]string) {
	t.Helper()
	got, ids := readPage(t, hub, topic, query)
	equal(t, got, want)
	return ids
}

var latest broker.HistoryQuery

func after(id string) broker.HistoryQuery { return broker.HistoryQuery{After: id} }

// padded makes data up to a size with what readPage leaves out.
func padded(data string, size int) string { return data + strings.Repeat("_", size-len(data)) }

func TestHistoryIsPagedBothWaysAndSaysWhenItNoLongerReaches(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		const topic = "kept-5"
		expectPage(t, c.b, topic, latest, "")
		publish(t, c.a, topic, "1", "2", "3")
		publish(t, c.a, "kept-5.other", "other")
		publish(t, c.b, topic, "4", "5")
		ids := expectPage(t, c.b, topic, latest, "5 4 3 2 1")
		expectPage(t, c.a, topic, broker.HistoryQuery{Limit: 2}, "5 4 more")
		expectPage(t, c.a, topic, broker.HistoryQuery{Limit: 3, Before: ids["4"]}, "3 2 1")
		expectPage(t, c.a, topic, broker.HistoryQuery{Limit: 2, After: ids["1"]}, "2 3 more")
		expectPage(t, c.a, topic, broker.HistoryQuery{After: ids["1"], Before: ids["4"]}, "2 3")
		expectPage(t, c.a, topic, broker.HistoryQuery{After: ids["4"], Before: ids["1"]}, "")
		expectPage(t, c.a, topic, after(ids["5"]), "")
		expectPage(t, c.a, topic, broker.HistoryQuery{Limit: 1, Shows: func(m *broker.Message) bool { return m.Data == "2" }}, "2")

		publish(t, c.a, topic, "6", "7")
		expectPage(t, c.b, topic, latest, "7 6 5 4 3")
		expectPage(t, c.b, topic, after(ids["2"]), "3 4 5 6 7")
		expectPage(t, c.b, topic, after(ids["1"]), "3 4 5 6 7 gap")
		expectPage(t, c.b, topic, after("unknown-3"), "3 4 5 6 7 gap")
		expectPage(t, c.b, topic, after(ids["5"]+"000"), "gap")

		must(t, c.a.ForgetHistory(t.Context(), topic))
		expectPage(t, c.b, topic, latest, "")
		publish(t, c.a, topic, "8")
		expectPage(t, c.b, topic, latest, "8")
		expectPage(t, c.b, topic, after(ids["5"]), "8 gap")
		expectPage(t, c.b, "kept-5.other", after(ids["1"]), "other")

		_, err := c.a.History(t.Context(), topic, after("3"))
		fails(t, err, broker.ErrCursor)
		_, err = c.a.History(t.Context(), "x", latest)
		fails(t, err, broker.ErrNoHistory)
	}, withHistory(0))
}

func TestHistoryHasClientsMessagesOnceAndNoFilteredOnes(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		filtered := text(broker.TargetTopic, "kept-9", "filtered")
		filtered.Filter = "x"
		must(t, connect(t, c.a, plain("ann")).Publish(t.Context(), text(broker.TargetTopic, "kept-9", "ann's"), broker.Guard{}))
		must(t, c.a.Publish(t.Context(), filtered, text(broker.TargetUser, "kept-9", "a user's")))
		for range 2 {
			must(t, c.b.PublishOnce(t.Context(), "id", broker.Publication{Messages: []*broker.Message{text(broker.TargetTopic, "kept-9", "once")}}))
		}
		expectPage(t, c.b, "kept-9", latest, "once ann's")
		expectPage(t, c.neighbour(), "kept-9", latest, "")
	}, withHistory(0))
}

func TestPageOfHistoryEndsAtItsSize(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		for _, data := range numbered("%d", 5) {
			publish(t, c.a, "kept-9", padded(data, 400_000))
		}
		ids := expectPage(t, c.b, "kept-9", latest, "5 4 3 more")
		expectPage(t, c.b, "kept-9", broker.HistoryQuery{Before: ids["3"]}, "2 1")
	}, withHistory(0))
}

func TestExpiredMessagesLeaveHistoryAndOnlyTheRulesTTLMakesAGap(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		publish(t, c.a, "kept-9.first", "start")
		start := expectPage(t, c.a, "kept-9.first", latest, "start")["start"]
		for _, data := range numbered("%d", 4) {
			m := text(broker.TargetTopic, "kept-9", data)
			if data == "1" || data == "3" {
				m.TTL = 200 * time.Millisecond
			}
			must(t, c.a.Publish(t.Context(), m))
		}
		publish(t, c.a, "kept-9.short", "brief")
		publish(t, c.a, "brief-x", "retained")
		eventually(t, "the rule's TTL is over", func() bool {
			page, _ := readPage(t, c.b, "kept-9.short", after(start))
			return page == "gap"
		})
		expectPage(t, c.b, "kept-9", after(start), "2 4")
		if c.redis != nil {
			eventually(t, "Redis has forgotten them", func() bool {
				return len(c.redis.Keys(t, "*short*")) == 0 && c.redis.Client.ZCard(t.Context(), c.redis.Keys(t, "*:ages:chat")[0]).Val() == 2 &&
					c.redis.Client.LLen(t.Context(), c.redis.Keys(t, "*:history:chat:kept-9")[0]).Val() == 3
			})
			expectPage(t, c.b, "kept-9", after(start), "2 4")
			expectPage(t, c.b, "kept-9.short", after(start), "gap")
		}
	}, withHistory(0))
}

// The messages are far larger than their overhead, so the model can count them.
func TestHistoryAndRetainedMessagesShareALimitAndTheOldestGiveWay(t *testing.T) {
	const room, size = 8, 10_000
	topics := []string{"kept-99.a", "kept-99.b", "kept-99.c", "kept-2", "cache-a", "cache-b"}
	eachEngine(t, func(t *testing.T, c *cluster) {
		runs := 0
		rapid.Check(t, func(t *rapid.T) {
			runs++
			hub, count := c.nodes[0].Hub(fmt.Sprint("hub", runs)), 0
			var model []*broker.Message
			of := func(topic string) (data []string) {
				for _, m := range slices.Backward(model) {
					if m.Target.Name == topic {
						data = append(data, strings.TrimRight(m.Data, "_"))
					}
				}
				return data
			}
			for range rapid.IntRange(1, 8).Draw(t, "batches") {
				var batch []*broker.Message
				// Redis makes room once for a whole batch, so it could keep more if a topic's own size then applied too.
				candidates := rapid.SampledFrom([][]string{topics[:3], topics[3:4], topics[4:5], topics[5:]}).Draw(t, "kind")
				for _, topic := range rapid.SliceOfN(rapid.SampledFrom(candidates), 1, 6).Draw(t, "topics") {
					count++
					m := text(broker.TargetTopic, topic, padded(fmt.Sprint(count), size))
					batch, model = append(batch, m), append(model, m)
					if most := map[string]int{"kept-2": 2, "cache-a": 1, "cache-b": 1}[topic]; most > 0 && len(of(topic)) > most {
						oldest := slices.IndexFunc(model, func(m *broker.Message) bool { return m.Target.Name == topic })
						model = slices.Delete(model, oldest, oldest+1)
					}
					model = model[max(len(model)-room, 0):]
				}
				must(t, hub.Publish(context.Background(), batch...))
			}
			for _, topic := range topics[:4] {
				expectPage(t, hub, topic, latest, strings.Join(of(topic), " "))
			}
			for _, topic := range topics[4:] {
				var got []string
				m, _, err := hub.Retained(context.Background(), topic)
				if must(t, err); m != nil {
					got = []string{strings.TrimRight(m.Data, "_")}
				}
				equal(t, got, of(topic))
			}
		})
	}, withHistory(room*size+size/2))
}

func TestMessageTooLargeForTheHubEmptiesOnlyItsOwnHistory(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		publish(t, c.a, "kept-9.other", "other")
		publish(t, c.a, "kept-9", "1")
		ids := expectPage(t, c.b, "kept-9", latest, "1")
		publish(t, c.a, "kept-9", padded("2", 10_000), "3")
		expectPage(t, c.b, "kept-9", after(ids["1"]), "3 gap")
		expectPage(t, c.b, "kept-9.other", latest, "other")
	}, withHistory(10_000))
}

func TestHistoryIsNotWholeAcrossATimeWithoutItsRule(t *testing.T) {
	var removed atomic.Bool
	eachEngineInTurn(t, func(t *testing.T, c *cluster) {
		publish(t, c.a, "kept-9", "1")
		publish(t, c.a, "x", "to a topic without one")
		publish(t, c.a, "kept-9.spared", "spared")
		publish(t, c.b, "kept-9", "2")
		ids := expectPage(t, c.b, "kept-9", latest, "2 1")
		removed.Store(true)
		publish(t, c.a, "kept-9", "3")
		removed.Store(false)
		expectPage(t, c.b, "kept-9", after(ids["2"]), "gap")
		publish(t, c.b, "kept-9", "4", "5")
		ids = expectPage(t, c.b, "kept-9", latest, "5 4 2 1 gap")
		expectPage(t, c.b, "kept-9", broker.HistoryQuery{Limit: 2}, "5 4 more")
		expectPage(t, c.b, "kept-9", after(ids["4"]), "5")
		expectPage(t, c.b, "kept-9.quiet", after(ids["1"]), "gap")
		expectPage(t, c.b, "kept-9.spared", latest, "spared")
		ann := connect(t, c.a, plain("ann"))
		must(t, ann.Join(t.Context(), broker.JoinRequest{Topics: []string{"kept-9"}, Rewind: new(9)}))
		ann.expect(t, "joined kept-9", "4", "5")
	}, withHistory(0), func(options *broker.Options) {
		withRules := options.TopicPolicy
		options.TopicPolicy = func(hub, topic string) broker.TopicPolicy {
			if removed.Load() {
				return broker.TopicPolicy{}
			}
			return withRules(hub, topic)
		}
	})
}

// eachEngineInTurn is eachEngine for a test whose tunings have state.
func eachEngineInTurn(t *testing.T, test func(*testing.T, *cluster), tunings ...tuning) {
	t.Parallel()
	alone, shared := &cluster{notices: &noticeBook{}}, redisCluster(t)
	alone.a = alone.addNode(t, "", tunings...)
	alone.b = alone.a
	shared.a, shared.b = shared.addNode(t, shared.redis.URL(), tunings...), shared.addNode(t, shared.redis.URL(), tunings...)
	t.Run("memory", func(t *testing.T) { test(t, alone) })
	t.Run("redis", func(t *testing.T) { test(t, shared) })
}

func TestHistoryOutlivesALineageWhosePositionsAreUsedAgain(t *testing.T) {
	c := loneRedisNode(t, withHistory(0))
	ann := connect(t, c.a, plain("ann"))
	publish(t, c.a, "kept-9", "1", "2")
	c.do(t, "SAVE")
	publish(t, c.a, "kept-9", "lost", "lost", "lost too")
	before := expectPage(t, c.a, "kept-9", latest, "lost too lost lost 2 1")
	c.redis.Restart(t)
	ann.expect(t, "ended gap")
	eventually(t, "the node publishes again", func() bool { return c.a.Publish(t.Context(), text(broker.TargetTopic, "x", "")) == nil })
	expectPage(t, c.a, "kept-9", latest, "2 1 gap")

	publish(t, c.a, "kept-9", "3", "4", "5")
	ids := expectPage(t, c.a, "kept-9", latest, "5 4 3 2 1 gap")
	equal(t, ids["2"], before["2"])
	expectPage(t, c.a, "kept-9", after(before["lost too"]), "3 4 5 gap")
	expectPage(t, c.a, "kept-9", broker.HistoryQuery{Before: before["lost too"]}, "2 1 gap")
	expectPage(t, c.a, "kept-9", broker.HistoryQuery{Before: ids["3"], Limit: 1}, "2 more gap")
	expectPage(t, c.a, "kept-9", after(ids["1"]), "2 3 4 5 gap")
	expectPage(t, c.a, "kept-9", after(ids["3"]), "4 5")
}

// Redis trims a history in steps, which no reader may notice.
func TestHistoryShowsItsSizeAfterEveryMessage(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		const topic, size = "kept-6", 6
		var sent, ids []string
		for _, data := range numbered("%d", 20) {
			publish(t, c.a, topic, data)
			_, found := readPage(t, c.b, topic, latest)
			sent, ids = append(sent, data), append(ids, found[data])
			if first := len(sent) - size; first >= 2 {
				equal(t, len(found), size)
				expectPage(t, c.b, topic, after(ids[first-1]), strings.Join(sent[first:], " "))
				expectPage(t, c.b, topic, after(ids[first-2]), strings.Join(sent[first:], " ")+" gap")
				expectPage(t, c.b, topic, broker.HistoryQuery{Before: ids[first]}, "")
			}
		}
	}, withHistory(0))
}

func TestLongHistoryIsForgottenWholeAndGivesItsRoomBack(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		must(t, c.a.Publish(t.Context(), toTopic("kept-1000", numbered("%d", 900)...)...))
		must(t, c.a.Publish(t.Context(), toTopic("kept-1000", slices.Repeat([]string{padded("large", 500_000)}, 6)...)...))
		must(t, c.a.ForgetHistory(t.Context(), "kept-1000"))
		expectPage(t, c.b, "kept-1000", latest, "")
		usage, err := c.b.Usage(t.Context())
		must(t, err)
		equal(t, usage.StoredBytes, 0)
	}, withHistory(0))
}

func TestHistoryCostsAFewCallsAndOtherTopicsNone(t *testing.T) {
	const topics = 500
	c := loneRedisNode(t, withHistory(3*topics*(engine.ItemOverhead+engine.HistoryOverhead)/2))
	callsPerMessage := func(format string) float64 {
		var batch []*broker.Message
		for _, topic := range numbered(format, topics) {
			batch = append(batch, text(broker.TargetTopic, topic, "x"))
		}
		for range 4 { // This fills the histories.
			must(t, c.a.Publish(t.Context(), batch...))
		}
		var counts []float64
		for range 5 { // A renewal of the leases may fall into one.
			before := c.info(t, "Stats", "total_commands_processed")
			must(t, c.a.Publish(t.Context(), batch...))
			counts = append(counts, float64(c.info(t, "Stats", "total_commands_processed")-before)/topics)
		}
		return slices.Min(counts)
	}
	// Every publish looks up its route. The rest of the margin is for the batch.
	for format, most := range map[string]float64{"plain.%d": 1.2, "kept-1.%d": 3.2, "kept-99.%d": 5.2} {
		if got := callsPerMessage(format); got > most {
			t.Errorf("a message to %s took %.2f calls", format, got)
		} else {
			t.Logf("%s: %.2f calls", format, got)
		}
	}
}

func TestOneBatchMayHaveMoreTopicsThanAScriptsCallCanName(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		var batch []*broker.Message
		for _, topic := range numbered("kept-1.%d", 4500) {
			batch = append(batch, text(broker.TargetTopic, topic, "x"))
		}
		must(t, c.a.Publish(t.Context(), batch...))
		expectPage(t, c.b, "kept-1.1", latest, "")
		expectPage(t, c.b, "kept-1.2000", latest, "x")
		expectPage(t, c.b, "kept-1.4500", latest, "x")
	}, withHistory(4000*(engine.ItemOverhead+engine.HistoryOverhead)))
}

func TestHistoryShrinksToALowerLimitAsMessagesArrive(t *testing.T) {
	var limit atomic.Int64
	eachEngineInTurn(t, func(t *testing.T, c *cluster) {
		limit.Store(0)
		must(t, c.a.Publish(t.Context(), toTopic("kept-99", slices.Repeat([]string{padded("old", 10_000)}, 60)...)...))
		limit.Store(25_000)
		for _, data := range numbered("%d", 5) {
			publish(t, c.a, "kept-99", padded(data, 10_000))
		}
		expectPage(t, c.b, "kept-99", latest, "5 4")
	}, withHistory(0), func(options *broker.Options) {
		unlimited := options.TopicPolicy
		options.TopicPolicy = func(hub, topic string) broker.TopicPolicy {
			policy := unlimited(hub, topic)
			policy.RetainBytes = int(limit.Load())
			return policy
		}
	})
}

// Redis may still list the topic under the time of the message that made way.
func TestMessageOutlivesTheExpiryOfTheOneThatItReplaced(t *testing.T) {
	c := loneRedisNode(t, withHistory(1<<20))
	brief := text(broker.TargetTopic, "kept-1", "brief")
	brief.TTL = 500 * time.Millisecond
	must(t, c.a.Publish(t.Context(), brief))
	publish(t, c.a, "kept-1", "lasting")
	eventually(t, "a sweep has put the time right", func() bool {
		listed := c.redis.Client.ZScore(t.Context(), "test:v1:{aai}:expiries:chat", "hkept-1").Val()
		return time.Until(time.UnixMilli(int64(listed))) > time.Minute
	})
	expectPage(t, c.a, "kept-1", broker.HistoryQuery{}, "lasting")
}
