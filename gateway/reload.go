package gateway

import (
	"reflect"

	"go.uber.org/zap"

	"manifold/config"
)

// Reload puts a new configuration in force, and closes only the connections that it no longer allows.
// Settings that need a restart keep their values, with a warning. After an error nothing has changed.
func (g *Gateway) Reload(next *config.Config) error {
	old, merged := g.config.Load(), *next
	var kept []string
	keep(&kept, "listen", &merged.Listen, old.Listen)
	keep(&kept, "admin.listen", &merged.Admin.Listen, old.Admin.Listen)
	keep(&kept, "admin.pprof", &merged.Admin.Pprof, old.Admin.Pprof)
	keep(&kept, "redis", &merged.Redis, old.Redis)
	keep(&kept, "history", &merged.History, old.History)
	keep(&kept, "upstream.max_queued", &merged.Upstream.MaxQueued, old.Upstream.MaxQueued)
	keep(&kept, "limits.handshake_timeout", &merged.Limits.HandshakeTimeout, old.Limits.HandshakeTimeout)
	if (merged.TLS == nil) != (old.TLS == nil) {
		keep(&kept, "tls", &merged.TLS, old.TLS)
	}
	if merged.TLS != nil {
		if err := g.certificates.Load(merged.TLS); err != nil {
			return err
		}
	}
	if len(kept) > 0 {
		g.log.Warn("these settings change only at a restart", zap.Strings("keys", kept))
	}
	g.config.Store(&merged)
	g.sockets.Recheck()
	return nil
}

func keep[T any](kept *[]string, key string, setting *T, old T) {
	if !reflect.DeepEqual(*setting, old) {
		*kept, *setting = append(*kept, key), old
	}
}
