package socket

import (
	"context"
	"net/http"
	"sync"
	"time"

	"manifold/gateway/internal/client"
	"manifold/protocol"
)

// response carries a stream whose connection stays with net/http: over HTTP/2, or behind middleware that
// does not give it up. Only the request's goroutine writes, as a ResponseWriter demands.
type response struct {
	writer   http.ResponseWriter
	control  *http.ResponseController
	request  context.Context
	ready    chan struct{}
	released chan struct{}

	// mu keeps release away from a ResponseWriter whose handler has returned.
	mu      sync.Mutex
	writing bool
}

// respond starts the client, and leaves the writing to Serve.
func (s *stream) respond(w http.ResponseWriter, r *protocol.Request) {
	if !canFlush(w) {
		http.Error(w, "a stream needs middleware whose ResponseWriter has an Unwrap, a Hijack or a Flush method", http.StatusInternalServerError)
		s.CloseNow(client.LinkBroke)
		s.Start()
		return
	}
	to := &response{
		writer: w, control: http.NewResponseController(w), request: r.Context(), ready: make(chan struct{}, 1), released: make(chan struct{}),
	}
	// The server's timeouts are meant for requests that end. Where they cannot be lifted, the client reconnects.
	_, _ = to.control.SetReadDeadline(time.Time{}), to.control.SetWriteDeadline(time.Time{})
	s.framing, s.response = unframed, to
	if !s.Start() {
		to.release()
	}
}

// canFlush asks what http.ResponseController would find out only by sending the headers.
func canFlush(w http.ResponseWriter) bool {
	switch w := w.(type) {
	case http.Flusher, interface{ FlushError() error }:
		return true
	case interface{ Unwrap() http.ResponseWriter }:
		return canFlush(w.Unwrap())
	}
	return false
}

// Serve implements protocol.Stream.
func (s *stream) Serve() {
	to := s.response
	if to == nil {
		return
	}
	defer s.CloseNow(client.LinkBroke) // It does nothing to a client that has its reason.
	for {
		select {
		case <-to.ready:
			if !s.writeQueue() {
				return
			}
		case <-to.request.Done():
			s.CloseNow(reasonHungUp)
			return
		case <-to.released:
			return
		}
	}
}

// writeQueue writes until nothing waits, and reports whether the stream goes on.
func (s *stream) writeQueue() bool {
	out := newOutput()
	if !s.StartWriting(&out.batch) {
		out.free()
		return true
	}
	stall := s.WatchStall(s.response)
	defer stall.Stop()
	for {
		s.encode(out)
		if !s.response.write(out, stall) {
			return false
		}
		last := out.endsSocket()
		if !s.Wrote(&out.batch, out.size) {
			out.free()
			return !last
		}
	}
}

// write reports whether the client's link took the batch.
func (r *response) write(out *output, stall *client.StallWatch) bool {
	if !r.setWriting(true) {
		return false
	}
	defer r.setWriting(false)
	return out.writeInSteps(r.writer, stall) == nil && r.control.Flush() == nil
}

// setWriting returns false, and notes no write, once the response is released.
func (r *response) setWriting(writing bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	select {
	case <-r.released:
		r.writing = false
		return false
	default:
		r.writing = writing
		return true
	}
}

func (r *response) wake() {
	select {
	case r.ready <- struct{}{}:
	default:
	}
}

// release makes Serve return, even from a write that waits for the client.
func (r *response) release() {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.released)
	if r.writing {
		_ = r.control.SetWriteDeadline(time.Unix(1, 0)) // Failing that, the write ends with the link.
	}
}

// UnsentBytes implements client.Link. net/http does not tell.
func (*response) UnsentBytes() int { return 0 }
