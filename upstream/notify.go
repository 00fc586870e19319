package upstream

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"go.uber.org/zap"

	"manifold/broker"
	"manifold/config"
)

// The wait before a retry grows with a notification's age. The cap is low so that a backend gets its
// backlog within seconds of its return; while it is down, the receiver spares it all but probes.
const (
	minBackoff = 200 * time.Millisecond
	maxBackoff = 4 * time.Second
)

// payloadVersion marks the payloads that this package stores in notices. Fields may be added within a version.
const payloadVersion = 1

// notification is one non-blocking request, in either format.
type notification struct {
	to       *receiver
	delivery Delivery
	created  time.Time
	attempt  func() *result
	// retries reports whether a failure is worth another attempt.
	retries func(*result) bool
}

// notify tries a notification once, if its receiver can take it. It returns zero if the notification
// is finished, and otherwise how long to wait.
func (c *Client) notify(ctx context.Context, cfg *config.Config, n *notification) time.Duration {
	if !n.to.acquire(ctx) {
		return backoff(n.created)
	}
	defer n.to.release()

	var outcome *result
	cause, down := n.to.down()
	if down {
		outcome = new(result).fail(faultUnreachable, "%s", cause)
	} else {
		outcome = n.attempt()
		if ctx.Err() != nil && !outcome.succeeded() {
			return minBackoff // this node is stopping, which says nothing about the receiver
		}
		n.to.record(outcome)
	}

	switch {
	case outcome.succeeded():
		outcome.cause = "" // the body of the reply does not matter
		c.report(n.to, n.delivery.complete(outcome, OutcomeDelivered))
	case !n.retries(outcome):
		c.report(n.to, n.delivery.complete(outcome, OutcomeDropped))
	case expired(cfg, n.created):
		outcome.cause = fmt.Sprintf("gave up after upstream.retry_for (%s): %s", cfg.Upstream.RetryFor, outcome.cause)
		c.report(n.to, n.delivery.complete(outcome, OutcomeDropped))
	default:
		if !down {
			c.report(n.to, n.delivery.complete(outcome, OutcomeRetrying))
		}
		return backoff(n.created)
	}
	return 0
}

func expired(cfg *config.Config, created time.Time) bool {
	return time.Since(created) >= cfg.Upstream.RetryFor
}

// backoff waits for between half and all of the time waited so far, which makes it exponential.
func backoff(created time.Time) time.Duration {
	limit := min(max(time.Since(created), minBackoff), maxBackoff)
	return limit/2 + rand.N(limit/2)
}

// sendCloudEvents handles the notices in a connection's lane.
func (c *Client) sendCloudEvents(ctx context.Context, notices []broker.Notice) (int, time.Duration) {
	for i := range notices {
		if wait := c.sendCloudEvent(ctx, &notices[i]); wait > 0 {
			return i, wait
		}
	}
	return len(notices), 0
}

func (c *Client) sendCloudEvent(ctx context.Context, notice *broker.Notice) time.Duration {
	cfg := c.config()
	event, err := cloudEventOf(notice)
	if err != nil {
		return c.retryUntilExpiry(cfg, notice, KindUser, err)
	}
	var handler *config.Handler
	if event.kind == KindUser {
		handler = userHandler(cfg, notice.Hub, event.connection.Protocol, event.Name)
	} else {
		handler = systemHandler(cfg, notice.Hub, event.connection.Protocol, event.kind)
	}
	if handler == nil {
		return 0
	}
	call := c.prepare(ctx, cfg, handler, event)
	return c.notify(ctx, cfg, &notification{
		to:       call.to,
		delivery: call.delivery,
		created:  notice.Created,
		attempt:  func() *result { return c.attempt(ctx, call) },
		retries: func(r *result) bool {
			return r.status == http.StatusTooManyRequests || r.fault != faultRejected && r.fault != faultUnusable
		},
	})
}

func cloudEventOf(notice *broker.Notice) (*cloudEvent, error) {
	if notice.Kind == noticeClientEvent {
		return parseClientEvent(notice)
	}
	if notice.Kind == noticeWithdrawal {
		return parseWithdrawal(notice)
	}
	info := &notice.Connection
	connection := Connection{
		Hub: notice.Hub, ID: info.ID, Protocol: info.Protocol, Subprotocol: info.Subprotocol,
		User: info.User, Attributes: info.Attributes,
	}
	if notice.Kind == broker.NoticeConnected {
		return systemEvent(KindConnected, connection, notice.Created, "{}"), nil
	}
	return disconnectedEvent(connection, notice.Created, notice.Reason)
}

func disconnectedEvent(connection Connection, at time.Time, reason broker.Reason) (*cloudEvent, error) {
	body, err := json.Marshal(map[string]string{"reason": reason.String(), "cause": string(reason.Cause)})
	return systemEvent(KindDisconnected, connection, at, string(body)), err
}

// decodePayload reads a stored payload into a struct, if it is of this version.
func decodePayload(payload string, into any, version *int) error {
	if err := json.Unmarshal([]byte(payload), into); err != nil {
		return fmt.Errorf("the queued notification is unreadable: %w", err)
	}
	if *version != payloadVersion {
		return fmt.Errorf("the queued notification has version %d, and this node reads version %d", *version, payloadVersion)
	}
	return nil
}

// retryUntilExpiry deals with a notice that this node cannot act on now. During a rolling upgrade or
// reload another node may be able to.
func (c *Client) retryUntilExpiry(cfg *config.Config, notice *broker.Notice, kind Kind, err error) time.Duration {
	if !expired(cfg, notice.Created) {
		return backoff(notice.Created)
	}
	c.observe(Delivery{Time: time.Now(), Hub: notice.Hub, Kind: kind, Cause: err.Error(), Outcome: OutcomeDropped})
	c.log.Warn("webhook dropped", zap.String("hub", notice.Hub), zap.String("cause", err.Error()))
	return 0
}
