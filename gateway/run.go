package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"go.uber.org/zap"
)

const (
	maxHeaderBytes = 64 << 10
	// bodyTimeout is how long a request's body may take after its headers.
	bodyTimeout = 30 * time.Second
	// idleTimeout is longer than the load balancers' own, so that they are the ones to close.
	idleTimeout = 11 * time.Minute
	// After the sockets are gone, requests get requestGrace to finish, and the broker gets
	// brokerGrace for what it still has to write and for webhooks.
	requestGrace = time.Second
	brokerGrace  = 4 * time.Second
)

// Run serves until ctx ends, and then drains. It returns an error only if a listener fails.
func (g *Gateway) Run(ctx context.Context) error {
	errorLog, err := zap.NewStdLogAt(g.log.Named("http"), zap.WarnLevel)
	if err != nil {
		return err
	}
	handshake := g.config.Load().Limits.HandshakeTimeout
	servers := map[net.Listener]*http.Server{
		g.public: {Handler: http.HandlerFunc(g.route), ConnState: g.budget.Track, ReadTimeout: handshake + bodyTimeout},
	}
	if g.admin != nil {
		servers[g.admin] = &http.Server{Handler: g.adminRoutes(), ReadHeaderTimeout: handshake}
	}

	g.broker.Start()
	stopped := make(chan error, len(servers))
	for bound, server := range servers {
		server.ReadHeaderTimeout, server.IdleTimeout, server.MaxHeaderBytes, server.ErrorLog = handshake, idleTimeout, maxHeaderBytes, errorLog
		go func() { stopped <- server.Serve(bound) }()
	}
	g.log.Info("listening", zap.String("address", g.Addr()), zap.String("admin", g.AdminAddr()), zap.String("node", g.broker.NodeID()))

	select {
	case <-ctx.Done():
	case err = <-stopped:
		err = fmt.Errorf("a listener failed: %w", err)
	}
	g.drain()

	g.console.Close()
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestGrace)
	defer cancel()
	for _, server := range servers {
		if errors.Is(server.Shutdown(grace), context.DeadlineExceeded) {
			_ = server.Close()
		}
	}
	g.release()
	g.log.Info("stopped")
	return err
}

// drain fails /readyz, serves on while the load balancer notices, and then tells the clients.
func (g *Gateway) drain() {
	began, limit := time.Now(), g.config.Load().Drain
	g.draining.Store(true)
	g.log.Info("draining", zap.Int("sockets", g.sockets.Count()), zap.Duration("within", limit))

	const longestPause, probeMemory = 5 * time.Second, time.Minute
	pause := min(limit/5, longestPause)
	if began.Sub(time.Unix(g.lastProbe.Load(), 0)) < probeMemory { // Otherwise there is no load balancer to wait for.
		time.Sleep(pause)
	}
	g.sockets.Drain(limit/2, pause, limit-time.Since(began))
}

// release frees whatever New has made.
func (g *Gateway) release() {
	for _, bound := range []net.Listener{g.public, g.admin} {
		if bound != nil {
			_ = bound.Close() // Its server may have done so.
		}
	}
	if g.sockets != nil {
		g.sockets.Close()
	}
	if g.broker != nil {
		grace, cancel := context.WithTimeout(context.Background(), brokerGrace)
		defer cancel()
		if err := g.broker.Close(grace); err != nil {
			g.log.Warn("could not resign from the cluster; other nodes will clear up after redis.node_timeout", zap.Error(err))
		}
	}
	if g.upstream != nil {
		g.upstream.Close()
	}
}
