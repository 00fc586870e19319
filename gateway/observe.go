package gateway

import (
	"log"
	"slices"
	"strings"
	"sync/atomic"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"manifold/config"
	"manifold/gateway/internal/console"
	"manifold/gateway/internal/metrics"
	"manifold/internal/mask"
	"manifold/protocol"
	"manifold/upstream"
)

const (
	// maxQuotedBytes caps each of a refusal's texts, which a client can fill.
	maxQuotedBytes = 1024
	// Clients can cause refusals faster than a log takes them. Beyond these, they are only counted.
	refusalsLoggedPerSecond = 100
	refusalsLoggedAtOnce    = 2000
	// These are for requests whose path no protocol knows.
	unknownRoutesLoggedPerSecond = 1
	unknownRoutesLoggedAtOnce    = 20
)

// reporter tells the operator of refusals and webhooks: in the log, the metrics and the console's journal.
type reporter struct {
	config  func() *config.Config
	log     *zap.Logger
	metrics *metrics.Metrics
	journal *console.Journal

	refusalLog *rate.Limiter
	unlogged   atomic.Int64 // refusals since the last one logged

	unknownRouteLog *rate.Limiter
}

func newReporter(settings func() *config.Config, log *zap.Logger, counts *metrics.Metrics, journal *console.Journal) *reporter {
	return &reporter{
		config: settings, log: log, metrics: counts, journal: journal, refusalLog: rate.NewLimiter(refusalsLoggedPerSecond, refusalsLoggedAtOnce),
		unknownRouteLog: rate.NewLimiter(unknownRoutesLoggedPerSecond, unknownRoutesLoggedAtOnce),
	}
}

func (r *reporter) refused(refusal protocol.Refusal) {
	secrets := secretsOf(r.config(), refusal.Hub)
	for _, text := range []*string{&refusal.Hub, &refusal.Connection, &refusal.User, &refusal.Topic, &refusal.Reason} {
		*text = strings.Clone(strings.ToValidUTF8(mask.HideSecrets((*text)[:min(len(*text), maxQuotedBytes)], secrets), "\uFFFD"))
	}
	r.metrics.Refused(refusal)
	r.journal.Refused(refusal)
	if !r.refusalLog.Allow() {
		r.unlogged.Add(1)
		return
	}
	if count := r.unlogged.Swap(0); count > 0 {
		r.log.Warn("refusals came too fast to log them all", zap.Int64("unlogged", count))
	}
	r.log.Info("refused", zap.String("protocol", refusal.Protocol), zap.String("action", string(refusal.Action)),
		zap.String("hub", refusal.Hub), zap.String("connection", refusal.Connection), zap.String("user", refusal.User),
		zap.String("topic", refusal.Topic), zap.String("reason", refusal.Reason))
}

// secretsOf returns those that a request to a hub may have in the wrong place. Looking for every hub's would make
// a refusal cost more with each hub.
func secretsOf(settings *config.Config, name string) []string {
	hub := settings.Hub(name)
	secrets := slices.Clip(settings.AcceptedKeys(hub))
	if hub != nil && hub.Pusher != nil {
		secrets = append(secrets, hub.Pusher.Secret)
		for _, pair := range hub.Pusher.ExtraKeys {
			secrets = append(secrets, pair.Secret)
		}
	}
	return secrets
}

// newHTTPLog returns the log for net/http, which writes a line for each TLS handshake that a stranger breaks off.
// It is held to the rate of refusals.
func newHTTPLog(to *zap.Logger) *log.Logger {
	return log.New(httpLog{to.Named("http"), rate.NewLimiter(refusalsLoggedPerSecond, refusalsLoggedAtOnce)}, "", 0)
}

type httpLog struct {
	log   *zap.Logger
	lines *rate.Limiter
}

func (l httpLog) Write(line []byte) (int, error) {
	if l.lines.Allow() {
		l.log.Warn(strings.TrimSpace(string(line)))
	}
	return len(line), nil
}

func (r *reporter) webhookSent(delivery upstream.Delivery) {
	r.metrics.Webhook(delivery)
	r.journal.Webhook(delivery)
}
