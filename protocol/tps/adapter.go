// Package tps serves clients of Twitch PubSub.
//
// A handshake (adapter.go) makes a session (session.go). That answers a PING at once, and queues
// each LISTEN and UNLISTEN (listen.go), as these may wait for the broker or for validate_url. Every
// topic is held under the token that it was asked for with (authorize.go), and the session's one
// timer has that token reviewed when it expires, is due for revalidation, or meets a new
// configuration (review.go). A message is rendered once for all of a hub's sessions (endpoint.go).
package tps

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"

	"manifold/broker"
	"manifold/config"
	"manifold/internal/wire"
	"manifold/protocol"
	"manifold/protocol/tps/internal/oauth"
	"manifold/upstream"
)

const (
	name      = "tps"
	hubPrefix = "/tps/"
)

type adapter struct {
	*protocol.Host
	validator *oauth.Validator

	mu        sync.Mutex
	endpoints map[string]*endpoint // by hub
}

// New returns the adapter for /tps/{hub}, and for / and /v1, which mean the default hub.
func New(host *protocol.Host) protocol.Adapter {
	return &adapter{Host: host, validator: oauth.NewValidator(oauth.NewTransport()), endpoints: map[string]*endpoint{}}
}

func (a *adapter) Route(method, path string) protocol.Handler {
	if method == http.MethodGet && (path == "/" || path == "/v1" || path == "/v1/" || strings.HasPrefix(path, hubPrefix)) {
		return a.connect
	}
	return nil
}

func (a *adapter) connect(w http.ResponseWriter, r *protocol.Request) {
	hub, err := findHub(a.Config(), r.Path)
	if err != nil {
		a.refuseHandshake(w, "", http.StatusNotFound, err)
		return
	}
	s := &session{endpoint: a.endpointOf(hub)}
	if s.socket, err = a.Sockets.Open(r, s, &s.endpoint.options); err != nil {
		a.refuseHandshake(w, hub.Name, admissionStatus(err), err)
		return
	}
	id := rand.Text()
	admission, err := a.Upstream.Connect(r.Context(), upstream.Connection{Hub: hub.Name, ID: id, Protocol: name}, r.Request, nil, nil)
	if err != nil {
		s.socket.Abandon()
		a.refuseHandshake(w, hub.Name, http.StatusInternalServerError, err)
		return
	}
	s.connection, err = a.Broker.Hub(hub.Name).Connect(r.Context(), broker.ConnectionSpec{
		ID:         id,
		Protocol:   name,
		Attributes: admission.Attributes,
		Announce:   a.Upstream.Announces(hub.Name, name),
	}, s)
	if err != nil {
		s.socket.Abandon()
		a.refuseHandshake(w, hub.Name, http.StatusServiceUnavailable, err)
		return
	}
	s.start(hub.TPS)
	s.socket.Upgrade(w, r, "")
}

func findHub(cfg *config.Config, path string) (*config.Hub, error) {
	escaped, named := strings.CutPrefix(path, hubPrefix)
	if !named {
		if hub := cfg.DefaultTPS(); hub != nil {
			return hub, nil
		}
		return nil, errors.New("there is no default TPS hub: connect to /tps/{hub}, or set tps.default on one hub")
	}
	hubName, err := wire.DecodeSegment(strings.TrimSuffix(escaped, "/"))
	if err != nil {
		return nil, err
	}
	if hub := cfg.Hub(hubName); hub != nil && hub.TPS != nil {
		return hub, nil
	}
	return nil, fmt.Errorf("the hub %.128q does not serve TPS: it needs a tps block under hubs", hubName)
}

func admissionStatus(err error) int {
	switch {
	case errors.Is(err, protocol.ErrNotWebSocket):
		return http.StatusBadRequest
	case errors.Is(err, protocol.ErrDenied):
		return http.StatusForbidden
	case errors.Is(err, protocol.ErrAddressFull):
		return http.StatusTooManyRequests
	default:
		return http.StatusServiceUnavailable
	}
}

// refuseHandshake replies with status, unless err is a connect handler's own reply.
func (a *adapter) refuseHandshake(w http.ResponseWriter, hub string, status int, err error) {
	a.Refused(protocol.Refusal{Protocol: name, Action: protocol.ActionConnect, Hub: hub, Reason: err.Error()})
	if refusal, ok := errors.AsType[*upstream.Rejection](err); ok {
		refusal.Relay(w)
		return
	}
	http.Error(w, err.Error(), status)
}

func (a *adapter) endpointOf(hub *config.Hub) *endpoint {
	a.mu.Lock()
	defer a.mu.Unlock()
	e := a.endpoints[hub.Name]
	if e == nil || e.options.MaxBacklog != hub.TPS.MaxBacklog {
		e = newEndpoint(a, hub)
		a.endpoints[hub.Name] = e
	}
	return e
}
