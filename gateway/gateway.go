// Package gateway wires a node together: the broker, the adapters, their sockets and listeners, the
// metrics and the console. A program that embeds Manifold needs only this package and config.
package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"sync/atomic"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"manifold/broker"
	"manifold/config"
	"manifold/gateway/internal/console"
	"manifold/gateway/internal/listener"
	"manifold/gateway/internal/metrics"
	"manifold/gateway/internal/socket"
	"manifold/protocol"
	"manifold/upstream"
)

// Options are what a Gateway needs besides its configuration.
type Options struct {
	// Log may be nil.
	Log *zap.Logger
	// Version is shown in the console and the metrics.
	Version string
}

// Gateway is one node.
type Gateway struct {
	config     atomic.Pointer[config.Config]
	log        *zap.Logger
	refusalLog *rate.Limiter
	unlogged   atomic.Int64 // refusals since the last one logged

	broker   *broker.Broker
	upstream *upstream.Client
	sockets  *socket.Server
	adapters adapters
	metrics  *metrics.Metrics
	console  *console.Console

	public, admin net.Listener // admin is nil if that is off
	certificates  listener.Certificates
	budget        *listener.Budget

	draining atomic.Bool
	// lastProbe is when /readyz was last asked, in Unix seconds.
	lastProbe atomic.Int64
}

// New binds the listeners and joins the cluster. It does not wait for Redis. The caller owes it a Run.
func New(settings *config.Config, options Options) (_ *Gateway, err error) {
	g := &Gateway{log: cmp.Or(options.Log, zap.NewNop()), metrics: metrics.New(options.Version)}
	g.refusalLog = rate.NewLimiter(refusalsLoggedPerSecond, refusalsLoggedAtOnce)
	g.config.Store(settings)
	defer func() {
		if err != nil {
			g.release()
		}
	}()
	if err = g.listen(settings); err != nil {
		return nil, err
	}

	g.broker, err = broker.New(broker.Options{
		Redis: settings.Redis, History: settings.History, MaxNotices: settings.Upstream.MaxQueued, Log: g.log,
		TopicPolicy: g.adapters.topicPolicy, CompileFilter: g.adapters.compileFilter,
		Node: broker.NodeInfo{Address: nodeAddress(g.public.Addr()), Version: options.Version},
	})
	if err != nil {
		return nil, err
	}
	g.metrics.Watch(g.broker)

	g.budget = listener.NewBudget(func() int { return g.sockets.Descriptors() })
	g.sockets, err = socket.New(socket.Options{
		Config: g.config.Load, Log: g.log, MaxSockets: g.budget.MaxSockets,
		Meter: func(name string) socket.Meter { return g.metrics.Protocol(name) },
	})
	if err != nil {
		return nil, err
	}
	g.upstream = upstream.New(upstream.Options{Config: g.config.Load, Broker: g.broker, Log: g.log, Observe: g.webhookSent})
	g.adapters.start(&protocol.Host{
		Config: g.config.Load, Broker: g.broker, Upstream: g.upstream, Sockets: g.sockets, Log: g.log, Refused: g.refused,
	})
	g.console, err = console.New(console.Options{
		Config: g.config.Load, Broker: g.broker, Metrics: g.metrics, Log: g.log, Clients: http.HandlerFunc(g.route),
	})
	if err != nil {
		return nil, err
	}
	return g, nil
}

// CheckRedis tries the configured Redis, if there is one.
func CheckRedis(ctx context.Context, settings *config.Config) error {
	if settings.Redis == nil {
		return nil
	}
	return broker.Probe(ctx, settings.Redis)
}

// Addr returns the address of the listener for clients and publishers.
func (g *Gateway) Addr() string { return g.public.Addr().String() }

// AdminAddr returns the address of the console and the metrics, or "" if they are off.
func (g *Gateway) AdminAddr() string {
	if g.admin == nil {
		return ""
	}
	return g.admin.Addr().String()
}

func (g *Gateway) listen(settings *config.Config) (err error) {
	if settings.TLS != nil {
		if err := g.certificates.Load(settings.TLS); err != nil {
			return err
		}
	}
	// Every protocol has its own pings, so TCP needs none.
	binder := net.ListenConfig{KeepAlive: -1}
	binder.SetMultipathTCP(false)
	if g.public, err = binder.Listen(context.Background(), "tcp", settings.Listen); err != nil {
		return fmt.Errorf("listen: %w", cause(settings.Listen, err))
	}
	if settings.TLS != nil {
		g.public = g.certificates.Secure(g.public)
	} else {
		g.public = listener.Thrifty(g.public)
	}
	if settings.Admin.Listen != "off" {
		if g.admin, err = binder.Listen(context.Background(), "tcp", settings.Admin.Listen); err != nil {
			return fmt.Errorf("admin.listen: %w", cause(settings.Admin.Listen, err))
		}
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

// nodeAddress names the host in place of a wildcard, which would be the same on every node.
func nodeAddress(bound net.Addr) string {
	host, port, _ := net.SplitHostPort(bound.String())
	if name, err := os.Hostname(); err == nil && net.ParseIP(host).IsUnspecified() {
		host = name
	}
	return net.JoinHostPort(host, port)
}
