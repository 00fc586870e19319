package upstream

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/tidwall/gjson"

	"manifold/broker"
	"manifold/config"
)

const (
	// batchWindow is how long the first event of a batch waits for company.
	batchWindow = 50 * time.Millisecond
	// maxBatchBytes stays below the 100 kB that Express takes by default.
	maxBatchBytes = 64 << 10
	// restampAfter is the age at which time_ms becomes the time of sending, because Pusher's Python
	// library rejects a webhook that is more than five minutes old.
	restampAfter = 4 * time.Minute
)

var errReceiverGone = errors.New("its URL is no longer among the hub's pusher.webhooks")

// sendPusherWebhooks handles the notices in a receiver's lane.
func (c *Client) sendPusherWebhooks(ctx context.Context, notices []broker.Notice) (finished int, wait time.Duration) {
	for finished < len(notices) {
		count, wait := c.sendPusherWebhook(ctx, notices[finished:])
		if wait > 0 {
			return finished, wait
		}
		finished += count
	}
	return finished, 0
}

// sendPusherWebhook sends one request. It returns how many notices are finished, or else how long to wait.
func (c *Client) sendPusherWebhook(ctx context.Context, notices []broker.Notice) (int, time.Duration) {
	cfg, first := c.config(), &notices[0]
	app := pusherApp(cfg, first.Hub)
	stored, webhook, err := findWebhook(app, first.Payload)
	if err != nil {
		return 1, c.retryUntilExpiry(cfg, first, KindPusher, err)
	}

	events := []json.RawMessage{stored.Event}
	if webhook.Batch {
		if age := time.Since(first.Created); first.Attempts == 0 && age < batchWindow {
			return 0, min(batchWindow-age, batchWindow)
		}
		events = fillBatch(cfg, notices, events)
	}
	stamp := time.UnixMilli(stored.TimeMS)
	if time.Since(stamp) > restampAfter {
		stamp = time.Now()
	}

	return len(events), c.notify(ctx, cfg, &notification{
		to:       c.receiver(receiverKey{hub: first.Hub, url: webhook.URL}),
		delivery: Delivery{Hub: first.Hub, Kind: KindPusher, Event: gjson.GetBytes(stored.Event, "name").Str, URL: redact(webhook.URL)},
		created:  first.Created,
		attempt: func() *result {
			request, err := pusherRequest(ctx, app, webhook.URL, stamp, events)
			if err != nil {
				return new(result).fail(faultUnusable, "the webhook cannot be sent: %v", withoutURL(err))
			}
			return exchange(ctx, c.transport, &cfg.Upstream, request)
		},
		retries: func(*result) bool { return true }, // as Pusher does, whatever the status
	})
}

func findWebhook(app *config.Pusher, payload string) (*storedPusherEvent, *config.PusherWebhook, error) {
	var stored storedPusherEvent
	if err := decodePayload(payload, &stored, &stored.Version); err != nil {
		return nil, nil, err
	}
	if app == nil {
		return nil, nil, errReceiverGone
	}
	i := slices.IndexFunc(app.Webhooks, func(webhook config.PusherWebhook) bool { return receiverID(webhook.URL) == stored.Receiver })
	if i < 0 {
		return nil, nil, errReceiverGone
	}
	return &stored, &app.Webhooks[i], nil
}

// fillBatch adds the events that follow the first. One that still has time is never put in a request
// with one that has expired, since a failure gives up the whole request.
func fillBatch(cfg *config.Config, notices []broker.Notice, events []json.RawMessage) []json.RawMessage {
	size, last := len(events[0]), expired(cfg, notices[0].Created)
	for i := 1; i < len(notices); i++ {
		var stored storedPusherEvent
		if decodePayload(notices[i].Payload, &stored, &stored.Version) != nil || last && !expired(cfg, notices[i].Created) {
			break
		}
		if size += len(stored.Event); size > maxBatchBytes {
			break
		}
		events = append(events, stored.Event)
	}
	return events
}

func pusherRequest(ctx context.Context, app *config.Pusher, url string, stamp time.Time, events []json.RawMessage) (*http.Request, error) {
	body, err := encodeJSON(struct {
		TimeMS int64             `json:"time_ms"`
		Events []json.RawMessage `json:"events"`
	}{stamp.UnixMilli(), events})
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json") // Node and Ruby reject a charset
	request.Header.Set("X-Pusher-Key", app.Key)
	request.Header.Set("X-Pusher-Signature", sign(app.Secret, body))
	return request, nil
}
