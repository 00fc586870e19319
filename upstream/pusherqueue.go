package upstream

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"manifold/broker"
	"manifold/config"
)

const (
	noticePusherWebhook broker.NoticeKind = "pusher_webhook"

	pusherClientEvent = "client_event"
	encryptedPrefix   = "private-encrypted-"
)

var pusherEventNames = map[broker.NoticeKind]string{
	broker.NoticeOccupied:      "channel_occupied",
	broker.NoticeVacated:       "channel_vacated",
	broker.NoticeMemberAdded:   "member_added",
	broker.NoticeMemberRemoved: "member_removed",
	broker.NoticeCounted:       "subscription_count",
	broker.NoticeCacheMiss:     "cache_miss",
}

// pusherEvent is one element of a webhook's events.
type pusherEvent struct {
	Name     string
	Channel  string
	Event    string
	Data     string
	SocketID string
	UserID   string
	Count    int
}

// encode writes the fields of the event's kind, even those that are empty or zero.
func (e pusherEvent) encode() (json.RawMessage, error) {
	wire := struct {
		Name     string  `json:"name"`
		Channel  string  `json:"channel"`
		Event    string  `json:"event,omitempty"`
		Data     *string `json:"data,omitempty"`
		SocketID string  `json:"socket_id,omitempty"`
		UserID   string  `json:"user_id,omitempty"`
		Count    *int    `json:"subscription_count,omitempty"`
	}{Name: e.Name, Channel: e.Channel, UserID: e.UserID}
	switch e.Name {
	case pusherClientEvent:
		wire.Event, wire.Data, wire.SocketID = e.Event, new(e.Data), e.SocketID
	case pusherEventNames[broker.NoticeCounted]:
		wire.Count = new(e.Count)
	}
	return encodeJSON(wire)
}

// encodeJSON escapes no HTML. Receivers that check a signature against the body as they encode it again,
// a common mistake, then get the bytes that were signed.
func encodeJSON(value any) ([]byte, error) {
	var encoded strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return []byte(strings.TrimSuffix(encoded.String(), "\n")), err
}

// storedPusherEvent is the payload of a noticePusherWebhook.
type storedPusherEvent struct {
	Version  int             `json:"v"`
	Receiver string          `json:"receiver"`
	TimeMS   int64           `json:"time_ms"`
	Event    json.RawMessage `json:"event"`
}

// receiverID stands for a URL in what is stored, as the URL may hold a secret.
func receiverID(url string) string {
	sum := sha256.Sum256([]byte(url))
	return hex.EncodeToString(sum[:8])
}

// forwardTopicNotices copies a topic's notices into the lanes of its hub's receivers. Sending them from
// the topic's own lane would make every receiver wait for the slowest.
func (c *Client) forwardTopicNotices(ctx context.Context, notices []broker.Notice) (int, time.Duration) {
	cfg := c.config()
	for i := range notices {
		notice := &notices[i]
		event := pusherEvent{Name: pusherEventNames[notice.Kind], Channel: notice.Topic, UserID: notice.Member, Count: notice.Count}
		if err := c.queuePusherEvent(ctx, cfg, notice.Hub, notice.Created, event); err != nil {
			if wait := c.retryUntilExpiry(cfg, notice, KindPusher, err); wait > 0 {
				return i, wait
			}
		}
	}
	return len(notices), 0
}

func (c *Client) queuePusherEvent(ctx context.Context, cfg *config.Config, hub string, at time.Time, event pusherEvent) error {
	app := pusherApp(cfg, hub)
	if app == nil || len(app.Webhooks) == 0 {
		return nil
	}
	encoded, err := event.encode()
	if err != nil {
		return err
	}
	var failures error
	for _, webhook := range app.Webhooks {
		if len(webhook.Events) > 0 && !slices.Contains(webhook.Events, event.Name) {
			continue
		}
		id := receiverID(webhook.URL)
		payload, err := encodeJSON(storedPusherEvent{Version: payloadVersion, Receiver: id, TimeMS: at.UnixMilli(), Event: encoded})
		if err == nil {
			err = c.broker.Hub(hub).Notify(ctx, noticePusherWebhook, pusherLane(id, webhook.Batch, event.Channel), string(payload))
		}
		failures = errors.Join(failures, err)
	}
	return failures
}

// pusherLane keeps each channel's events in order. A receiver that takes batches needs them in one lane,
// but for those of encrypted channels: Pusher's Go and PHP libraries can fail a whole request on one of those.
func pusherLane(receiver string, batch bool, channel string) string {
	switch {
	case !batch:
		return "p:" + receiver + ":" + channel
	case strings.HasPrefix(channel, encryptedPrefix):
		return "pe:" + receiver
	default:
		return "pb:" + receiver
	}
}

func pusherApp(cfg *config.Config, hub string) *config.Pusher {
	if h := cfg.Hubs[hub]; h != nil {
		return h.Pusher
	}
	return nil
}
