package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"manifold/broker/internal/alarm"
	"manifold/broker/internal/batch"
	"manifold/broker/internal/engine"
	"manifold/broker/internal/replay"
)

const (
	maxMissedMessages     = 10_000
	defaultMaxMissedBytes = 8 << 20
)

// errAsking reaches a caller only if holders come and go for a whole node timeout.
var errAsking = fmt.Errorf("%w: other connections are using the same resume id", ErrUnavailable)

// resumeOutcome labels a metric. Each engine.Finding but Found is one too.
type resumeOutcome string

const (
	outcomeResumed  resumeOutcome = "resumed"
	outcomeLogGone  resumeOutcome = "log_gone" // or the position was never ours
	outcomeTooMuch  resumeOutcome = "too_much"
	outcomeFiltered resumeOutcome = "filtered"
)

// joinAndCatchUp runs the joins, which are for the audiences at the same index, and gives the client what it
// missed there. It meets live traffic as Resume does.
func (c *Connection) joinAndCatchUp(ctx context.Context, join *JoinRequest, audiences []string, joins []engine.Op) error {
	p := c.partition
	state := &catchUp{
		conn: c, audiences: audiences, reportsPosition: join.Mark,
		limits: engine.Limits{Messages: maxMissedMessages, Bytes: cmp.Or(join.MaxMissedBytes, defaultMaxMissedBytes)},
	}
	if err := state.begin(); err != nil {
		return err
	}

	// 1. Join, and take the bookmarks. From the first record of that, the node holds back all that is for the client.
	request, err := c.joinWithBookmarks(ctx, join, audiences, joins)
	failed := request.Reply() == nil || errors.Is(err, ErrUnavailable) || errors.Is(err, ErrNotFound) || ctx.Err() != nil

	// 2. Find in the log what came between the client's position and that record.
	var missed []delivery
	search, from, outcome := state.planReplay(join.After, join.Inclusive)
	if !failed && outcome == outcomeResumed {
		var failure error
		search.Reply = request.Reply()
		if missed, outcome, failure = c.findMissed(ctx, search, from); failure != nil {
			err, failed = failure, true
		}
	}
	if failed && len(audiences) > 0 {
		// It may be in the topics, and has had no replay. Its bookmarks have not moved, so its client can try again.
		state.abandon()
		return cmp.Or(err, ctx.Err())
	}

	// 3. Give the client those messages, then the ones held back, and from then on the live ones.
	state.finish(missed, outcome)
	if flush := p.broker.options.AfterDelivery; flush != nil && len(missed) > 0 {
		flush()
	}
	return err
}

// joinWithBookmarks tries again for as long as a bookmark's holder may still answer its ping.
func (c *Connection) joinWithBookmarks(ctx context.Context, join *JoinRequest, audiences []string, joins []engine.Op) (*batch.Request, error) {
	ops := joins
	if c.receipt != nil {
		ops = convertAll(audiences, engine.AskHolder)
		// After a loss of data, an id that looks new may be that of a client which has missed messages.
		ended := c.partition.local.lineageEnded.Load()
		mayHavePast := ended != nil && time.Since(*ended) < engine.ForgottenFor
		for i, audience := range audiences {
			strict := join.Mark || mayHavePast
			if joins != nil {
				// A resume leaves the rewind out, so it must wait until the client is known to have that.
				ops, strict = append(ops, joins[i]), strict || joins[i].Flags&engine.WithRewind != 0
			}
			ops = append(ops, engine.TakeBookmark(audience, strict))
		}
	}
	var waited time.Duration
	for pause := engine.AnswerWithin / 40; ; pause = min(3*pause, engine.AnswerWithin/2) {
		request, err := c.sendRequest(ctx, join.Guard, sending{untilApplied: true}, ops...)
		if !errors.Is(err, errAsking) || waited > c.partition.broker.settings.NodeTimeout+engine.AnswerWithin {
			return request, err
		}
		if waited < engine.AnswerWithin {
			pause = min(pause, engine.AnswerWithin-waited)
		}
		alarm.Sleep(ctx, pause)
		waited += pause
	}
}

// findMissed returns the messages after each audience's bookmark, oldest first.
func (c *Connection) findMissed(ctx context.Context, search replay.Search, from map[string]engine.Bookmark) ([]delivery, resumeOutcome, error) {
	reading, cancel := context.WithTimeout(ctx, c.partition.broker.settings.NodeTimeout)
	defer cancel()
	found, err := c.partition.scanner.Find(reading, search)
	if errors.Is(err, replay.ErrGone) {
		found, err = c.Hub().findInHistory(reading, &search, from)
	}
	switch {
	case errors.Is(err, replay.ErrGone):
		return nil, outcomeLogGone, nil
	case err != nil:
		return nil, "", err
	case replay.Exceeds(search.Limits, found.Count, found.Bytes):
		return nil, outcomeTooMuch, nil
	}
	missed := found.Messages[:0]
	for _, m := range found.Messages {
		bookmark := from[m.Target.audience()]
		if m.position <= bookmark.Position || m.leavesOut(bookmark.FormerIDs) {
			continue
		}
		passes, certain := true, true
		if search.Receiver.Unfiltered {
			passes, certain = m.passesFilter(search.Receiver, &bookmark)
		}
		if !certain {
			return nil, outcomeFiltered, nil
		} else if passes {
			missed = append(missed, m)
		}
	}
	return missed, outcomeResumed, nil
}

// Mark has the client told Reached. A quiet client needs a later position now and then, as the log moves on.
func (c *Connection) Mark() {
	l := c.partition.local
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.holds(c) && c.catchUp == nil {
		c.tell(&Change{Kind: Reached, Position: engine.FormatID(c.partition.lineage(), l.applied)})
	}
}
