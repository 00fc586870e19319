package server

import (
	"fmt"
	"net"
	"strconv"

	"manifold/cmd/manifold-bench/internal/host"
)

// TopicPrefix starts the names of the topics that the servers let anyone read.
const TopicPrefix = "bench."

// defaultEventBytes is Manifold's default for a Pusher event's data.
const defaultEventBytes = 10240

// HistorySize is small, so that topics are soon full.
const HistorySize = 10

const manifoldConfig = `listen: %q
admin: {listen: %q, pprof: %t}
access_keys: [%q]
`

// manifoldHub ends within the hub's block.
const manifoldHub = `hubs:
  %s:
    azure: {}
    tps: {}
    pusher: {app_id: %q, key: %q, secret: %q, limits: {event_data_bytes: %d}}
    topics: [{match: "` + TopicPrefix + `*", public: true}]
`

func (c *Cluster) startManifold(node *Node, name string) (*host.Process, error) {
	var err error
	if node.admin, err = host.FreeAddress(); err != nil {
		return nil, err
	}
	keys := c.Credentials
	config := fmt.Sprintf(manifoldConfig, node.address, node.admin, c.options.Pprof, keys.AccessKey)
	if c.options.StoredHubs == 0 {
		config += fmt.Sprintf(manifoldHub, keys.Hub, keys.AppID, keys.Key, keys.Secret, max(c.options.PayloadBytes, defaultEventBytes))
	}
	if c.options.Deflate {
		config += "    compression: {enabled: true, min_size: 1KB}\n"
	}
	if c.options.SSE {
		config += "    sse: {}\n"
	}
	if c.options.MQTT {
		config += "    mqtt: {}\n"
	}
	if c.options.History {
		config += fmt.Sprintf("    history: [{match: %q, size: %d}]\n", TopicPrefix+"*", HistorySize)
	}
	if c.Redis != nil {
		config += fmt.Sprintf("redis: {url: %q}\n", "redis://"+c.Redis.address)
	}
	if c.options.TLS {
		config += fmt.Sprintf("tls: {cert_file: %q, key_file: %q}\n", c.certFile, c.keyFile)
	}
	file, err := c.write(name+".yaml", config)
	if err != nil {
		return nil, err
	}
	node.readyPath = "/readyz"
	return host.Start(name, c.directory, c.options.Cores, nil, c.options.Program, "serve", "--config", file)
}

func (c *Cluster) startCentrifugo(node *Node, name string) (*host.Process, error) {
	ip, port, _ := net.SplitHostPort(node.address)
	settings := []string{
		"HTTP_SERVER_ADDRESS=" + ip,
		"HTTP_SERVER_PORT=" + port,
		"USAGE_STATS_DISABLED=true",
		"HEALTH_ENABLED=true",
		"HTTP_API_KEY=" + c.Credentials.APIKey,
		"CLIENT_ALLOW_ANONYMOUS_CONNECT_WITHOUT_TOKEN=true",
		"CHANNEL_WITHOUT_NAMESPACE_ALLOW_SUBSCRIBE_FOR_CLIENT=true",
		"CHANNEL_WITHOUT_NAMESPACE_ALLOW_SUBSCRIBE_FOR_ANONYMOUS=true",
	}
	if c.Redis != nil {
		settings = append(settings, "ENGINE_TYPE=redis", "ENGINE_REDIS_ADDRESS=redis://"+c.Redis.address)
	}
	if c.options.History {
		settings = append(settings, "CHANNEL_WITHOUT_NAMESPACE_HISTORY_SIZE=1000", "CHANNEL_WITHOUT_NAMESPACE_HISTORY_TTL=60s")
	}
	if c.options.TLS {
		settings = append(settings, "HTTP_SERVER_TLS_ENABLED=true", "HTTP_SERVER_TLS_CERT_PEM="+c.certFile, "HTTP_SERVER_TLS_KEY_PEM="+c.keyFile)
	}
	if c.options.Deflate {
		settings = append(settings, "WEBSOCKET_COMPRESSION=true", "WEBSOCKET_COMPRESSION_MIN_SIZE=1000")
	}
	node.readyPath = "/health"
	return host.Start(name, c.directory, c.options.Cores, prefixed("CENTRIFUGO_", settings), c.options.Program)
}

func (c *Cluster) startSoketi(node *Node, name string) (*host.Process, error) {
	ip, port, _ := net.SplitHostPort(node.address)
	settings := []string{
		"HOST=" + ip,
		"PORT=" + port,
		// soketi reads a value as JSON if it can, and an id must stay a string.
		`DEFAULT_APP_ID="` + c.Credentials.AppID + `"`,
		"DEFAULT_APP_KEY=" + c.Credentials.Key,
		"DEFAULT_APP_SECRET=" + c.Credentials.Secret,
	}
	if c.Redis != nil {
		ip, port, _ := net.SplitHostPort(c.Redis.address)
		settings = append(settings, "ADAPTER_DRIVER=redis", "DB_REDIS_HOST="+ip, "DB_REDIS_PORT="+port)
	}
	if c.options.TLS {
		settings = append(settings, "SSL_CERT="+c.certFile, "SSL_KEY="+c.keyFile)
	}
	if c.options.PayloadBytes > defaultEventBytes {
		settings = append(settings, "EVENT_MAX_SIZE_IN_KB="+strconv.Itoa(c.options.PayloadBytes>>10+1))
	}
	node.readyPath = "/ready"
	return host.Start(name, c.directory, c.options.Cores, prefixed("SOKETI_", settings), "node", c.options.Program, "start")
}

func prefixed(prefix string, settings []string) []string {
	for i := range settings {
		settings[i] = prefix + settings[i]
	}
	return settings
}
