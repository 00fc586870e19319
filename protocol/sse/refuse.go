package sse

import (
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"manifold/protocol"
	"manifold/protocol/internal/handshake"
)

// refuse answers a request that gets no stream. EventSource never tries again after any status but 200, so to
// it a condition that will pass is a stream that ends at once.
func refuse(h *handshake.Handshake, w http.ResponseWriter, cause error) {
	status := handshake.Status(cause)
	passing := status == http.StatusTooManyRequests || status >= http.StatusInternalServerError
	topic, isTopic := errors.AsType[topicError](cause)
	if isTopic {
		h.User = topic.User
	}
	switch {
	case passing && acceptsStream(h.Request.Header):
		h.RefuseWithoutReply(cause)
		wait := refusedRetry
		if errors.Is(cause, protocol.ErrDraining) {
			wait = openRetry // Another node is ready for it.
		}
		w.Header().Set("Content-Type", contentType)
		body := appendComment(appendRetry(nil, wait), strconv.Itoa(status)+" "+cause.Error())
		if lastID(h.Request.Request, h.Request.URL.Query()) == "" {
			body = appendID(body, noPosition) // The page sees this stream open, and counts on all messages from then on.
		}
		_, _ = w.Write(body)
	case isTopic:
		h.RefuseWithoutReply(cause)
		if status == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", "Bearer")
		}
		http.Error(w, topic.forClient(), status)
	case passing:
		w.Header().Set("Retry-After", strconv.Itoa(int(refusedRetry/time.Second)))
		fallthrough
	default:
		h.Refuse(cause)
	}
}

// acceptsStream is true for every EventSource. Other clients can make use of a status.
func acceptsStream(header http.Header) bool {
	return strings.Contains(strings.ToLower(strings.Join(header.Values("Accept"), ",")), contentType)
}
