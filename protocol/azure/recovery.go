package azure

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/gorilla/websocket"

	"manifold/broker"
	"manifold/protocol"
	"manifold/protocol/azure/internal/frame"
)

const (
	connectionParameter = "awps_connection_id"
	secretParameter     = "awps_reconnection_token"
)

var errUnrecoverable = errors.New("the connection cannot be recovered: it has ended, or the reconnection token is wrong")

func (h *handshake) recovering() bool {
	return h.query.Get(connectionParameter) != "" || h.query.Get(secretParameter) != ""
}

// resume gives a reliable connection a new socket. The reconnection token is all the proof there
// is: clients send their first access token again, long after it has expired.
func (h *handshake) resume() (status int, err error) {
	s := h.session
	id, secret := strings.Clone(h.query.Get(connectionParameter)), h.query.Get(secretParameter)
	connection, err := h.host.Broker.Hub(h.hub.Name).Resume(h.request.Context(), id, secret, func(c *broker.Connection) broker.Client {
		s.subprotocol = frame.Lookup(c.Subprotocol())
		// Clients take their next reconnection token from this frame.
		s.socket.Send(s.subprotocol.Codec.Connected(c.ID(), c.User(), secret))
		return s
	})
	if err != nil {
		s.socket.Abandon()
		if errors.Is(err, broker.ErrNotFound) {
			h.refuseRecovery(errUnrecoverable)
			return 0, nil
		}
		// Clients try again after an HTTP error, and give up after 1008.
		return http.StatusServiceUnavailable, fmt.Errorf("the connection cannot be recovered yet: %w", err)
	}
	s.connection = connection
	// The rules may have changed while it was away. The replay is queued, but not yet written.
	if err := s.checkStillAllowed(); err != nil {
		s.socket.Abandon()
		connection.Close(broker.Reason{Cause: broker.CauseUnauthorized, Detail: err.Error()})
		h.refuseRecovery(err)
		return 0, nil
	}
	h.upgrade(h.spelling(connection.Subprotocol()))
	return 0, nil
}

// refuseRecovery sends no disconnected frame, which clients would show in place of the real reason.
func (h *handshake) refuseRecovery(cause error) {
	h.logRefusal(fmt.Sprintf("%.64s", h.query.Get(connectionParameter)), cause)
	farewell := protocol.Farewell{Code: websocket.ClosePolicyViolation, Text: cause.Error()}
	h.host.Sockets.Reject(h.writer, h.request, h.firstBuiltIn(), farewell)
}

// spelling returns subprotocol as the client offered it, or "" if it did not.
func (h *handshake) spelling(subprotocol string) string {
	for _, name := range h.offered {
		if strings.EqualFold(name, subprotocol) {
			return name
		}
	}
	return ""
}
