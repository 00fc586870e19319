package memory

import (
	"strings"
	"time"

	"manifold/broker/internal/engine"
)

// lane exists while it has notices. It is then either in the partition's due, or claimed.
type lane struct {
	notices  []string
	attempts int
}

type backlog struct{ notices, bytes int }

func (p *partition) countNotice(hub string, sign int, notice string) {
	p.notices += sign
	queued := p.backlogs[hub]
	if queued.notices += sign; queued.notices == 0 {
		delete(p.backlogs, hub)
		return
	}
	queued.bytes += sign * len(notice)
	p.backlogs[hub] = queued
}

func (p *partition) notify(hub, name, kind, payload string) engine.Status {
	if queued, limit := p.backlogs[hub], p.settings.MaxNotices; queued.notices >= limit || queued.bytes >= limit*engine.NoticeBytes {
		p.reply.Dropped++
		return engine.OverLimit
	}
	p.noticeSerial++
	id := p.settings.Node + "-" + hub + "-" + engine.Decimal(p.noticeSerial)
	notice := engine.Pack(id, kind, hub, engine.Decimal(p.now.UnixMilli()), payload)
	p.countNotice(hub, 1, notice)

	name = hub + ":" + name
	if p.lanes[name] == nil {
		p.lanes[name] = &lane{}
		p.due.set(name, p.now)
	}
	p.lanes[name].notices = append(p.lanes[name].notices, notice)
	return engine.OK
}

func (p *partition) notifyTopic(key topicKey, kind, detail string) {
	p.notify(key.hub, "t:"+key.name, kind, engine.Pack(key.name, detail))
}

func (p *partition) claim(limit int) {
	var claimed []string
	bytes := 0
	for name := range p.due.take(p.now, limit) {
		lane := p.lanes[name]
		notices := engine.Pack(lane.notices[:min(len(lane.notices), engine.NoticesPerClaim)]...)
		claimed = append(claimed, name, engine.Decimal(lane.attempts), notices)
		if bytes += len(notices); bytes >= engine.ClaimBytes {
			break
		}
	}
	p.reply.Claimed = engine.Pack(claimed...)
}

func (p *partition) settle(op *engine.Op) {
	data := engine.List(op.Data)
	name := data.Next()
	retry := data != engine.List(engine.Pack(""))
	hub, _, _ := strings.Cut(name, ":")
	lane := p.lanes[name]
	for i, finished := range lane.notices[:op.Number] {
		p.countNotice(hub, -1, finished)
		lane.notices[i], lane.attempts = "", 0
	}
	if lane.notices = lane.notices[op.Number:]; len(lane.notices) == 0 {
		delete(p.lanes, name)
		return
	}
	if retry {
		lane.attempts++
	}
	p.due.set(name, p.now.Add(time.Duration(data.Int())*time.Millisecond))
}
