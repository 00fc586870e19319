package upstream

import (
	"time"

	"go.uber.org/zap"
)

// Kind is the sort of request that a Delivery reports. It is fit to label a metric.
type Kind string

// All but KindPusher are requests to a CloudEvents handler.
const (
	KindValidate     Kind = "validate"
	KindConnect      Kind = "connect"
	KindConnected    Kind = "connected"
	KindDisconnected Kind = "disconnected"
	KindUser         Kind = "user"
	KindPusher       Kind = "pusher"
)

// Outcome is what became of a Delivery. It is fit to label a metric.
type Outcome string

// Every outcome but OutcomeRetrying is final.
const (
	OutcomeDelivered Outcome = "delivered"
	OutcomeRefused   Outcome = "refused"  // a handler answered a blocking event with a 4xx
	OutcomeRetrying  Outcome = "retrying" // it failed, and will be sent again
	OutcomeFailed    Outcome = "failed"   // a blocking event or a validation failed
	OutcomeDropped   Outcome = "dropped"  // a notification was given up
)

// Delivery reports one attempt at a webhook. It holds no secret and no payload.
type Delivery struct {
	Time time.Time
	Hub  string
	Kind Kind
	// Event may be a client's choice, so it must not label a metric.
	Event string
	// Connection is empty for a validation and for Pusher's format.
	Connection string
	// URL has no user information and no query.
	URL string
	// Status is zero if there was no reply.
	Status int
	// Latency is zero if no request was made.
	Latency time.Duration
	// Cause says why the outcome is not OutcomeDelivered.
	Cause   string
	Outcome Outcome
}

// complete fills in how an attempt ended.
func (d Delivery) complete(result *result, outcome Outcome) Delivery {
	d.Time = time.Now()
	d.Status = result.status
	d.Latency = result.latency
	d.Cause = result.cause
	d.Outcome = outcome
	return d
}

// report observes a delivery and logs it. A receiver that is down fails thousands of deliveries
// alike, so a warning is written only as often as the receiver allows, with the number left out.
func (c *Client) report(to *receiver, d Delivery) {
	c.observe(d)

	level, message, suppressed := zap.DebugLevel, "webhook "+string(d.Outcome), 0
	if d.Kind == KindValidate {
		message = "webhook validation " + string(d.Outcome)
	}
	if d.Outcome != OutcomeDelivered && d.Outcome != OutcomeRefused {
		var due bool
		if suppressed, due = to.warningDue(warning{d.Kind, d.Outcome, d.Status}); due {
			level = zap.WarnLevel
		}
	}
	if entry := c.log.Check(level, message); entry != nil {
		entry.Write(zap.String("hub", d.Hub), zap.String("event", d.Event), zap.String("connection", d.Connection),
			zap.String("url", d.URL), zap.Int("status", d.Status), zap.Duration("latency", d.Latency),
			zap.String("cause", d.Cause), zap.Int("suppressed", suppressed))
	}
}

// reportUnqueued reports a notification that the broker did not take.
func (c *Client) reportUnqueued(connection Connection, kind Kind, event string, err error) {
	c.observe(Delivery{
		Time: time.Now(), Hub: connection.Hub, Kind: kind, Event: event, Connection: connection.ID,
		Cause: "it could not be queued: " + err.Error(), Outcome: OutcomeDropped,
	})
	c.log.Warn("webhook not queued", zap.String("hub", connection.Hub), zap.String("event", event),
		zap.String("connection", connection.ID), zap.Error(err))
}
