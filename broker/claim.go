package broker

import (
	"context"
	"time"

	"manifold/broker/internal/engine"
)

// maxLanes is how many lanes of a partition one node works on at a time.
const maxLanes = 256

// workNotices claims lanes as they fall due, and hands each to its handler.
func (p *partition) workNotices(ctx context.Context) {
	slots := make(chan struct{}, maxLanes)
	for p.claimAlarm.wait(ctx) {
		select {
		case slots <- struct{}{}: // There is room for one at least.
			<-slots
		case <-ctx.Done():
			return
		}
		p.handling.Add(1)
		lease := p.currentLease()
		claim := owedRequest(engine.Op{Code: engine.Claim, Name: lease, Number: int64(maxLanes - len(slots))})
		if p.call(ctx, claim, forever) == nil {
			for claimed := engine.List(claim.reply.Claimed); claimed != ""; {
				lane, attempts, notices := claimed.Next(), claimed.Int(), engine.List(claimed.Next())
				slots <- struct{}{}
				p.handling.Add(1)
				p.broker.workers.Go(func() {
					finished, retry := p.broker.handle(ctx, decodeNotices(notices, attempts))
					p.outbox.post(nil, engine.Op{Code: engine.Settle, Name: lease, Number: int64(finished), Data: engine.Pack(lane, retry)})
					p.handling.Add(-1)
					<-slots
				})
			}
		}
		p.handling.Add(-1)
	}
}

// handle passes each run of one kind to its handler. If one is left unfinished, retry is its delay in ms.
func (b *Broker) handle(ctx context.Context, notices []Notice) (finished int, retry string) {
	for finished < len(notices) {
		run := notices[finished:]
		for i := range run {
			if run[i].Kind != run[0].Kind {
				run = run[:i]
				break
			}
		}
		done, delay := len(run), time.Duration(0)
		if handler := b.handlers[run[0].Kind]; handler != nil {
			done, delay = handler(ctx, run)
		}
		if finished += min(max(done, 0), len(run)); done < len(run) {
			return finished, engine.Decimal(max(delay.Milliseconds(), 0))
		}
	}
	return finished, ""
}

// decodeNotices gives the lane's attempts to its first notice, the one that has been holding it up.
func decodeNotices(list engine.List, attempts int) []Notice {
	var notices []Notice
	for ; list != ""; attempts = 0 {
		fields := engine.List(list.Next())
		notice := Notice{
			ID: fields.Next(), Kind: NoticeKind(fields.Next()), Hub: fields.Next(),
			Created: time.UnixMilli(int64(fields.Int())), Attempts: attempts,
		}
		switch payload := engine.List(fields.Next()); notice.Kind {
		case NoticeConnected, NoticeDisconnected:
			notice.Reason = Reason{Cause: Cause(payload.Next()), Detail: payload.Next()}
			notice.Connection = decodeConnection(payload.Next())
		case NoticeOccupied, NoticeVacated, NoticeMemberAdded, NoticeMemberRemoved, NoticeCacheMiss:
			notice.Topic, notice.Member = payload.Next(), payload.Next()
		case NoticeCounted:
			notice.Topic, notice.Count = payload.Next(), payload.Int()
		default:
			notice.Payload = string(payload)
		}
		notices = append(notices, notice)
	}
	return notices
}

// finishNotices returns once no notice is due or being handled here, or ctx ends.
func (p *partition) finishNotices(ctx context.Context) {
	const interval = 10 * time.Millisecond
	for quiet := 0; quiet < 2 && p.broker.started.Load(); pause(ctx, interval) {
		idle := p.handling.Load() == 0
		probe := owedRequest(engine.Op{Code: engine.Renew, Name: p.currentLease()})
		if p.call(ctx, probe, forever) != nil || probe.reply.Backlog == 0 {
			return
		}
		if quiet++; !idle || probe.reply.ClaimIn == 0 {
			quiet = 0
		}
	}
}
