// Package azure serves Azure Web PubSub's clients and its REST API.
//
// A handshake checks the token, asks the hub's connect handler, turns the roles into attributes
// and registers a connection with the broker; a recovery takes one over instead. From then on a
// session stands between the socket and that connection.
//
// A client's sendToGroup is decoded by its subprotocol's codec and published under a guard, with
// which the broker checks the role and the ackId at the message's place in the hub's order. Then
// the client gets its ack. On every node the broker hands the message to the group's sessions; it
// is rendered once for each subprotocol, and a reliable client adds only its sequenceId.
//
// Requests about groups run on the goroutine that reads the socket. User events wait for a handler,
// so they queue beside it, in their own order, and hold up nothing else.
package azure

import (
	"strings"
	"sync"
	"time"

	"manifold/broker"
	"manifold/config"
	"manifold/protocol"
	"manifold/protocol/azure/internal/odata"
	"manifold/protocol/azure/internal/rest"
)

const (
	protocolName = rest.Protocol
	hubsPath     = "/client/hubs/"
)

type adapter struct {
	host *protocol.Host
	// The handlers are made once, so that routing allocates nothing.
	serveClient, serveAPI protocol.Handler
	// options lets sockets with the same limits share them: protocol.SocketOptions to a pointer to it.
	options sync.Map
}

var _ protocol.Filterer = (*adapter)(nil)

// New returns the adapter for /client and /api.
func New(host *protocol.Host) protocol.Adapter {
	a := &adapter{host: host, serveAPI: rest.New(host)}
	a.serveClient = a.handshake
	return a
}

func (a *adapter) Route(_, path string) protocol.Handler {
	switch {
	case strings.HasPrefix(path, "/api/"):
		return a.serveAPI
	case path == "/client" || path == "/client/" || strings.HasPrefix(path, hubsPath):
		return a.serveClient
	}
	return nil
}

func (*adapter) CompileFilter(text string) (broker.Filter, error) { return odata.Compile(text) }

// minPongWithin spares a client on a slow link when the ping interval is short.
const minPongWithin = 2 * time.Second

func (a *adapter) socketOptions(cfg *config.Config, hub *config.Hub) *protocol.SocketOptions {
	options := protocol.SocketOptions{
		Protocol:      protocolName,
		MaxFrameBytes: int(cfg.Limits.MaxMessageBytes),
		PingAfter:     hub.Azure.PingInterval,
		PongWithin:    max(hub.Azure.PingInterval, minPongWithin),
	}
	stored, _ := a.options.LoadOrStore(options, &options)
	shared, _ := stored.(*protocol.SocketOptions)
	return shared
}
