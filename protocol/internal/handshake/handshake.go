// Package handshake takes a client from its HTTP request to a connection, in the same way for
// every protocol. An adapter calls the steps in this order, with its own checks between them:
//
//	Admit       the node's limits and deny list give the client a socket
//	AskHandler  the hub's connect handler accepts the client
//	Connect     the broker registers it (Resume, in place of these two, takes over a connection)
//	Upgrade     the client gets its reply, and frames flow
//
// The caller owes every Handshake one call of Upgrade, Refuse or RefuseWithFarewell. The last two
// undo all steps that succeeded, so an adapter never cleans up by itself.
//
// An Acceptor is safe for concurrent use. A Handshake belongs to the goroutine of its request.
package handshake

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"sync"

	"manifold/broker"
	"manifold/config"
	"manifold/internal/token"
	"manifold/internal/wire"
	"manifold/protocol"
	"manifold/upstream"
)

// Acceptor begins the handshakes of one protocol.
type Acceptor struct {
	host     *protocol.Host
	protocol string

	mu sync.Mutex
	// options lets all sockets with equal limits share one copy of them.
	options map[protocol.SocketOptions]*protocol.SocketOptions
}

// NewAcceptor takes the protocol's name, as logs, metrics and handlers know it.
func NewAcceptor(host *protocol.Host, name string) *Acceptor {
	return &Acceptor{host: host, protocol: name, options: map[protocol.SocketOptions]*protocol.SocketOptions{}}
}

// Begin starts the handshake for a request.
func (a *Acceptor) Begin(w http.ResponseWriter, r *protocol.Request) Handshake {
	return Handshake{Request: r, Config: a.host.Config(), acceptor: a, sockets: a.host.Sockets, writer: w}
}

func (a *Acceptor) share(options protocol.SocketOptions) *protocol.SocketOptions {
	options.Protocol = a.protocol
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.options[options] == nil {
		a.options[options] = new(options)
	}
	return a.options[options]
}

// Handshake is one client's attempt to connect.
type Handshake struct {
	Request *protocol.Request
	// Config is the configuration to judge the request by. Upgrade deals with a reload in between.
	Config *config.Config
	// Hub is set by the adapter as soon as it knows it, and before Admit.
	Hub *config.Hub
	// ClaimedID is the connection that the client asks to resume, if any. A refusal is reported with it.
	ClaimedID string
	// User is whom the client's token stands for, once that is known. A refusal is reported with it.
	User string
	// SDK is the name and version that the client gives of its library, if its protocol has a way to.
	SDK string

	acceptor   *Acceptor
	sockets    protocol.Sockets
	writer     http.ResponseWriter
	resumeID   string
	recovering bool

	// What the steps have made, and a refusal must undo.
	session    protocol.Session
	socket     protocol.Socket
	accepted   upstream.Connection // has an ID from the handler's consent until the broker is asked
	attributes broker.Attributes   // the handler's
	connection *broker.Connection
}

// Use makes Admit and RefuseWithFarewell use another transport than the host's WebSockets.
func (h *Handshake) Use(sockets protocol.Sockets) { h.sockets = sockets }

// Admit returns the client's socket, which queues frames until Upgrade. It fills in options.Protocol, and
// CompressFrom from the Hub. The error matches one of those of protocol.Sockets.Open.
func (h *Handshake) Admit(session protocol.Session, options protocol.SocketOptions) (protocol.Socket, error) {
	if h.Hub != nil && h.Hub.Compression.Enabled {
		options.CompressFrom = int(h.Hub.Compression.MinSize)
	}
	socket, err := h.sockets.Open(h.Request, session, h.acceptor.share(options))
	if err != nil {
		return nil, WithStatus(admissionStatus(err), err)
	}
	h.session, h.socket = session, socket
	return socket, nil
}

// Applicant is what the connect handler is told about a client. Only ID is required.
type Applicant struct {
	// ID will be the connection's.
	ID   string
	User string
	// Claims are those of the client's token.
	Claims map[string]any
	// Subprotocols are those that the client offered.
	Subprotocols []string
}

// AskHandler returns the decision of the hub's connect handler. Without one, every client is accepted.
// The error matches *upstream.Rejection if the handler said no.
func (h *Handshake) AskHandler(client Applicant) (upstream.Admission, error) {
	h.User = client.User
	if err := h.checkServed(); err != nil {
		return upstream.Admission{}, err
	}
	about := upstream.Connection{Hub: h.Hub.Name, ID: client.ID, Protocol: h.acceptor.protocol, User: client.User}
	admission, err := h.acceptor.host.Upstream.Connect(h.Request.Context(), about, h.Request.Request, client.Claims, client.Subprotocols)
	if err != nil {
		return upstream.Admission{}, WithStatus(http.StatusInternalServerError, err)
	}
	h.accepted, h.attributes, h.User = about, admission.Attributes, cmp.Or(admission.User, h.User)
	return admission, nil
}

// Connect registers the client that AskHandler accepted. It fills in spec's ID, Protocol, Announce and Resuming,
// and adds the handler's attributes. Deliveries may begin before it returns, so a frame that must be
// the client's first has to be on the socket already.
func (h *Handshake) Connect(spec broker.ConnectionSpec, client broker.Client) (*broker.Connection, error) {
	host, name := h.acceptor.host, h.acceptor.protocol
	spec.ID, spec.Protocol, spec.Announce = h.accepted.ID, name, host.Upstream.Announces(h.Hub.Name, name)
	if spec.Resuming = h.resuming(); spec.Attributes == nil {
		spec.Attributes = h.attributes
	} else {
		maps.Copy(spec.Attributes, h.attributes)
	}
	if err := h.paceWebhooks(&spec); err != nil {
		return nil, WithStatus(http.StatusServiceUnavailable, err)
	}
	// From here on it is the broker that tells the handler of the connection's end.
	h.accepted = upstream.Connection{}
	return h.keep(host.Broker.Hub(h.Hub.Name).Connect(h.Request.Context(), spec, client))
}

// paceWebhooks charges a new client for those that its connection and its first topics raise.
func (h *Handshake) paceWebhooks(spec *broker.ConnectionSpec) (err error) {
	budget, ok := h.socket.(protocol.Budget)
	if ok && spec.Announce {
		err = budget.PaceConnect()
	}
	if count := len(spec.Topics); ok && err == nil && count > 0 {
		err = budget.PaceJoin(h.Hub.Name, spec.Topics, func() int { return count })
	}
	return err
}

// Resume takes over a reliable connection, as broker.Hub.Resume does. The handler is not asked again.
func (h *Handshake) Resume(id, secret string, attach func(*broker.Connection) broker.Client) (*broker.Connection, error) {
	if err := h.checkServed(); err != nil {
		return nil, err
	}
	h.recovering = true
	return h.keep(h.acceptor.host.Broker.Hub(h.Hub.Name).Resume(h.Request.Context(), id, secret, attach))
}

// checkServed keeps out a protocol that the access rules do not know, whatever its adapter has checked.
func (h *Handshake) checkServed() error {
	if name := h.acceptor.protocol; !h.Hub.Serves(name) {
		return WithStatus(http.StatusNotFound, fmt.Errorf("the hub %q has no %s block", h.Hub.Name, name))
	}
	return nil
}

func (h *Handshake) keep(connection *broker.Connection, err error) (*broker.Connection, error) {
	if errors.Is(err, broker.ErrHubFull) {
		return nil, WithStatus(http.StatusTooManyRequests, err)
	} else if err != nil {
		return nil, WithStatus(http.StatusServiceUnavailable, err)
	}
	h.connection = connection
	h.introduce()
	return connection, nil
}

// Upgrade completes the handshake. From then on the session answers for the socket and the connection.
func (h *Handshake) Upgrade(subprotocol string) {
	h.socket.Upgrade(h.writer, h.Request, subprotocol)
	// A reload skips the sockets that are not upgraded yet, so this one may have missed it.
	if session, ok := h.session.(protocol.Rechecker); ok && h.acceptor.host.Config() != h.Config {
		session.Recheck()
	}
}

// Refuse undoes the handshake, reports cause to the operator, and answers over HTTP: with the connect
// handler's own reply if it said no, and otherwise with cause and its status (see WithStatus).
func (h *Handshake) Refuse(cause error) {
	h.undo(cause)
	if rejection, ok := errors.AsType[*upstream.Rejection](cause); ok {
		rejection.Relay(h.writer)
		return
	}
	http.Error(h.writer, cause.Error(), cmp.Or(wire.QuotaStatus(h.writer.Header(), cause), statusOf(cause)))
}

// RefuseWithFarewell is Refuse for clients that understand only a close: it upgrades, and sends farewell.
func (h *Handshake) RefuseWithFarewell(cause error, subprotocol string, farewell protocol.Farewell) {
	h.undo(cause)
	h.sockets.Reject(h.writer, h.Request, subprotocol, farewell)
}

// undo takes back the steps that succeeded, and reports the refusal.
func (h *Handshake) undo(cause error) {
	host := h.acceptor.host
	if h.socket != nil {
		h.socket.Abandon()
	}
	if h.accepted.ID != "" {
		host.Upstream.Withdraw(h.Request.Context(), h.accepted, cause)
	}
	if h.connection != nil {
		h.connection.Close(broker.Reason{Cause: broker.CauseUnauthorized, Detail: cause.Error()})
	}
	refusal := protocol.Refusal{Protocol: h.acceptor.protocol, Action: protocol.ActionConnect, Connection: h.ClaimedID, Reason: cause.Error()}
	refusal.User = cmp.Or(h.User, token.SubjectOf(cause))
	if h.connection != nil {
		refusal.Connection = h.connection.ID()
	}
	if h.Hub != nil {
		refusal.Hub = h.Hub.Name
	}
	host.Refused(refusal)
}
