package gateway

import (
	"strings"

	"go.uber.org/zap"

	"manifold/protocol"
	"manifold/upstream"
)

// maxQuotedBytes caps each of a refusal's texts, which a client can fill.
const maxQuotedBytes = 1024

func (g *Gateway) refused(refusal protocol.Refusal) {
	for _, text := range []*string{&refusal.Hub, &refusal.Connection, &refusal.Topic, &refusal.Reason} {
		*text = strings.Clone(strings.ToValidUTF8((*text)[:min(len(*text), maxQuotedBytes)], "\uFFFD"))
	}
	g.log.Info("refused", zap.String("protocol", refusal.Protocol), zap.String("action", refusal.Action),
		zap.String("hub", refusal.Hub), zap.String("connection", refusal.Connection),
		zap.String("topic", refusal.Topic), zap.String("reason", refusal.Reason))
	g.metrics.Refused(refusal)
	g.console.Refused(refusal)
}

func (g *Gateway) webhookSent(delivery upstream.Delivery) {
	g.metrics.Webhook(delivery)
	g.console.Webhook(delivery)
}
