package console

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"math"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"manifold/broker"
	"manifold/internal/consoleapi"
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

	tailHeartbeat = time.Second
)

// tail streams a hub's messages as lines of JSON: those whose target's name has the query's prefix.
func (c *Console) tail(w http.ResponseWriter, r *http.Request) error {
	_, hub, err := c.hub(r.URL.Query().Get("hub"))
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
	feed := follow(ctx, hub, r.URL.Query().Get("prefix"), r.URL.Query().Get("full") == "true")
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
	controller, encoder := http.NewResponseController(w), json.NewEncoder(w)
	// A server's read timeout would otherwise cancel the request.
	_ = controller.SetReadDeadline(time.Time{})
	heartbeat := time.NewTicker(tailHeartbeat)
	defer heartbeat.Stop()
	for line := (consoleapi.TailLine{}); ; {
		_ = controller.SetWriteDeadline(time.Now().Add(transferTimeout))
		if encoder.Encode(line) != nil || line.Error != "" {
			return
		}
		if len(feed.lines) == 0 && controller.Flush() != nil {
			return
		}
		select {
		case line = <-feed.lines:
			feed.waitingBytes.Add(-int64(len(line.Message.Data)))
		case <-heartbeat.C:
			line = consoleapi.TailLine{Skipped: feed.skipped.Swap(0)}
			if err := c.authorize(r); err != nil {
				line.Error = err.Error()
			}
		case <-feed.ended:
			line = consoleapi.TailLine{Error: "the tail has ended"}
			if feed.err != nil {
				line.Error += ": " + feed.err.Error()
			}
		case <-c.lifetime.Done():
			line = consoleapi.TailLine{Error: "the node is shutting down"}
		}
	}
}

// feed stands between a hub's log and a reader that may be slow.
type feed struct {
	lines        chan consoleapi.TailLine
	waitingBytes atomic.Int64
	skipped      atomic.Uint64
	started      chan struct{}
	// ended is closed once err is set.
	ended chan struct{}
	err   error
}

func follow(ctx context.Context, hub broker.Hub, prefix string, full bool) *feed {
	f := &feed{lines: make(chan consoleapi.TailLine, maxWaitingLines), started: make(chan struct{}), ended: make(chan struct{})}
	limiter, payloadLimit := rate.NewLimiter(tailRate, tailRate), maxTailPayloadBytes
	if full {
		limiter, payloadLimit = rate.NewLimiter(rate.Inf, 0), math.MaxInt
	}
	go func() {
		defer close(f.ended)
		f.err = hub.Tail(ctx, func() { close(f.started) }, func(m *broker.Message) {
			switch {
			case !strings.HasPrefix(m.Target.Name, prefix):
			case len(f.lines) == cap(f.lines) || f.waitingBytes.Load() >= maxWaitingBytes || !limiter.Allow():
				f.skipped.Add(1)
			default:
				message := describe(m, payloadLimit)
				f.waitingBytes.Add(int64(len(message.Data)))
				f.lines <- consoleapi.TailLine{Message: message, Skipped: f.skipped.Swap(0)}
			}
		})
	}()
	return f
}

func describe(m *broker.Message, payloadLimit int) *consoleapi.Message {
	data := m.Data
	if m.Type == broker.Binary || m.Type == broker.Protobuf {
		data = base64.StdEncoding.EncodeToString([]byte(data[:min(len(data), payloadLimit)]))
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
	}
}
