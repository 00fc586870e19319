package console

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"time"

	"manifold/broker"
	"manifold/internal/consoleapi"
	"manifold/internal/protocols"
)

const (
	// maxTails caps the tails on one node, as each reads its hub's whole log.
	maxTails = 16
	// Unless it is a full one, a tail shows at most tailRate messages a second, with their payloads cut.
	tailRate            = 100
	maxTailPayloadBytes = 4096
	// What a slow reader leaves waiting beyond these is skipped.
	maxWaitingLines = 1000
	maxWaitingBytes = 16 << 20

	maxExcludedShown = 10

	tailHeartbeat = time.Second
)

// tail streams those of a hub's messages and events that the query's filter selects, as lines of JSON.
func (c *Console) tail(w http.ResponseWriter, r *http.Request) error {
	_, hub, err := c.hub(r.URL.Query().Get("hub"))
	if err != nil {
		return err
	}
	wanted, err := readFilter(hub.Name(), r.URL.Query())
	if err != nil {
		return err
	}
	if err := c.broker.Ready(); err != nil {
		return fail(http.StatusServiceUnavailable, "%v", err)
	}
	select {
	case c.tails <- struct{}{}:
		defer func() { <-c.tails }()
	default:
		return fail(http.StatusTooManyRequests, "this node already serves %d tails; close one", maxTails)
	}

	ctx, cancel := context.WithCancel(r.Context())
	feed := c.follow(ctx, hub, wanted)
	defer func() {
		cancel()
		<-feed.ended
	}()
	select {
	case <-feed.started:
		c.stream(w, r, feed)
		return nil
	case <-feed.ended:
		return feed.err
	}
}

// stream begins with a heartbeat, after which no message is missed without being counted.
func (c *Console) stream(w http.ResponseWriter, r *http.Request, feed *feed) {
	w.Header().Set("Content-Type", "application/x-ndjson")
	w.Header().Set("X-Accel-Buffering", "no")
	w.Header().Set(consoleapi.FiltersHeader, "kinds, connection, user")
	controller, encoder := http.NewResponseController(w), json.NewEncoder(w)
	// A server's read timeout would otherwise cancel the request.
	_ = controller.SetReadDeadline(time.Time{})
	heartbeat := time.NewTicker(tailHeartbeat)
	defer heartbeat.Stop()
	for line := (consoleapi.TailLine{Warning: *feed.warning.Load()}); ; {
		_ = controller.SetWriteDeadline(time.Now().Add(transferTimeout))
		if encoder.Encode(line) != nil || line.Error != "" {
			return
		}
		if len(feed.lines) == 0 && controller.Flush() != nil {
			return
		}
		ended := feed.ended
		if len(feed.lines) > 0 { // What waits comes before the end.
			ended = nil
		}
		select {
		case line = <-feed.lines:
			if line.Message != nil {
				feed.waitingBytes.Add(-int64(len(line.Message.Data)))
			}
		case <-heartbeat.C:
			line = feed.heartbeat()
			if _, err := c.authorize(r); err != nil {
				line.Error = err.Error()
			}
		case <-ended:
			line = consoleapi.TailLine{Error: "the tail has ended"}
			if feed.err != nil {
				line.Error += ": " + feed.err.Error()
			}
		case <-c.lifetime.Done():
			line = consoleapi.TailLine{Error: "the node is shutting down"}
		}
	}
}

func describe(m *broker.Message, payloadLimit int) *consoleapi.Message {
	data := m.Data
	if m.Type == broker.Binary || m.Type == broker.Protobuf {
		data = base64.StdEncoding.EncodeToString([]byte(data[:min(len(data), payloadLimit)]))
	}
	var excluded []string
	for _, id := range m.Excluded[:min(len(m.Excluded), maxExcludedShown)] {
		excluded = append(excluded, clip(id, maxNameBytes))
	}
	return &consoleapi.Message{
		Time:       m.Published,
		Target:     targetNames[m.Target.Kind],
		Name:       m.Target.Name,
		Event:      m.Event,
		Type:       typeNames[m.Type],
		Data:       clip(data, payloadLimit),
		Bytes:      len(m.Data),
		Source:     m.Sender.Protocol,
		Connection: m.Sender.Connection,
		User:       m.Sender.User,
		Filter:     clip(m.Filter, maxSentenceBytes),
		Excluded:   excluded,
		Note:       clip(protocols.DescribeEnvelope(m), maxSentenceBytes),
	}
}
