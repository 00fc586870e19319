package socket

import (
	"errors"

	"manifold/gateway/internal/client"
)

// Schedule implements client.Transport.
func (s *socket) Schedule() { s.writer.add(s) }

// Flush implements client.Transport. What the socket does not take at once is left to a new goroutine.
func (s *socket) Flush() {
	s.flushing.Lock()
	defer s.flushing.Unlock()
	out := newOutput()
	for more := s.StartWriting(&out.batch); more; more = s.finishBatch(out) {
		s.encode(out)
		if !s.polled() || s.writeNow(out) != nil { // After an error, the next try fails too.
			if s.server.addGoroutine() {
				go s.writeBlocking(out)
			}
			return
		}
	}
	out.free()
}

// writeBlocking writes the rest of a batch, and then the queue until that is empty.
func (s *socket) writeBlocking(out *output) {
	defer s.server.goroutines.Done()
	stall := s.WatchStall(s)
	defer stall.Stop()
	for {
		if err := s.writeAll(out, stall); err != nil {
			s.CloseNow(client.LinkBroke)
			return
		}
		if !s.finishBatch(out) {
			out.free()
			return
		}
		s.encode(out)
	}
}

// writeAll waits until the link has taken all of the output.
func (s *socket) writeAll(out *output, stall *client.StallWatch) error {
	for s.polled() {
		if err := s.writeNow(out); !errors.Is(err, errWouldBlock) {
			stall.Progress()
			return err
		}
		if err := s.server.poller.await(s, writable); err != nil {
			return err
		}
		stall.Progress()
	}
	return out.writeInSteps(s.conn, stall)
}

// finishBatch follows the last write of a batch, and reports whether there is another.
func (s *socket) finishBatch(out *output) bool {
	last := out.endsSocket()
	more := s.Wrote(&out.batch, out.size)
	if last {
		s.reach(closeFrameWritten)
	}
	return more
}

// encode turns the output's batch into pieces.
func (s *socket) encode(out *output) {
	switch {
	case s.framing == webSocketFrames:
		out.encode(s.compression)
	case s.head != nil:
		out.encodeBody(*s.head, s.framing)
		s.head = nil
	default:
		out.encodeBody(nil, s.framing)
	}
}
