package azure

import (
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"

	"manifold/broker"
	"manifold/config"
	"manifold/internal/token"
	"manifold/internal/wire"
	"manifold/protocol"
	"manifold/protocol/azure/internal/frame"
	"manifold/protocol/azure/internal/query"
	"manifold/protocol/internal/handshake"
	"manifold/protocol/internal/role"
	"manifold/protocol/internal/valid"
	"manifold/upstream"
)

// anonymousAttribute is "+" on a connection that showed no token. Like the keys of package role, it
// is stored in Redis and its form is fixed.
const anonymousAttribute = "az.anonymous"

// minPongWithin spares a client on a slow link when the ping interval is short.
const minPongWithin = 2 * time.Second

// attempt is one client's attempt to connect or to recover.
type attempt struct {
	handshake.Handshake
	query   query.Query
	offered []string // subprotocols
	session *session
}

// identity is who a client is and what it starts with.
type identity struct {
	user   string
	roles  broker.Attributes
	groups []string
}

func (a *adapter) serveSocket(w http.ResponseWriter, r *protocol.Request) {
	h := attempt{Handshake: a.acceptor.Begin(w, r), offered: offeredSubprotocols(r.Header), session: &session{adapter: a}}
	subprotocol, err := h.run()
	switch _, final := errors.AsType[unrecoverableError](err); {
	case err == nil:
		h.Upgrade(subprotocol)
	case final:
		h.refuseRecovery(err)
	default:
		h.Refuse(err)
	}
}

// run takes the steps up to the upgrade, and returns the subprotocol to answer with.
func (h *attempt) run() (subprotocol string, err error) {
	if err := h.findHub(); err != nil {
		return "", err
	}
	settings := h.Hub.Azure
	switch {
	case settings == nil && h.recovering():
		return "", unrecoverableError{errNoAzure(h.Hub)}
	case settings == nil:
		return "", handshake.WithStatus(http.StatusNotFound, errNoAzure(h.Hub))
	}
	h.session.socket, err = h.Admit(h.session, protocol.SocketOptions{
		MaxFrameBytes: int(h.Config.Limits.MaxMessageBytes),
		PingAfter:     settings.PingInterval,
		PongWithin:    max(settings.PingInterval, minPongWithin),
	})
	switch {
	case errors.Is(err, protocol.ErrNodeFull):
		return "", handshake.WithStatus(http.StatusTooManyRequests, err)
	case err != nil:
		return "", err
	case h.recovering():
		return h.resume()
	}
	return h.connect()
}

func (h *attempt) findHub() (err error) {
	if h.query, err = query.Parse(h.Request.URL.RawQuery); err != nil {
		return err
	}
	name := h.query.Get("hub")
	if escaped, ok := strings.CutPrefix(h.Request.Path, hubsPath); ok {
		if name, err = wire.DecodeSegment(strings.TrimSuffix(escaped, "/")); err != nil {
			return err
		}
	}
	if name == "" {
		return errors.New("the URL names no hub: use /client/hubs/{hub} or /client?hub={hub}")
	}
	if h.Hub = h.Config.Hub(strings.Clone(name)); h.Hub == nil {
		return valid.NotHub(name)
	}
	return nil
}

func errNoAzure(hub *config.Hub) error {
	return fmt.Errorf("the hub %s serves no Azure clients: it needs an azure block", hub.Name)
}

// connect authenticates and registers a new client, and returns the subprotocol to answer with.
func (h *attempt) connect() (subprotocol string, err error) {
	claims, err := h.authenticate()
	if err != nil {
		return "", handshake.WithStatus(http.StatusUnauthorized, err)
	}
	h.User = claims.Subject()
	who, err := h.identify(h.User, claims.Roles(), claims.Groups())
	if err != nil {
		return "", fmt.Errorf("in the token, %w", err)
	}
	if h.session.mode, err = parseMode(h.query); err != nil {
		return "", err
	}

	id := rand.Text()
	admission, err := h.AskHandler(handshake.Applicant{ID: id, User: who.user, Claims: claims, Subprotocols: h.offered})
	if err != nil {
		return "", err
	}
	if err := h.amend(&who, admission); err != nil {
		return "", handshake.WithStatus(http.StatusInternalServerError, fmt.Errorf("in the connect handler's reply, %w", err))
	}
	if subprotocol = admission.Subprotocol; subprotocol == "" {
		subprotocol = h.firstBuiltIn()
	}

	spec := broker.ConnectionSpec{ID: id, User: who.user, Attributes: who.roles, Topics: who.groups}
	if claims == nil {
		spec.Attributes = broker.Attributes{anonymousAttribute: "+"}
		maps.Copy(spec.Attributes, who.roles)
	}
	return subprotocol, h.register(spec, subprotocol)
}

// authenticate returns nil claims for an anonymous client.
func (h *attempt) authenticate() (token.Claims, error) {
	text := h.query.Get("access_token")
	if text == "" {
		text = token.Bearer(h.Request.Header.Get("Authorization"))
	}
	switch {
	case text != "":
		return token.Verifier{Keys: h.Config.AcceptedKeys(h.Hub), Prefix: h.Config.PathPrefix}.AzureClient(text, h.Hub.Name)
	case !h.Hub.Azure.Anonymous:
		return nil, errNotAnonymous(h.Hub)
	}
	return nil, nil
}

func errNotAnonymous(hub *config.Hub) error {
	return fmt.Errorf("the token is missing, and hubs.%s.azure.anonymous is not set", hub.Name)
}

func (h *attempt) identify(user string, roles, groups []string) (identity, error) {
	if err := valid.User(user); err != nil {
		return identity{}, err
	}
	groups, err := valid.InitialGroups(groups, h.Hub.Azure.MaxGroups)
	if err != nil {
		return identity{}, err
	}
	attributes, err := role.Assign(roles)
	return identity{user: user, roles: attributes, groups: groups}, err
}

// amend replaces whatever the connect handler has decided.
func (h *attempt) amend(who *identity, admission upstream.Admission) error {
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

// register completes spec and connects the session. Deliveries can begin at once, so the frame that
// must be first is queued beforehand.
func (h *attempt) register(spec broker.ConnectionSpec, subprotocol string) (err error) {
	s, settings := h.session, h.Hub.Azure
	s.subprotocol = h.lookup(subprotocol)
	if spec.Subprotocol = s.subprotocol.Name(); spec.Subprotocol != subprotocol {
		spec.Subprotocol = strings.Clone(subprotocol)
	}
	spec.Direct, spec.MaxTopics = true, settings.MaxGroups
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
	s.connection, err = h.Connect(spec, s)
	return err
}

// lookup returns a subprotocol in the form that the hub asks for.
func (h *attempt) lookup(subprotocol string) *frame.Subprotocol {
	if h.Hub.Azure.StrictJSON {
		return frame.Lookup(subprotocol).Strict()
	}
	return frame.Lookup(subprotocol)
}

// firstBuiltIn returns the first built-in subprotocol that the client offered, as it spelled it.
func (h *attempt) firstBuiltIn() string {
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
