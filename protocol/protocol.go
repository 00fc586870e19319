// Package protocol is what stands between the gateway and a client protocol.
//
// The gateway offers each request to each Adapter. The one that takes a WebSocket handshake opens
// a Socket, registers a connection with the broker, and upgrades. From then on the socket hands
// frames to the adapter's Session, and the broker hands messages to it, which it renders once for
// all receivers and queues on the socket.
//
// The package holds only types. Each says what may run concurrently, and what its caller owes it.
package protocol

import (
	"context"
	"net/http"
	"net/netip"

	"go.uber.org/zap"

	"manifold/broker"
	"manifold/config"
	"manifold/upstream"
)

// Adapter serves one protocol: its clients and its HTTP API. Its methods are safe for concurrent use.
//
// An adapter that is an io.Closer is owed a Close once its sockets are closed. When that returns, the
// adapter has no goroutine, timer or connection left.
type Adapter interface {
	// Route returns the handler for a request, or nil if the request is not this protocol's.
	// The path is still escaped, is not cleaned, and has lost the configured prefix.
	Route(method, path string) Handler
}

// TopicPolicySource is an Adapter that needs the broker to keep or report something for topics.
// The gateway has a broker before it has adapters, so it takes the same policy from the protocol's Spec.
type TopicPolicySource interface {
	// TopicPolicy is asked on every publish and join, of any protocol.
	TopicPolicy(hub, topic string) broker.TopicPolicy
}

// Filterer is an Adapter whose publishers can narrow a message's audience.
// The gateway takes the same compiler from the protocol's Spec.
type Filterer interface {
	// CompileFilter compiles a broker.Message's Filter.
	CompileFilter(text string) (broker.Filter, error)
}

// Handler answers one request. It must not keep either argument after it returns.
type Handler func(w http.ResponseWriter, r *Request)

// Request is an HTTP request, with what the gateway has worked out about it.
type Request struct {
	*http.Request
	// Path is the path as Route got it.
	Path string
	// Client is the client's address, taken from X-Forwarded-For if a trusted proxy sent it.
	Client netip.Addr
	// Secure says that the client used TLS, to the gateway or to a trusted proxy.
	Secure bool
}

// Host is what the gateway lends to an adapter.
type Host struct {
	// Config returns the configuration now in force, which a reload replaces.
	Config   func() *config.Config
	Broker   *broker.Broker
	Upstream *upstream.Client
	Sockets  Sockets
	Log      *zap.Logger
	// Refused logs and counts a refusal, and shows it in the console. It does not block.
	Refused func(Refusal)
	// RefreshHubs looks for hubs that were made a moment ago, for an adapter whose refusal of an unknown one
	// would be final. After an error the node cannot tell. It may be nil.
	RefreshHubs func(context.Context) error
	// Fallback may be nil.
	Fallback Fallback
	// GroupStreamOpened counts a stream that a client publishes. The result is owed one call, with a label of
	// manifold_group_streams_ended_total. Neither blocks. It may be nil.
	GroupStreamOpened func() (ended func(outcome string))
}

// Action is what was refused. It labels a metric, so there are only these.
type Action string

// The actions. ActionEvent is a frame for a handler or for other clients, and ActionAPI an HTTP call.
const (
	ActionConnect   Action = "connect"
	ActionSubscribe Action = "subscribe"
	ActionPublish   Action = "publish"
	ActionSignin    Action = "signin"
	ActionEvent     Action = "event"
	ActionAPI       Action = "api"
)

// Refusal is something that a client or a publisher was denied. It never holds a secret or a token.
type Refusal struct {
	Protocol   string
	Action     Action
	Hub        string
	Connection string
	Topic      string
	// Reason names the check that failed, and the rule or setting that would allow it.
	Reason string
	// User is whom the client's token stands for. It is set only if an access key signed that, or a handler vouched for it.
	User string
}
