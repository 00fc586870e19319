package upstream

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"
)

// blockingRetries are the waits before a blocking event is sent again. A client is waiting, so they
// are a quarter of Azure's.
var blockingRetries = [...]time.Duration{250 * time.Millisecond, 750 * time.Millisecond, 1250 * time.Millisecond}

// ErrNoHandler means that none of the hub's handlers takes a user event.
var ErrNoHandler = errors.New("the hub has no event handler for this event")

// Rejection is a handler's 4xx reply to a blocking event.
type Rejection struct { //nolint:errname // it is an answer to relay, not a failure
	Status      int
	ContentType string
	Body        []byte
}

func (r *Rejection) Error() string {
	return fmt.Sprintf("the event handler refused with status %d", r.Status)
}

// Relay answers a client's handshake with the handler's reply.
func (r *Rejection) Relay(w http.ResponseWriter) {
	contentType := r.ContentType
	if contentType == "" {
		contentType = "text/plain; charset=utf-8"
	}
	w.Header().Set("Content-Type", contentType)
	// The body may repeat what the client sent, and is served from the gateway's origin.
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Security-Policy", "sandbox")
	w.WriteHeader(r.Status)
	_, _ = w.Write(r.Body) // a client that has gone needs no answer
}

// block sends a blocking event and hands a 2xx reply to read. Its errors are fit to show to a client:
// the details go to the log.
func (c *Client) block(ctx context.Context, call *call, read func(*result) error) error {
	for retries := 0; ; retries++ {
		result := c.attempt(ctx, call)
		if result.succeeded() {
			call.accepted = result
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		call.to.record(result)
		if result.fault == faultNone {
			if err := read(result); err != nil {
				result.fail(faultUnusable, "the reply is unusable: %v", err)
			}
		}

		switch {
		case result.fault == faultNone:
			c.report(call.to, call.delivery.complete(result, OutcomeDelivered))
			return nil
		case result.fault == faultRejected:
			c.report(call.to, call.delivery.complete(result, OutcomeRefused))
			return &Rejection{Status: result.status, ContentType: result.header.Get("Content-Type"), Body: result.body}
		case (result.fault == faultUnreachable || result.fault == faultTransient) && retries < len(blockingRetries):
			c.report(call.to, call.delivery.complete(result, OutcomeRetrying))
		default:
			c.report(call.to, call.delivery.complete(result, OutcomeFailed))
			return result.publicError()
		}

		select {
		case <-time.After(blockingRetries[retries]):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (r *result) publicError() error {
	switch {
	case r.fault == faultUnvalidated:
		return errors.New("the event handler has not passed validation")
	case r.fault == faultTimeout:
		return errors.New("the event handler did not answer in time")
	case r.fault == faultUnusable:
		return errors.New("the event handler gave no usable reply")
	case r.status != 0 && !r.succeeded():
		return fmt.Errorf("the event handler failed with status %d", r.status)
	default:
		return errors.New("the event handler is unreachable")
	}
}
