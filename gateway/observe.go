package gateway

import (
	"strings"

	"go.uber.org/zap"

	"manifold/protocol"
	"manifold/upstream"
)

const (
	// maxQuotedBytes caps each of a refusal's texts, which a client can fill.
	maxQuotedBytes = 1024
	// Clients can cause refusals faster than a log takes them. Beyond these, they are only counted.
	refusalsLoggedPerSecond = 100
	refusalsLoggedAtOnce    = 2000
)

func (g *Gateway) refused(refusal protocol.Refusal) {
	for _, text := range []*string{&refusal.Hub, &refusal.Connection, &refusal.Topic, &refusal.Reason} {
		*text = strings.Clone(strings.ToValidUTF8((*text)[:min(len(*text), maxQuotedBytes)], "\uFFFD"))
	}
	g.metrics.Refused(refusal)
	g.console.Refused(refusal)
	if !g.refusalLog.Allow() {
		g.unlogged.Add(1)
		return
	}
	if count := g.unlogged.Swap(0); count > 0 {
		g.log.Warn("refusals came too fast to log them all", zap.Int64("unlogged", count))
	}
	g.log.Info("refused", zap.String("protocol", refusal.Protocol), zap.String("action", string(refusal.Action)),
		zap.String("hub", refusal.Hub), zap.String("connection", refusal.Connection),
		zap.String("topic", refusal.Topic), zap.String("reason", refusal.Reason))
}

func (g *Gateway) webhookSent(delivery upstream.Delivery) {
	g.metrics.Webhook(delivery)
	g.console.Webhook(delivery)
}
