// Package cluster runs what docker-compose.yml runs, as local processes and from the same files:
// HAProxy, two nodes, Redis and the example backend.
package cluster

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	"manifold/integration/internal/harness"
	"manifold/internal/redistest"
	"manifold/internal/testproc"
)

const (
	pusherSecret  = "the-clusters-pusher-secret"
	redisPassword = "theclustersredispassword"
)

func TestMain(m *testing.M) { harness.Main(m) }

type stack struct {
	proxy   string
	nodes   []string
	haproxy *testproc.Process
	backend *harness.RunningScript
	gateway []*testproc.Process
}

var (
	startOnce sync.Once
	running   *stack
)

func shared(t *testing.T) *stack {
	t.Helper()
	startOnce.Do(func() { running = start(harness.PackageScope(t)) })
	if running == nil {
		t.Fatal("the cluster did not start; the first test to fail says why")
	}
	return running
}

func start(t testing.TB) *stack {
	s := &stack{proxy: testproc.Address(t), nodes: []string{testproc.Address(t), testproc.Address(t)}}
	backend, publicURL := testproc.Address(t), "http://"+s.proxy
	redis := redistest.Start(t, redistest.Options{Password: redisPassword})

	s.backend = harness.StartScript(t, harness.Script{
		File: harness.Root("examples", "backend", "server.js"),
		Env: environment(t, "backend", map[string]string{
			"HOST": "127.0.0.1", "PORT": testproc.Port(backend), "PUBLIC_URL": publicURL, "ACCESS_KEY": harness.AccessKey,
		}),
	})
	for i, service := range []string{"node1", "node2"} {
		command := harness.Command(t, "serve", "--config", harness.Root("deploy", "manifold.yaml"))
		command.Env = harness.Environment(environment(t, service, map[string]string{
			"NODE_LISTEN": s.nodes[i], "ADMIN_LISTEN": testproc.Address(t), "PUBLIC_URL": publicURL, "BACKEND_URL": "http://" + backend,
			"REDIS_URL": redis.URL(), "ACCESS_KEY": harness.AccessKey, "PUSHER_SECRET": pusherSecret,
		})...)
		s.gateway = append(s.gateway, harness.Spawn(t, command))
	}
	s.backend.AwaitLine("listening")
	for i, address := range s.nodes {
		node := harness.At(t, address)
		s.gateway[i].Await(t, func() error { return ready(node) })
	}
	// With several threads, HAProxy drops a line of its log while another thread is writing one.
	s.haproxy = harness.StartHAProxy(t, "global\n  nbthread 1\n"+read(t, "deploy/haproxy.cfg"), s.proxy, environment(t, "haproxy", map[string]string{
		"PROXY_LISTEN": s.proxy, "NODE_1": s.nodes[0], "NODE_2": s.nodes[1], "RESOLVER": silentResolver(t),
	})...)
	return s
}

// hub returns the hub of deploy/manifold.yaml, as reached through HAProxy.
func (s *stack) hub(t *testing.T) *harness.Hub {
	hub := harness.At(t, s.proxy).Hub(t, "chat")
	hub.AppID, hub.Key, hub.Secret = "1", "chat-key", pusherSecret
	return hub
}

// printed returns the events of a type that the backend has printed for a protocol.
func (s *stack) printed(eventType, protocol string) []gjson.Result {
	var events []gjson.Result
	for line := range strings.Lines(s.backend.Stdout.String()) {
		if event := gjson.Parse(line); event.Get("type").Str == "azure.webpubsub."+eventType && event.Get("protocol").Str == protocol {
			events = append(events, event)
		}
	}
	return events
}

func read(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(harness.Root(path))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

type service struct {
	Environment map[string]string
	Volumes     []string
}

func services(t testing.TB) map[string]service {
	t.Helper()
	var compose struct{ Services map[string]service }
	if err := yaml.Unmarshal([]byte(read(t, "docker-compose.yml")), &compose); err != nil {
		t.Fatal(err)
	}
	return compose.Services
}

// environment insists that a process gets exactly the variables that docker-compose.yml gives its
// service, so that what works here is not missing there.
func environment(t testing.TB, service string, values map[string]string) []string {
	t.Helper()
	names := slices.Sorted(maps.Keys(services(t)[service].Environment))
	if want := slices.Sorted(maps.Keys(values)); !slices.Equal(names, want) {
		t.Fatalf("docker-compose.yml gives %s the variables %v, want %v", service, names, want)
	}
	for i, name := range names {
		names[i] = name + "=" + values[name]
	}
	return names
}

func TestComposeMountsTheFilesThatAreTestedHere(t *testing.T) {
	configPath := regexp.MustCompile(`"--config", "([^"]+)"`).FindStringSubmatch(read(t, "Dockerfile"))[1]
	for name, want := range map[string]string{
		"node1":   "./deploy/manifold.yaml:" + configPath + ":ro",
		"node2":   "./deploy/manifold.yaml:" + configPath + ":ro",
		"haproxy": "./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro",
	} {
		if got := services(t)[name].Volumes; !slices.Contains(got, want) {
			t.Errorf("%s mounts %v, want %s", name, got, want)
		}
	}
	tested := gjson.Get(read(t, "package.json"), "devDependencies").Map()
	for name, version := range gjson.Get(read(t, "examples/backend/package.json"), "dependencies").Map() {
		if version.Str != tested[name].Str {
			t.Errorf("the backend's image installs %s %s, but the tests run %s", name, version.Str, tested[name].Str)
		}
	}
}

func ready(endpoint harness.Endpoint) error {
	response, err := endpoint.Try(endpoint.Request(http.MethodGet, "/readyz", "", ""))
	if err == nil && response.Status != http.StatusOK {
		return fmt.Errorf("/readyz answers %v", response)
	}
	return err
}

// silentResolver stands in for Docker's DNS server. The nodes have IP addresses, so it is asked nothing.
func silentResolver(t testing.TB) string {
	listener, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener.LocalAddr().String()
}
