package broker_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"manifold/broker"
	"manifold/config"
)

func history(retention time.Duration, bytes config.Size) tuning {
	return func(options *broker.Options) { options.History = config.History{Retention: retention, MaxBytes: bytes} }
}

func TestResumeReplaysWhatWasNotAcknowledged(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		spec := reliable("1", "x")
		spec.User, spec.Subprotocol, spec.Attributes = "ann", "json", broker.Attributes{"role": "r"}
		ann := connect(t, c.a, spec)
		publish(t, c.b, "x", "a", "b")
		must(t, ann.Complete(t.Context(), broker.Attributes{"state": "s"}, &broker.Message{Data: "reply"}, broker.Guard{RequestID: "7"}))
		ann.expect(t, "1:a", "2:b", "3:reply")
		must(t, ann.Join(t.Context(), broker.JoinRequest{Topics: []string{"x", "own"}}))
		ann.expect(t, "joined own")
		equal(t, ann.RequestedTopics(), []string{"own"})
		ann.Acknowledge(1)
		ann.Detach()

		_, err := c.b.Join(t.Context(), []string{"1"}, []string{"y"})
		must(t, err)
		publish(t, c.b, "y", "away")
		_, err = tryResume(c.b, "1", "wrong")
		fails(t, err, broker.ErrNotFound)
		eventually(t, "it awaits recovery", func() bool {
			info, err := c.b.Connection(t.Context(), "1")
			return err == nil && info.Node == ""
		})

		back := resume(t, c.b, "1")
		publish(t, c.a, "x", "live")
		back.expect(t, "2:b", "3:reply", "4:away", "5:live")
		equal(t, []any{back.User(), back.Subprotocol(), back.Attributes(), sorted(back.Topics())},
			[]any{"ann", "json", broker.Attributes{"role": "r", "state": "s"}, []string{"own", "x", "y"}})
		equal(t, back.RequestedTopics(), []string{"own"})
		fails(t, back.Check(t.Context(), broker.Guard{RequestID: "7"}), broker.ErrDuplicate)
		equal(t, ann.unread(), []string{})
	})
}

func TestResumeFencesTheFormerOwner(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		old := connect(t, c.a, announced(reliable("1", "x")))
		back := resume(t, c.b, "1")
		old.Close(broker.Reason{Cause: broker.CauseTimeout})
		fails(t, old.Publish(t.Context(), text(broker.TargetTopic, "x", "ghost"), broker.Guard{}), broker.ErrNotFound)
		publish(t, c.a, "x", "alive")
		back.expect(t, "1:alive")
		resume(t, c.a, "1").expect(t, "1:alive")
		back.expect(t, "ended replaced")
		c.notices.expect(t, "connected 1")
		c.expectNoMoreNotices(t)
	})
}

// Any of them may be the client's, and the others attempts that it has given up.
func TestResumeThatIsOvertakenMayBeTriedAgain(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		connect(t, c.a, reliable("1", "x"))
		publish(t, c.a, "x", "kept")
		var rivals sync.WaitGroup
		for _, hub := range slices.Repeat([]broker.Hub{c.a, c.b}, 16) {
			rivals.Go(func() {
				if _, err := tryResume(hub, "1", "secret"); err != nil && !errors.Is(err, broker.ErrUnavailable) {
					t.Errorf("a Resume failed for good: %v", err)
				}
			})
		}
		rivals.Wait()
		resume(t, c.b, "1").expect(t, "1:kept")
	})
}

func TestConnectionEndsOnceAfterItsWindow(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		spec := announced(reliable("1"))
		spec.Recovery.Window = 100 * time.Millisecond
		connect(t, c.a, spec).Detach()
		c.notices.expect(t, "connected 1", "disconnected 1 expired")
		_, err := tryResume(c.b, "1", "secret")
		fails(t, err, broker.ErrNotFound)
		c.expectNoMoreNotices(t)
	})
}

func TestOverflowEndsAConnectionPresentOrAway(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		byCount, byBytes := announced(reliable("count", "x")), announced(reliable("bytes", "x"))
		byCount.Recovery.MaxMessages, byBytes.Recovery.MaxBytes = 2, 3
		present := connect(t, c.a, byCount)
		connect(t, c.a, byBytes).Detach()
		equal(t, sorted(c.notices.take(t, 2)), []string{"connected bytes", "connected count"})

		publish(t, c.a, "x", "a")
		present.expect(t, "1:a")
		present.Acknowledge(99)
		publish(t, c.a, "x", "b", "c", "d")
		present.expect(t, "2:b", "3:c", "ended overflow")
		c.notices.expect(t, "disconnected count overflow")
		_, err := tryResume(c.b, "bytes", "secret")
		fails(t, err, broker.ErrNotFound)
		c.notices.expect(t, "disconnected bytes overflow")
		c.expectNoMoreNotices(t)
	})
}

func TestResumeIsRefusedOnceTheLogHasLostWhatItMissed(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		connect(t, c.a, announced(reliable("1", "x"))).Detach()
		publish(t, c.a, "x", "missed")
		publish(t, c.a, "other", slices.Repeat([]string{strings.Repeat("x", 1000)}, 30)...)
		_, err := tryResume(c.b, "1", "secret")
		fails(t, err, broker.ErrNotFound)
		c.notices.expect(t, "connected 1", "disconnected 1 gap")
	}, history(time.Minute, 10_000))
}

func TestIdleConnectionOutlivesTheLog(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		ann := connect(t, c.a, reliable("idle", "x"))
		publish(t, c.a, "x", "old")
		ann.expect(t, "1:old")
		ann.Acknowledge(1)

		// This one's checkpoint is later than ann's, so once it is out of the log, hers would be too.
		for i := 0; ; i++ {
			probe := connect(t, c.a, reliable(fmt.Sprint("probe", i), "y"))
			publish(t, c.a, "y", "never acknowledged")
			time.Sleep(4500 * time.Millisecond)
			if _, err := tryResume(c.b, probe.ID(), "secret"); err != nil {
				break
			} else if i == 5 {
				t.Fatal("the log is never trimmed")
			}
		}
		publish(t, c.a, "x", "new")
		resume(t, c.b, "idle").expect(t, "2:new")
	}, history(2*time.Second, 0))
}

func TestManyConnectionsResumeTogetherOverManyPages(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		ids, filler := numbered("%d", 40), strings.Repeat("x", 100_000)
		for _, id := range ids {
			connect(t, c.a, reliable(id, "x")).Detach()
			publish(t, c.a, "x", id)
			publish(t, c.a, "other", filler)
		}
		clients := make([]*client, len(ids))
		var running sync.WaitGroup
		for i, id := range ids {
			running.Go(func() {
				var err error
				if clients[i], err = tryResume(c.b, id, "secret"); err != nil {
					t.Error(err)
				}
			})
		}
		running.Wait()
		for i, back := range clients {
			for n, id := range ids[i:] {
				back.expect(t, fmt.Sprintf("%d:%s", n+1, id))
			}
		}
	})
}

// A model numbers the messages that the connection should get. Whatever is done to the connection, and
// wherever it resumes, every delivery must carry the model's number, and none may be skipped.
func TestNumbersSurviveAnyHistory(t *testing.T) {
	eachEngine(t, func(t *testing.T, c *cluster) {
		runs := 0
		rapid.Check(t, func(t *rapid.T) {
			runs++
			id, ctx := fmt.Sprint("c", runs), t.Context()
			hub := rapid.SampledFrom([]int{0, 1})
			nodes, topic := []broker.Hub{c.a, c.b}, rapid.SampledFrom([]string{id + "x", id + "y", id + "z"})
			conn, attached := connect(t, c.a, reliable(id)), true
			defer func() { _ = c.a.Disconnect(ctx, []string{id}, broker.Reason{}) }()

			joined, user, highest, last := map[string]bool{}, "", 0, 0
			var want []string
			send := func(t *rapid.T, m *broker.Message, reaches bool) {
				m.Data = fmt.Sprint("m", len(want), reaches)
				if rapid.Bool().Draw(t, "filtered") {
					m.Filter = topic.Draw(t, "filter")
					reaches = reaches && joined[m.Filter]
				}
				if reaches {
					want = append(want, fmt.Sprintf("%d:%s", len(want)+1, m.Data))
				}
				must(t, nodes[hub.Draw(t, "node")].Publish(ctx, m))
			}
			catchUp := func(t *rapid.T) {
				for attached && highest < len(want) {
					line := conn.take(t, 1)[0]
					var number int
					if _, err := fmt.Sscanf(line, "%d:", &number); err != nil {
						continue // A join or a leave.
					}
					if number > highest+1 || (last > 0 && number != last+1) || number > len(want) || line != want[number-1] {
						t.Fatalf("got %q after %d (highest %d), want a run of %q", line, last, highest, want)
					}
					highest, last = max(highest, number), number
				}
			}
			comeBack := func(t *rapid.T) {
				conn, attached, last = resume(t, nodes[hub.Draw(t, "node")], id), true, 0
			}
			t.Repeat(map[string]func(*rapid.T){
				"to topic": func(t *rapid.T) {
					name := topic.Draw(t, "topic")
					send(t, text(broker.TargetTopic, name, ""), joined[name])
				},
				"to connection": func(t *rapid.T) { send(t, text(broker.TargetConnection, id, ""), true) },
				"to user":       func(t *rapid.T) { send(t, text(broker.TargetUser, id, ""), user != "") },
				"identify": func(t *rapid.T) {
					if attached {
						user = id
						must(t, conn.Identify(ctx, user))
					}
				},
				"join": func(t *rapid.T) {
					name := topic.Draw(t, "topic")
					joined[name] = true
					_, err := c.b.Join(ctx, []string{id}, []string{name})
					must(t, err)
				},
				"leave": func(t *rapid.T) {
					name := topic.Draw(t, "topic")
					joined[name] = false
					must(t, c.a.Leave(ctx, []string{id}, []string{name}))
				},
				"read":        catchUp,
				"acknowledge": func(t *rapid.T) { conn.Acknowledge(uint64(rapid.IntRange(0, highest).Draw(t, "through"))) },
				"detach":      func(*rapid.T) { conn.Detach(); attached = false },
				"resume":      comeBack,
			})
			comeBack(t)
			want = append(want, fmt.Sprintf("%d:end", len(want)+1))
			must(t, c.a.Publish(ctx, text(broker.TargetConnection, id, "end")))
			catchUp(t)
		})
	})
}
