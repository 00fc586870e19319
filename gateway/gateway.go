// Package gateway wires a node together: the broker, the adapters, their sockets and listeners, the
// metrics and the console. A program that embeds Manifold needs only this package and config.
//
// A Gateway's methods are safe for concurrent use. Whoever calls New owes the gateway a Run or a Close.
// When either returns, the gateway's goroutines have ended and its connections are closed.
package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"manifold/broker"
	"manifold/config"
	"manifold/gateway/internal/budget"
	"manifold/gateway/internal/client"
	"manifold/gateway/internal/console"
	"manifold/gateway/internal/fallback"
	"manifold/gateway/internal/hubstore"
	"manifold/gateway/internal/listener"
	"manifold/gateway/internal/metrics"
	"manifold/gateway/internal/socket"
	"manifold/internal/protocols"
	"manifold/protocol"
	"manifold/upstream"
)

// Options are what a Gateway needs besides its configuration.
type Options struct {
	// Log may be nil.
	Log *zap.Logger
	// Version is shown in the console and the metrics.
	Version string
	// NoListener leaves the configuration's listen address unbound, for a program that mounts the gateway
	// in its own server or only publishes. The admin listener still follows admin.listen.
	NoListener bool
}

// Gateway is one node.
type Gateway struct {
	config   atomic.Pointer[config.Config]
	log      *zap.Logger
	reporter *reporter

	hubs     *hubstore.Store
	broker   *broker.Broker
	upstream *upstream.Client
	budgets  *budget.Node
	clients  *client.Registry
	sockets  *socket.Server
	fallback *fallback.Server
	adapters adapters
	metrics  *metrics.Metrics
	events   *console.Events
	console  *console.Console

	public, admin net.Listener // each is nil if it is off
	certificates  listener.Certificates

	// calls counts the program's calls of ServeHTTP and Publish, so that a shutdown can wait for them.
	calls calls
	// once runs the gateway's life, for Run or else for Close. closing asks it to end.
	once     sync.Once
	closing  context.Context
	askClose context.CancelFunc
	closeErr error // set within once

	running, draining atomic.Bool
	// lastProbe is when /readyz was last asked, in Unix seconds.
	lastProbe atomic.Int64
}

// New binds the listeners and joins the cluster. It does not wait for Redis. The caller owes it a Run
// or a Close. A configuration built by hand gets the defaults and the checks of a loaded one.
func New(settings *config.Config, options Options) (_ *Gateway, err error) {
	if settings, err = complete(settings, options.NoListener); err != nil {
		return nil, err
	}
	g := &Gateway{log: cmp.Or(options.Log, zap.NewNop()), metrics: metrics.New(options.Version)}
	g.events = console.NewEvents(g.log)
	journal := &console.Journal{Events: g.events}
	g.reporter = newReporter(g.config.Load, g.log, g.metrics, journal)
	g.closing, g.askClose = context.WithCancel(context.Background())
	defer func() {
		if err != nil {
			_ = g.release() // The first error says more.
		}
	}()
	if g.hubs, settings, err = hubstore.Open(settings, g.log); err != nil {
		return nil, err
	}
	g.config.Store(settings)
	if err = g.listen(settings, options.NoListener); err != nil {
		return nil, err
	}

	// Each part is given only parts that were made before it.
	g.budgets = budget.New(g.config.Load, g.metrics.Limits())
	g.clients = client.NewRegistry(client.Options{
		Config: g.config.Load, Log: g.log, MaxClients: listener.MaxClients(), Budgets: g.budgets, Observer: g.events,
		RaisesWebhooks: g.raisesWebhooks,
		Meter:          func(name string) client.Meter { return g.metrics.Protocol(name) },
	})
	if g.sockets, err = socket.New(g.clients); err != nil {
		return nil, err
	}
	g.broker, err = broker.New(broker.Options{
		Redis: settings.Redis, History: settings.History, MaxNotices: settings.Upstream.MaxQueued, Log: g.log,
		TopicPolicy: func(hub, topic string) broker.TopicPolicy { return protocols.TopicPolicy(g.config.Load(), hub, topic) },
		AnnounceJoins: func(hub, topic, protocol string) (joined, left bool) {
			return upstream.GroupEvents(g.config.Load(), hub, topic, protocol)
		},
		CompileFilter: protocols.CompileFilter, AfterDelivery: g.clients.FlushBacklogs,
		Quotas: g.quotasOf, OverQuota: g.countOverQuota, Observe: g.events.Observe,
		MaxPendingBytes: g.maxPendingBytes, OverPending: g.countOverPending,
		Node: broker.NodeInfo{Address: nodeAddress(g.public), Version: options.Version},
	})
	if err != nil {
		return nil, err
	}
	g.metrics.Watch(g.broker)
	g.metrics.WatchHubs(g.hubs.Count)
	g.hubs.Start(hubNode{g}, g.broker.StoredHubs())

	g.upstream = upstream.New(upstream.Options{Config: g.config.Load, Broker: g.broker, Log: g.log, Observe: g.reporter.webhookSent})
	carrier := fallback.Options{Clients: g.clients, Budgets: g.budgets, Meter: g.metrics.Fallback()}
	if settings.Redis != nil {
		carrier.Broker = g.broker
	}
	g.fallback = fallback.New(carrier)
	g.adapters = newAdapters(&protocol.Host{
		Config: g.config.Load, Broker: g.broker, Upstream: g.upstream, Sockets: g.sockets, Log: g.log, Refused: g.reporter.refused,
		RefreshHubs: g.hubs.Refresh, Fallback: g.fallback, GroupStreamOpened: g.metrics.GroupStreamOpened,
	})
	g.console, err = console.New(console.Options{
		Config: g.config.Load, Broker: g.broker, Metrics: g.metrics, Journal: journal, Webhooks: g.upstream, Log: g.log, Clients: http.HandlerFunc(g.route),
		Registry: g.clients, Draining: g.draining.Load, Stored: g.hubs,
	})
	if err != nil {
		return nil, err
	}
	return g, nil
}

// raisesWebhooks reports whether joining or leaving a topic may raise any.
func (g *Gateway) raisesWebhooks(hub, topic string) bool {
	cfg := g.config.Load()
	joined, left := upstream.GroupEvents(cfg, hub, topic, "")
	return joined || left || protocols.TopicPolicy(cfg, hub, topic).Notify
}

// complete returns the configuration with its defaults, or the reason why the gateway cannot use it.
func complete(settings *config.Config, noListener bool) (*config.Config, error) {
	if settings == nil {
		return nil, errors.New("the configuration is nil")
	}
	settings, err := settings.Complete()
	switch {
	case err != nil:
		return nil, err
	case noListener && settings.TLS != nil:
		return nil, errors.New("tls has no effect with Options.NoListener: set up TLS in the server that mounts the gateway")
	case noListener && settings.Development:
		return nil, errors.New("the development credentials are public, so they are refused with Options.NoListener, " +
			"where the gateway cannot tell that it is served only on loopback")
	}
	return settings, listener.CheckAdmin(settings.Admin.TLS)
}

// CheckRedis tries the configured Redis, if there is one.
func CheckRedis(ctx context.Context, settings *config.Config) error {
	if settings == nil || settings.Redis == nil {
		return nil
	}
	return broker.Probe(ctx, settings.Redis)
}

// Addr returns the address of the listener for clients and publishers, or "" with Options.NoListener.
func (g *Gateway) Addr() string { return addressOf(g.public) }

// AdminAddr returns the address of the console and the metrics, or "" if they are off.
func (g *Gateway) AdminAddr() string { return addressOf(g.admin) }

func addressOf(bound net.Listener) string {
	if bound == nil {
		return ""
	}
	return bound.Addr().String()
}

func (g *Gateway) listen(settings *config.Config, noListener bool) (err error) {
	if settings.TLS != nil {
		if err := g.certificates.Load(settings.TLS); err != nil {
			return err
		}
	}
	// Every protocol has its own pings, so TCP needs none.
	binder := net.ListenConfig{KeepAlive: -1}
	binder.SetMultipathTCP(false)
	if !noListener {
		if g.public, err = binder.Listen(context.Background(), "tcp", settings.Listen); err != nil {
			return fmt.Errorf("listen: %w", cause(settings.Listen, err))
		}
		if settings.TLS != nil {
			g.public = g.certificates.Secure(g.public)
		} else {
			g.public = listener.Thrifty(g.public)
		}
	}
	if settings.Admin.Listen != "off" {
		if g.admin, err = binder.Listen(context.Background(), "tcp", settings.Admin.Listen); err != nil {
			return fmt.Errorf("admin.listen: %w", cause(settings.Admin.Listen, err))
		}
		g.admin = g.secureAdmin(g.admin)
	}
	return nil
}

// cause drops the "listen tcp" that the net package puts before the setting's own name.
func cause(address string, err error) error {
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("%s: %w", address, failed.Err)
	}
	return err
}

// nodeAddress names the host in place of a wildcard, which would be the same on every node. A node
// without a listener has only its host's name.
func nodeAddress(public net.Listener) string {
	name, err := os.Hostname()
	if public == nil {
		return name
	}
	host, port, _ := net.SplitHostPort(public.Addr().String())
	if err == nil && net.ParseIP(host).IsUnspecified() {
		host = name
	}
	return net.JoinHostPort(host, port)
}
