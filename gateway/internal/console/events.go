package console

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"go.uber.org/zap"

	"manifold/broker"
	"manifold/gateway/internal/client"
	"manifold/internal/consoleapi"
)

// Events takes what happens to this node's clients to those who follow it, and to the log at debug. While there
// is neither, it only keeps the latest closes. Its methods are safe for concurrent use, and but for Close never block.
type Events struct {
	followers followers
	closes    closes
	trace     trace
}

// NewEvents returns an Events that is owed a Close, once the clients and the broker are closed.
func NewEvents(log *zap.Logger) *Events {
	return &Events{closes: closes{newCloseBuffer(), newCloseBuffer()}, trace: trace{log: log}}
}

// Close returns when the log has all its lines.
func (e *Events) Close() { e.trace.writing.Wait() }

func (e *Events) wanted(hub string) bool { return e.followers.follow(hub) || e.trace.enabled() }

func (e *Events) emit(event consoleapi.Event) {
	e.followers.offer(event)
	e.trace.add(event)
}

// Connected implements client.Observer.
func (e *Events) Connected(c client.Description, recovered bool) {
	if !e.wanted(c.Connection.Hub().Name()) {
		return
	}
	event := eventOf(consoleapi.KindConnect, c.Connection, "")
	event.Subprotocol = c.Connection.Subprotocol()
	if event.Client = clientOf(c); recovered {
		event.Kind, event.Cause, event.Detail = consoleapi.KindResume, "recovered", "It took over its reliable connection, and gets all that it missed."
		e.emit(event)
		return
	}
	e.emit(event)
	for _, topic := range c.Connection.Topics() {
		e.emit(eventOf(consoleapi.KindSubscribe, c.Connection, topic))
	}
}

// Closed implements client.Observer. The client's own package logs the close.
func (e *Events) Closed(c client.Description, reason broker.Reason) {
	event := eventOf(consoleapi.KindClose, c.Connection, "")
	c.BacklogFrames, c.BacklogBytes = 0, 0 // By now it is the farewell.
	event.Client, event.Cause, event.Detail = clientOf(c), string(reason.Cause), clip(reason.Detail, maxSentenceBytes)
	e.closes.add(event)
	e.followers.offer(event)
}

// Observe is for broker.Options.
func (e *Events) Observe(activity broker.Activity) {
	if hub := activity.Connection.Hub().Name(); !e.wanted(hub) || isHidden(hub) {
		return
	}
	event := eventOf(activityKinds[activity.Kind], activity.Connection, activity.Topic)
	if activity.Kind == broker.ActivityCaughtUp {
		event.Cause, event.Detail = activity.Outcome, resumeOutcomes[activity.Outcome]
		if activity.Outcome == "resumed" {
			event.Detail = fmt.Sprintf("It gets all that it missed. Messages replayed: %d.", activity.Replayed)
		}
	}
	if event.Kind != "" {
		e.emit(event)
	}
}

var activityKinds = map[broker.ActivityKind]string{
	broker.ActivityJoined: consoleapi.KindSubscribe, broker.ActivityLeft: consoleapi.KindUnsubscribe,
	broker.ActivityIdentified: consoleapi.KindSignin, broker.ActivityCaughtUp: consoleapi.KindResume,
}

var resumeOutcomes = map[string]string{
	"new":       "Nothing is replayed: it did not have this subscription within resume_window.",
	"forgotten": "Nothing is replayed: its position may have been dropped, as over limits.resume_bytes.",
	"shared":    "Nothing is replayed: another client uses the same resume id.",
	"log_gone":  "Nothing is replayed: the log no longer reaches its position.",
	"too_much":  "Nothing is replayed: it missed more than one replay may hold.",
}

// journalled passes on a refusal or a webhook. Those are in the log already.
func (e *Events) journalled(entry consoleapi.Entry) {
	if !e.followers.follow(entry.Hub) {
		return
	}
	event := consoleapi.Event{Time: time.Now(), Hub: entry.Hub, Connection: entry.Connection}
	if r := entry.Refusal; r != nil {
		event.Kind, event.Protocol, event.Topic, event.Cause, event.Detail = consoleapi.KindRefusal, r.Protocol, r.Topic, r.Action, r.Reason
		event.User = r.User
	} else if w := entry.Webhook; w != nil {
		event.Kind, event.Cause, event.Detail = consoleapi.KindWebhook, w.Outcome, w.Cause
		event.Webhook = &consoleapi.Webhook{Kind: w.Kind, Event: w.Event, URL: w.URL, Status: w.Status, LatencyMS: w.LatencyMS, Outcome: w.Outcome, Cause: w.Cause}
	}
	e.followers.offer(event)
}

// eventOf takes no lock, as the broker may hold its own.
func eventOf(kind string, connection *broker.Connection, topic string) consoleapi.Event {
	event := consoleapi.Event{
		Time: time.Now(), Kind: kind, Hub: connection.Hub().Name(), Protocol: connection.Protocol(),
		Connection: connection.ID(), User: connection.User(), Topic: strings.Clone(topic),
	}
	for in, member := range connection.Memberships {
		if in == cmp.Or(topic, in) {
			event.Member = member
			break
		}
	}
	return event
}

func clientOf(c client.Description) *consoleapi.Client {
	described := &consoleapi.Client{
		Origin: c.Origin, SDK: c.SDK, UserAgent: c.UserAgent, AgeMS: milliseconds(c.Age), SilenceMS: milliseconds(c.Silence),
		BacklogFrames: c.BacklogFrames, BacklogBytes: c.BacklogBytes,
	}
	if c.Address.IsValid() {
		described.Address = c.Address.String()
	}
	return described
}
