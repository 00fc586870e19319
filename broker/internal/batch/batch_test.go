package batch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"manifold/broker/internal/engine"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a writer whose every try waits for the test's answer. It is also the writer's feed.
type rig struct {
	*Queue
	t       *testing.T
	tries   chan engine.Batch
	answers chan *engine.Reply // nil is a broken link
	cursor  atomic.Uint64
	calls   []string
}

func (r *rig) Apply(ctx context.Context, batch *engine.Batch) (engine.Reply, error) {
	try := *batch
	try.Ops = slices.Clone(batch.Ops)
	select {
	case r.tries <- try:
		if reply := <-r.answers; reply != nil {
			return *reply, nil
		}
	case <-ctx.Done():
	}
	return engine.Reply{}, errors.New("broken")
}

func (r *rig) Applied(*engine.Reply) <-chan struct{} { return nil }
func (r *rig) Cursor() uint64                        { return r.cursor.Load() }
func (r *rig) Pause() uint64                         { r.calls = append(r.calls, "pause"); return r.cursor.Add(1) }
func (r *rig) Continue(e engine.Epoch)               { r.calls = append(r.calls, "continue "+string(e)) }
func (r *rig) Restart(e engine.Epoch, _ uint64)      { r.calls = append(r.calls, "restart "+string(e)) }

// withWriter runs a test on a writer that is in epoch "a", and was last answered for a change under serial 2.
func withWriter(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{Queue: NewQueue(t.Context().Done()), t: t, tries: make(chan engine.Batch), answers: make(chan *engine.Reply)}
		writer := &Writer{Queue: r.Queue, Store: r, Feed: r, Retry: func(context.Context, string, error, int) {}, Answered: func(*engine.Reply) {}}
		go writer.Run(t.Context())
		r.Post(nil, engine.Sweep())
		r.answer(&engine.Reply{Epoch: "a"})
		r.answer(&engine.Reply{Epoch: "a", Ran: true, Statuses: ".", LastChange: 2})
		r.calls = nil
		test(r)
	})
}

// answer returns the try that it has answered.
func (r *rig) answer(reply *engine.Reply) engine.Batch {
	try := <-r.tries
	r.answers <- reply
	synctest.Wait()
	return try
}

func (r *rig) add(request *Request) *Request {
	r.Add(request)
	synctest.Wait()
	return request
}

func (r *rig) expect(got, want any) {
	r.t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.t.Fatalf("got  %v\nwant %v", got, want)
	}
}

func (r *rig) outcome(request *Request) error { return r.Wait(r.t.Context(), request, time.Second) }

func publish() *Request { return New(engine.Publish("chat", "tx", "", engine.Keep{})) }

func codes(batch engine.Batch) (all []engine.Code) {
	for _, op := range batch.Ops {
		all = append(all, op.Code)
	}
	return all
}

func ran(epoch engine.Epoch, ops int) *engine.Reply {
	return &engine.Reply{Epoch: epoch, Ran: true, Statuses: strings.Repeat(".", ops)}
}

func TestRetryKeepsItsSerialAndThePlaceOfARequestThatWasGivenUp(t *testing.T) {
	withWriter(t, func(r *rig) {
		request := r.add(publish())
		r.expect(r.outcome(request), ErrNoAnswer)
		first, second := r.answer(nil), r.answer(ran("a", 1))
		r.expect([]any{second.Serial, codes(first), codes(second)}, []any{first.Serial, "[publish]", "[skip]"})
	})
}

func publishIn(hub string, bytes int) *Request {
	return New(engine.Publish(hub, "", strings.Repeat("x", bytes), engine.Keep{}))
}

func hubs(batch engine.Batch) (all []string) {
	for _, op := range batch.Ops {
		all = append(all, cmp.Or(op.Hub, string(op.Code)))
	}
	return all
}

func TestHubThatFillsTheQueueAloneIsRefusedAndHoldsUpNobody(t *testing.T) {
	withWriter(t, func(r *rig) {
		for range 1 + hubLimit.bytes>>20 {
			r.add(publishIn("flood", 1<<20))
		}
		r.expect(r.outcome(r.add(publishIn("flood", 1))), ErrQueueFull)
		quiet := r.add(publishIn("quiet", 1))
		r.AddUrgent(MustSend(engine.Renew("")))
		r.answer(ran("a", 1))
		first, second := r.answer(ran("a", 2)), r.answer(ran("a", 2))
		r.expect([]any{hubs(first), hubs(second), r.outcome(quiet)}, []any{"[renew quiet]", "[flood]", nil})
	})
}

func TestManyFloodsLeaveRoomForAQuietHubWithinTheTotal(t *testing.T) {
	q, large := NewQueue(nil), engine.Publish("", "", strings.Repeat("x", 1<<20), engine.Keep{})
	fill := func(hubs int) {
		for hub := range hubs {
			for large.Hub = fmt.Sprint(hub); !q.full(large.Hub); {
				q.Add(New(large))
			}
		}
	}
	if fill(20); q.full("quiet") {
		t.Error("a quiet hub is refused")
	}
	if fill(1000); q.turns.total.bytes != 4*hubLimit.bytes {
		t.Errorf("the queue holds %d bytes", q.turns.total.bytes)
	}
}

func TestLimitOfTheQueueCanBeSetAndItsRefusalsAreCounted(t *testing.T) {
	for _, each := range []struct{ bytes, fit int }{{1 << 20, 4}, {1, 6250}} {
		q, refused := NewQueue(nil), 0
		q.HubBytes, q.Refused = func() int { return 4 << 20 }, func() { refused++ }
		for range each.fit + 2 {
			q.Add(New(engine.Publish("flood", "", strings.Repeat("x", each.bytes), engine.Keep{})))
		}
		if refused != 2 {
			t.Errorf("%d publishes of %d bytes were refused, want 2", refused, each.bytes)
		}
	}
}

func TestHubThatSpendsTheBudgetGoesLastAndAResignationAfterAll(t *testing.T) {
	withWriter(t, func(r *rig) {
		r.add(publishIn("first", 0))
		for _, hub := range []string{"heavy", "heavy", "heavy", "quiet"} {
			r.add(publishIn(hub, 0))
		}
		resignation := MustSend(engine.Resign(""))
		resignation.AfterAll = true
		r.add(resignation)
		r.answer(ran("a", 1))
		for _, want := range []string{"[heavy heavy heavy quiet]", "[quiet heavy heavy]", "[heavy heavy]", "[heavy]", "[resign]"} {
			r.expect(hubs(r.answer(ran("a", 1))), want)
		}
	})
}

func TestSnapshotNeverPassesAnEarlierRequestOfItsHub(t *testing.T) {
	withWriter(t, func(r *rig) {
		r.add(publish())
		for _, op := range []engine.Op{engine.Check("", 0), engine.Leave("x"), engine.Join("x", engine.AsMember)} {
			op.Hub = "chat"
			r.add(New(op))
		}
		r.answer(ran("a", 1))
		for _, want := range []string{"[check leave]", "[leave]", "[join]"} {
			r.expect(codes(r.answer(ran("a", 1))), want)
		}
	})
}

func TestRollCallIsAnsweredWithTheCursorOfAPausedFeed(t *testing.T) {
	withWriter(t, func(r *rig) {
		r.cursor.Store(40)
		request := r.add(publish())
		first := r.answer(&engine.Reply{Epoch: "a.1.x"})
		answer := r.answer(&engine.Reply{Epoch: "a.1.x"}) // Other nodes have not come yet.
		r.expect([]any{answer.Serial, answer.Epoch, answer.Seen}, []any{first.Serial, "a.1.x", engine.Seen{Epoch: "a", Position: 41, LastChange: 2}})
		r.expect(r.calls, "[pause]")

		r.answer(ran("a", 1)) // The former server had run it.
		r.expect([]any{r.outcome(request), request.Reply().Epoch, r.calls}, []any{nil, "a.1.x", "[pause continue a.1.x]"})
	})
}

func TestEndOfALineageRefusesEveryWaitingPublish(t *testing.T) {
	withWriter(t, func(r *rig) {
		sent := r.add(publish())
		queued, other := r.add(publish()), r.add(New(engine.Check("", 0)))
		first := r.answer(&engine.Reply{Epoch: "b"})
		r.expect([]error{r.outcome(sent), r.outcome(queued)}, []error{ErrLostWrites, ErrLostWrites})
		again := r.answer(ran("b", 1))
		r.expect([]any{again.Serial, codes(again), codes(r.answer(ran("b", 1)))}, []any{first.Serial + 1, "[skip]", "[check]"})
		r.expect([]any{r.outcome(other), r.calls}, []any{nil, "[restart b]"})
	})
}

func TestRestOfABatchThatEndedEarlyIsSentAgain(t *testing.T) {
	withWriter(t, func(r *rig) {
		long := r.add(New(engine.Leave("a"), engine.Sweep()))
		r.answer(&engine.Reply{Epoch: "a", Ran: true, Statuses: "n"})
		r.expect([]any{codes(r.answer(ran("a", 1))), r.outcome(long), long.Statuses()}, []any{"[sweep]", nil, "n."})
	})
}

func TestTurnsAreShortOnlyWhileAnotherHubIsActive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var company Company
		flooded, other := NewQueue(nil), NewQueue(nil)
		flooded.Company, other.Company = &company, &company
		turnAfter := func(hub string) string {
			other.Add(publishIn(hub, 0))
			other.take(nil, false)
			for range MaxOps {
				flooded.Add(publishIn("flood", 0))
			}
			batch, budget := flooded.take(nil, false)
			return fmt.Sprint(len(batch), budget)
		}
		got := []string{turnAfter("$console"), turnAfter("quiet"), turnAfter("flood")}
		time.Sleep(companyTime)
		if got = append(got, turnAfter("flood")); !slices.Equal(got, []string{"512 1000", "128 48", "128 48", "512 1000"}) {
			t.Errorf("the turns and their budgets were %q", got)
		}
	})
}

func TestRestOfABrokenChainDependsOnNoOtherRequest(t *testing.T) {
	withWriter(t, func(r *rig) {
		link := engine.Join("x", engine.Chained|engine.Breakable)
		r.add(New(engine.Leave("a"), link, link))
		r.answer(ran("a", 1))
		rest := r.answer(ran("a", 2)).Ops
		r.expect([]any{rest[0].Flags & engine.Chained, rest[1].Flags & engine.Chained}, []any{0, engine.Chained})
	})
}
