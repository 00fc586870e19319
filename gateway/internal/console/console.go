// Package console serves the operator's view of the whole cluster: an embedded page, and the JSON
// API behind it.
//
// Hubs, topics and connections come from the broker's queries. What only a node knows of itself
// (its counters, refusals and webhook deliveries) is asked for over a hidden hub when a page polls, and
// so are its clients, closes and charts (inquiry.go). A tail has every node send it events (followers.go).
// While no page is open, a node only takes a sample for the charts and lists the nodes, every five seconds.
//
// A Console owns its tails and its link to the other nodes. It is safe for concurrent use, and is owed
// a Close before the broker is closed.
package console

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"manifold/broker"
	"manifold/config"
	"manifold/gateway/internal/client"
	"manifold/gateway/internal/metrics"
	"manifold/internal/protocols"
	"manifold/upstream"
)

// source names the console as a publisher, and as a protocol that refuses.
const source = "console"

// Trusted Types make the browser refuse any string that a script would turn into markup.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed web
var web embed.FS

// The system's own table may say otherwise: on Windows, scripts are often text/plain.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".json": "application/json",
	".svg":  "image/svg+xml",
}

// Options holds what the gateway lends to the console. Only Log may be nil.
type Options struct {
	// Config returns the configuration now in force.
	Config  func() *config.Config
	Broker  *broker.Broker
	Metrics *metrics.Metrics
	// Journal is this node's, which the gateway fills.
	Journal *Journal
	Log     *zap.Logger
	// Clients is the gateway's public handler. The playground's sockets are handed to it.
	Clients http.Handler
	// Webhooks knows what is queued, and retries it.
	Webhooks *upstream.Client
	// Registry holds this node's clients.
	Registry *client.Registry
	// Draining reports whether the node has begun to shut down.
	Draining func() bool
	// Stored tells a tail that its hub was deleted.
	Stored StoredHubs
}

// Console is the admin listener's handler. Its methods are safe for concurrent use.
type Console struct {
	config   func() *config.Config
	broker   *broker.Broker
	metrics  *metrics.Metrics
	log      *zap.Logger
	clients  http.Handler
	registry *client.Registry
	draining func() bool
	stored   StoredHubs

	routes    *http.ServeMux
	started   time.Time
	journal   *Journal
	events    *Events
	cluster   *cluster
	recorder  *recorder
	recording sync.WaitGroup
	// tails holds a token for each running tail.
	tails chan struct{}
	// refusalLog spares the log while someone guesses keys.
	refusalLog *rate.Limiter

	lifetime context.Context
	stop     context.CancelFunc
}

// New returns a console, which is owed a call of Close. It does not wait for Redis.
func New(options Options) (*Console, error) {
	if options.Config == nil || options.Broker == nil || options.Metrics == nil || options.Journal == nil || options.Journal.Events == nil ||
		options.Clients == nil || options.Registry == nil || options.Draining == nil || options.Webhooks == nil || options.Stored == nil {
		return nil, errors.New("the console needs Config, Broker, Metrics, a Journal with Events, Clients, Webhooks, Registry, Draining and Stored")
	}
	if options.Log == nil {
		options.Log = zap.NewNop()
	}
	c := &Console{
		config:     options.Config,
		broker:     options.Broker,
		metrics:    options.Metrics,
		journal:    options.Journal,
		log:        options.Log,
		clients:    options.Clients,
		registry:   options.Registry,
		draining:   options.Draining,
		stored:     options.Stored,
		events:     options.Journal.Events,
		recorder:   newRecorder(),
		routes:     http.NewServeMux(),
		started:    time.Now(),
		tails:      make(chan struct{}, maxTails),
		refusalLog: rate.NewLimiter(1, 20),
	}
	if err := errors.Join(c.routeFiles(), c.routeProtocols()); err != nil {
		return nil, fmt.Errorf("reading the console's pages: %w", err)
	}
	c.routeAPI()
	c.lifetime, c.stop = context.WithCancel(context.Background())
	c.cluster = newCluster(c.broker, c.log, c.report)
	clientsSubject.answerWith(c.cluster, c.describeClients)
	membersSubject.answerWith(c.cluster, c.findMembers)
	closesSubject.answerWith(c.cluster, c.events.closes.find)
	chartsSubject.answerWith(c.cluster, c.recorder.read)
	followSubject.answerWith(c.cluster, c.answerFollow)
	c.routeWebhooks(options.Webhooks)
	c.recording.Go(c.keepRecords)
	if c.config().Redis != nil {
		c.cluster.join(c.lifetime)
	}
	return c, nil
}

// Close ends the tails and the link to the other nodes. Call it before closing the broker.
func (c *Console) Close() {
	c.events.followers.close()
	c.cluster.sayStopped()
	c.stop()
	c.recording.Wait()
	c.cluster.linking.Wait()
}

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", contentSecurityPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	if err := checkSite(c.config().Admin, r); err != nil {
		writeError(w, err)
		return
	}
	c.routes.ServeHTTP(w, r)
}

func (c *Console) routeAPI() {
	c.routes.Handle("POST /api/session", c.guarded(answer(c.openSession)))
	c.routes.Handle("GET /api/nodes", c.guarded(answer(c.listNodes)))
	c.routes.Handle("GET /api/refusals", c.guarded(answer(c.listRefusals)))
	c.routes.Handle("GET /api/webhooks", c.guarded(answer(c.listWebhooks)))
	c.routes.Handle("GET /api/hubs", c.guarded(answer(c.listHubs)))
	c.routes.Handle("GET /api/topics", c.guarded(answer(c.listTopics)))
	c.routes.Handle("GET /api/members", c.guarded(answer(c.listMembers)))
	c.routes.Handle("GET /api/users", c.guarded(answer(c.listUsers)))
	c.routes.Handle("GET /api/connections", c.guarded(answer(c.listConnections)))
	c.routes.Handle("GET /api/closes", c.guarded(answer(c.listCloses)))
	c.routes.Handle("GET /api/charts", c.guarded(answer(c.listCharts)))
	c.routes.Handle("GET /api/history", c.guarded(answer(c.listHistory)))
	c.routes.Handle("GET /api/usage", c.guarded(answer(c.showUsage)))
	c.routes.Handle("GET /api/endpoint", c.guarded(answer(c.showEndpoint)))
	c.routes.Handle("GET /api/tail", c.guarded(c.tail))
	c.routes.Handle("POST /api/disconnect", c.guarded(answer(c.disconnect)))
	c.routes.Handle("POST /api/publish", c.guarded(answer(c.publish)))
	c.routes.Handle("POST /api/playground", c.guarded(answer(c.admitPlayground)))
	for _, spec := range protocols.All() {
		if spec.Playground != nil && spec.Playground.Authorize != nil {
			c.routes.Handle("POST /api/playground/"+spec.Name+"-auth", c.guarded(answer(c.authorizePlayground(spec))))
		}
	}
	c.routes.HandleFunc("GET /playground", c.connectPlayground)
}

func (c *Console) routeFiles() error {
	return fs.WalkDir(web, "web", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := web.ReadFile(name)
		if err != nil {
			return err
		}
		c.routeFile(name[len("web"):], content)
		return nil
	})
}

func (c *Console) routeFile(name string, content []byte) {
	route := name
	if name == "/index.html" {
		route = "/{$}"
	}
	c.routes.HandleFunc("GET "+route, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
		_, _ = w.Write(content)
	})
}
