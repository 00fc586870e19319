package azure

import (
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"

	"manifold/broker"
	"manifold/config"
	"manifold/internal/token"
	"manifold/internal/wire"
	"manifold/protocol"
	"manifold/protocol/azure/internal/frame"
	"manifold/protocol/azure/internal/query"
	"manifold/protocol/azure/internal/role"
	"manifold/protocol/azure/internal/valid"
	"manifold/upstream"
)

// anonymousAttribute is "+" on a connection that showed no token. Like the keys of package role, it
// is stored in Redis and its form is fixed.
const anonymousAttribute = "az.anonymous"

// handshake is one client's attempt to connect or to recover. A step that fails returns the HTTP
// status to answer with.
type handshake struct {
	*adapter
	writer  http.ResponseWriter
	request *protocol.Request
	config  *config.Config
	query   query.Query
	hub     *config.Hub
	offered []string // subprotocols
	session *session
}

// identity is who a client is and what it starts with.
type identity struct {
	user   string
	roles  broker.Attributes
	groups []string
}

func (a *adapter) handshake(w http.ResponseWriter, r *protocol.Request) {
	h := handshake{adapter: a, writer: w, request: r, config: a.host.Config(), offered: offeredSubprotocols(r.Header)}
	if status, err := h.run(); err != nil {
		h.logRefusal("", err)
		if refusal, ok := errors.AsType[*upstream.Rejection](err); ok {
			refusal.Relay(w)
			return
		}
		http.Error(w, err.Error(), status)
	}
}

func (h *handshake) run() (status int, err error) {
	if err := h.findHub(); err != nil {
		return http.StatusBadRequest, err
	}
	if h.hub.Azure == nil {
		return h.refuseHub()
	}
	h.session = &session{host: h.host}
	socket, err := h.host.Sockets.Open(h.request, h.session, h.socketOptions(h.config, h.hub))
	if err != nil {
		return admissionStatus(err), err
	}
	h.session.socket = socket
	if h.recovering() {
		return h.resume()
	}
	subprotocol, status, err := h.connect()
	if err != nil {
		socket.Abandon()
		return status, err
	}
	h.upgrade(subprotocol)
	return 0, nil
}

func (h *handshake) findHub() (err error) {
	if h.query, err = query.Parse(h.request.URL.RawQuery); err != nil {
		return err
	}
	name := h.query.Get("hub")
	if escaped, ok := strings.CutPrefix(h.request.Path, hubsPath); ok {
		if name, err = wire.DecodeSegment(strings.TrimSuffix(escaped, "/")); err != nil {
			return err
		}
	}
	if name == "" {
		return errors.New("the URL names no hub: use /client/hubs/{hub} or /client?hub={hub}")
	}
	if h.hub = h.config.Hub(strings.Clone(name)); h.hub == nil {
		return valid.NotHub(name)
	}
	return nil
}

func (h *handshake) refuseHub() (status int, err error) {
	err = errNoAzure(h.hub)
	if h.recovering() {
		h.refuseRecovery(err)
		return 0, nil
	}
	return http.StatusNotFound, err
}

func errNoAzure(hub *config.Hub) error {
	return fmt.Errorf("the hub %s serves no Azure clients: it needs an azure block", hub.Name)
}

func admissionStatus(err error) int {
	switch {
	case errors.Is(err, protocol.ErrNotWebSocket):
		return http.StatusBadRequest
	case errors.Is(err, protocol.ErrDenied):
		return http.StatusForbidden
	case errors.Is(err, protocol.ErrAddressFull), errors.Is(err, protocol.ErrNodeFull):
		return http.StatusTooManyRequests
	}
	return http.StatusServiceUnavailable
}

// connect admits a new client, and returns the subprotocol to answer with.
func (h *handshake) connect() (subprotocol string, status int, err error) {
	claims, err := h.authenticate()
	if err != nil {
		return "", http.StatusUnauthorized, err
	}
	who, err := h.identify(claims.Subject(), claims.Roles(), claims.Groups())
	if err != nil {
		return "", http.StatusBadRequest, fmt.Errorf("in the token, %w", err)
	}
	if h.session.mode, err = parseMode(h.query); err != nil {
		return "", http.StatusBadRequest, err
	}

	event := upstream.Connection{Hub: h.hub.Name, ID: rand.Text(), Protocol: protocolName, User: who.user}
	admission, err := h.host.Upstream.Connect(h.request.Context(), event, h.request.Request, claims, h.offered)
	if err != nil {
		return "", http.StatusInternalServerError, err
	}
	if err := h.amend(&who, admission); err != nil {
		err = fmt.Errorf("in the connect handler's reply, %w", err)
		h.host.Upstream.Withdraw(h.request.Context(), event, err)
		return "", http.StatusInternalServerError, err
	}
	if subprotocol = admission.Subprotocol; subprotocol == "" {
		subprotocol = h.firstBuiltIn()
	}

	attributes := merge(who.roles, admission.Attributes)
	if claims == nil {
		attributes = merge(attributes, broker.Attributes{anonymousAttribute: "+"})
	}
	spec := broker.ConnectionSpec{ID: event.ID, User: who.user, Attributes: attributes, Topics: who.groups}
	if err := h.register(spec, subprotocol); err != nil {
		return "", http.StatusServiceUnavailable, err
	}
	return subprotocol, 0, nil
}

// authenticate returns nil claims for an anonymous client.
func (h *handshake) authenticate() (token.Claims, error) {
	text := h.query.Get("access_token")
	if text == "" {
		text = token.Bearer(h.request.Header.Get("Authorization"))
	}
	switch {
	case text != "":
		return token.Verifier{Keys: h.config.AccessKeys, Prefix: h.config.PathPrefix}.AzureClient(text, h.hub.Name)
	case !h.hub.Azure.Anonymous:
		return nil, errNotAnonymous(h.hub)
	}
	return nil, nil
}

func errNotAnonymous(hub *config.Hub) error {
	return fmt.Errorf("the token is missing, and hubs.%s.azure.anonymous is not set", hub.Name)
}

func (h *handshake) identify(user string, roles, groups []string) (identity, error) {
	if err := valid.User(user); err != nil {
		return identity{}, err
	}
	groups, err := valid.InitialGroups(groups, h.hub.Azure.MaxGroups)
	if err != nil {
		return identity{}, err
	}
	attributes, err := role.Assign(roles)
	return identity{user: user, roles: attributes, groups: groups}, err
}

// amend replaces whatever the connect handler has decided.
func (h *handshake) amend(who *identity, admission upstream.Admission) error {
	decided, err := h.identify(admission.User, admission.Roles, admission.Groups)
	if err != nil {
		return err
	}
	if admission.User != "" {
		who.user = decided.user
	}
	if admission.Roles != nil {
		who.roles = decided.roles
	}
	if len(admission.Groups) > 0 {
		who.groups = decided.groups
	}
	return nil
}

func merge(into, from broker.Attributes) broker.Attributes {
	if into == nil {
		return from
	}
	maps.Copy(into, from)
	return into
}

// register completes spec and connects the session. Deliveries can begin at once, so the frame that
// must be first is queued beforehand.
func (h *handshake) register(spec broker.ConnectionSpec, subprotocol string) (err error) {
	s, settings := h.session, h.hub.Azure
	s.subprotocol = frame.Lookup(subprotocol)
	if spec.Subprotocol = s.subprotocol.Name(); spec.Subprotocol != subprotocol {
		spec.Subprotocol = strings.Clone(subprotocol)
	}
	spec.Protocol, spec.Direct, spec.MaxTopics = protocolName, true, settings.MaxGroups
	spec.Announce = h.host.Upstream.Announces(h.hub.Name, protocolName)
	secret := ""
	if s.subprotocol.Reliable {
		secret = rand.Text()
		spec.Recovery = &broker.Recovery{
			Secret:      secret,
			Window:      settings.RecoveryWindow,
			MaxMessages: settings.MaxUnacknowledged,
			MaxBytes:    int(settings.MaxUnacknowledgedBytes),
		}
	}
	if codec := s.subprotocol.Codec; codec != nil {
		s.socket.Send(codec.Connected(spec.ID, spec.User, secret))
	}
	s.connection, err = h.host.Broker.Hub(h.hub.Name).Connect(h.request.Context(), spec, s)
	return err
}

func (h *handshake) upgrade(subprotocol string) {
	h.session.socket.Upgrade(h.writer, h.request, subprotocol)
	if h.host.Config() != h.config { // a reload passes over sockets that are not yet upgraded
		h.session.Recheck()
	}
}

// firstBuiltIn returns the first built-in subprotocol that the client offered, as it spelled it.
func (h *handshake) firstBuiltIn() string {
	for _, name := range h.offered {
		if frame.Lookup(name).Codec != nil {
			return name
		}
	}
	return ""
}

func offeredSubprotocols(header http.Header) []string {
	var names []string
	for _, list := range header.Values("Sec-WebSocket-Protocol") {
		for name := range strings.SplitSeq(list, ",") {
			if name = strings.TrimSpace(name); name != "" {
				names = append(names, name)
			}
		}
	}
	return names
}

func (h *handshake) logRefusal(connection string, cause error) {
	refusal := protocol.Refusal{Protocol: protocolName, Action: protocol.ActionConnect, Connection: connection, Reason: cause.Error()}
	if h.hub != nil {
		refusal.Hub = h.hub.Name
	}
	h.host.Refused(refusal)
}
