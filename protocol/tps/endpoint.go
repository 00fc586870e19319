package tps

import (
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"manifold/broker"
	"manifold/config"
	"manifold/protocol"
	"manifold/protocol/internal/wire"
)

// warningInterval is the least time between a hub's warnings about messages that are not JSON.
const warningInterval = time.Minute

// endpoint is what the sessions of one hub share.
type endpoint struct {
	*adapter
	hub     string
	options protocol.SocketOptions
	// format gives nil for a message that TPS clients may not see.
	format      broker.Format[*protocol.Frame]
	nextWarning atomic.Int64 // an instant
}

func newEndpoint(a *adapter, hub *config.Hub) *endpoint {
	e := &endpoint{
		adapter: a,
		hub:     hub.Name,
		options: protocol.SocketOptions{Protocol: name, MaxFrameBytes: maxFrameBytes, MaxBacklog: hub.TPS.MaxBacklog},
	}
	e.format.Render = e.render
	return e
}

// policy returns the configuration now in force. It is not ok if the hub no longer serves TPS.
func (e *endpoint) policy() (p policy, ok bool) {
	cfg := e.Config()
	hub := cfg.Hubs[e.hub]
	return policy{config: cfg, hub: hub, validator: e.validator}, hub != nil && hub.TPS != nil
}

func (e *endpoint) render(m *broker.Message) *protocol.Frame {
	if m.FromClient() && !e.admitsClient(m) {
		return nil
	}
	if m.Type != broker.JSON {
		e.warnUnlessJSON(m)
	}
	return messageFrame(m)
}

// admitsClient guards against a client posing as the server, as a MESSAGE names no sender.
func (e *endpoint) admitsClient(m *broker.Message) bool {
	p, ok := e.policy()
	if !ok {
		return false
	}
	rule, _ := p.hub.Rule(m.Target.Name)
	if rule == nil {
		return false
	}
	if !rule.ClientPublish {
		e.Refused(protocol.Refusal{
			Protocol: name, Action: "publish", Hub: e.hub, Connection: m.Sender.Connection, Topic: m.Target.Name,
			Reason: fmt.Sprintf("a client's message is kept from TPS subscribers: the rule %q needs client_publish: true", rule.Match),
		})
	}
	return rule.ClientPublish
}

func (e *endpoint) warnUnlessJSON(m *broker.Message) {
	due := e.nextWarning.Load()
	if now() < instant(due) || (m.Type == broker.Text && wire.CheckJSON(m.Data) == nil) {
		return
	}
	if e.nextWarning.CompareAndSwap(due, int64(now().add(warningInterval))) {
		// A delivery must not wait for the log.
		go e.Log.Warn("a message to TPS subscribers is not JSON, which Twitch's client libraries fail on",
			zap.String("hub", e.hub), zap.String("topic", m.Target.Name), zap.String("publisher", m.Sender.Protocol))
	}
}
