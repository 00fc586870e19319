// Package upstream tells an application's backend what clients do, in two formats: CloudEvents as
// Azure Web PubSub sends them, and Pusher's webhooks.
//
// A blocking event (Connect, UserEvent) is sent by the node that holds the connection, and its reply
// decides what happens next. Everything else is a notification: it waits in the broker as a notice,
// any node sends it, and it is retried until the backend takes it or upstream.retry_for has passed.
// Both kinds go through a receiver, which remembers what this node knows about one backend: whether
// it passed validation, whether it is down, and how many notifications it is holding.
package upstream

import (
	"context"
	"net/http"
	"sync"

	"go.uber.org/zap"

	"manifold/broker"
	"manifold/config"
)

// Options holds what a Client needs.
type Options struct {
	// Config returns the configuration now in force.
	Config func() *config.Config
	Broker *broker.Broker
	// Log may be nil.
	Log *zap.Logger
	// Observe is told of every Delivery. It is called concurrently and must not block. It may be nil.
	Observe func(Delivery)
}

// Client sends webhooks. Its methods are safe for concurrent use.
type Client struct {
	config    func() *config.Config
	broker    *broker.Broker
	log       *zap.Logger
	observe   func(Delivery)
	transport *http.Transport

	// lifetime ends at Close. Validations run under it, as several events may wait for one.
	lifetime    context.Context
	stop        context.CancelFunc
	validations sync.WaitGroup

	mutex     sync.Mutex // taken before any receiver's
	receivers map[receiverKey]*receiver
}

// Connection is whom an event is about.
type Connection struct {
	// Hub is in lower case.
	Hub         string
	ID          string
	Protocol    string
	Subprotocol string
	User        string
	// Attributes are the connection's as they stand, with what earlier replies have set.
	Attributes broker.Attributes
}

// New returns a Client and registers its notice handlers, so it must precede the broker's Start.
func New(options Options) *Client {
	c := &Client{
		config:    options.Config,
		broker:    options.Broker,
		log:       options.Log,
		observe:   options.Observe,
		transport: newTransport(),
		receivers: map[receiverKey]*receiver{},
	}
	if c.log == nil {
		c.log = zap.NewNop()
	}
	if c.observe == nil {
		c.observe = func(Delivery) {}
	}
	c.lifetime, c.stop = context.WithCancel(context.Background())

	for _, kind := range []broker.NoticeKind{broker.NoticeConnected, broker.NoticeDisconnected, noticeClientEvent, noticeWithdrawal} {
		c.broker.HandleNotices(kind, c.sendCloudEvents)
	}
	for kind := range pusherEventNames {
		c.broker.HandleNotices(kind, c.forwardTopicNotices)
	}
	c.broker.HandleNotices(noticePusherWebhook, c.sendPusherWebhooks)
	return c
}

// Close ends the validations in progress and drops idle connections. Call it after the broker's Close.
func (c *Client) Close() {
	c.mutex.Lock()
	c.stop()
	c.mutex.Unlock()
	c.validations.Wait()
	c.transport.CloseIdleConnections()
}

// Announces reports whether a new connection needs broker.ConnectionSpec.Announce.
func (c *Client) Announces(hub, protocol string) bool {
	cfg := c.config()
	return systemHandler(cfg, hub, protocol, KindConnected) != nil || systemHandler(cfg, hub, protocol, KindDisconnected) != nil
}

// Only listed hubs have handlers, so these two need not make an on-demand one.

func systemHandler(cfg *config.Config, hub, protocol string, event Kind) *config.Handler {
	if h := cfg.Hubs[hub]; h != nil {
		return h.SystemHandler(protocol, string(event))
	}
	return nil
}

func userHandler(cfg *config.Config, hub, protocol, event string) *config.Handler {
	if h := cfg.Hubs[hub]; h != nil {
		return h.UserHandler(protocol, event)
	}
	return nil
}
