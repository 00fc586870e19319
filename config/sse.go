package config

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// A heartbeat must come well within the 60 s after which proxies commonly close a silent response.
const (
	minHeartbeat = 100 * time.Millisecond
	maxHeartbeat = 45 * time.Second
)

// SSE configures a hub's server-sent events.
type SSE struct {
	// AllowedOrigins holds the host names of the pages that may read, with * as a wildcard. Empty: any.
	AllowedOrigins []string `yaml:"allowed_origins"`
	// MaxTopics caps the topics of one stream. Default 100.
	MaxTopics int `yaml:"max_topics"`
	// Heartbeat is how often a stream is told its position. Default 15s.
	Heartbeat time.Duration `yaml:"heartbeat"`
}

func (s *SSE) setDefaults() { *s = SSE{MaxTopics: 100, Heartbeat: 15 * time.Second} }

func checkSSE(l *loader, path string, hub *Hub) {
	l.checkPositive(path, *hub.SSE)
	l.checkOrigins(path+".allowed_origins", &hub.SSE.AllowedOrigins)
	if every := hub.SSE.Heartbeat; every > maxHeartbeat || (every > 0 && every < minHeartbeat) {
		l.Failf(path+".heartbeat", "must be from %v to %v, as proxies close a stream that is silent for a minute", minHeartbeat, maxHeartbeat)
	}
}

// slowHeartbeats returns a warning for each hub in which a quiet stream's id can outlast the log.
func (c *Config) slowHeartbeats() (warnings []string) {
	for _, name := range slices.Sorted(maps.Keys(c.Hubs)) {
		if sse := c.Hubs[name].SSE; sse != nil && sse.Heartbeat >= c.History.Retention {
			warnings = append(warnings, fmt.Sprintf(
				"hubs.%s.sse.heartbeat: %v is not below history.retention (%v), so a quiet stream may get manifold:gap when it reconnects",
				name, sse.Heartbeat, c.History.Retention))
		}
	}
	return warnings
}
