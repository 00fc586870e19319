package harness

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"go.yaml.in/yaml/v3"

	"manifold/internal/redistest"
	"manifold/internal/testproc"
)

// Node is one `manifold serve`. It keeps its addresses, and adds to its log, across restarts.
type Node struct {
	Endpoint
	AdminAddr  string
	ConfigFile string
	Version    Version
	// Link lies between the node and Redis, with Options.Links.
	Link *redistest.Proxy

	cluster  *Cluster
	redisURL string
	log      testproc.Output

	mutex   sync.Mutex
	config  document
	secrets []string
	process *testproc.Process
	ended   bool // by the test
}

func newNode(t testing.TB, c *Cluster, certificate *testproc.Certificate, version Version) *Node {
	t.Helper()
	n := &Node{
		AdminAddr:  testproc.Address(t),
		ConfigFile: filepath.Join(t.TempDir(), "manifold.yaml"),
		Version:    version,
		cluster:    c,
		redisURL:   c.options.RedisURL,
	}
	n.Endpoint = newEndpoint(t, testproc.Address(t), certificate, n)
	if c.Redis != nil {
		n.redisURL = c.Redis.URL()
	}
	if c.options.Links {
		n.Link = redistest.NewProxy(t, c.Redis.Addr)
		n.redisURL = c.Redis.URLVia(n.Link.Addr)
	}
	n.WriteConfig(t, c.options.Config)
	t.Cleanup(func() { n.checkLog(t) })
	n.launch(t)
	return n
}

// WriteConfig replaces the node's file with text, completed like Options.Config.
func (n *Node) WriteConfig(t testing.TB, text string) {
	t.Helper()
	config := n.configure(t, text)
	data, err := yaml.Marshal(config.Node)
	must(t, err)
	must(t, os.WriteFile(n.ConfigFile, data, 0o600))
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.config = config
	n.secrets = append(n.secrets, secretsOf(config)...)
}

// Reload is WriteConfig and SIGHUP. It does not wait for the effect.
func (n *Node) Reload(t testing.TB, text string) {
	t.Helper()
	n.WriteConfig(t, text)
	n.Signal(syscall.SIGHUP)
}

func (n *Node) launch(t testing.TB) {
	t.Helper()
	arguments := []string{n.Version.Binary(t), "serve", "--config", n.ConfigFile}
	if limit := n.cluster.options.MaxFiles; limit > 0 {
		arguments = append([]string{"sh", "-c", `ulimit -n "$0" && exec "$@"`, strconv.Itoa(limit)}, arguments...)
	}
	command := exec.Command(arguments[0], arguments[1:]...)
	command.Dir, command.Env = filepath.Dir(n.ConfigFile), Environment(n.cluster.options.Env...)
	command.Stdout, command.Stderr = &n.log, &n.log
	process := testproc.Start(t, command)
	n.mutex.Lock()
	n.process, n.ended = process, false
	n.mutex.Unlock()
	t.Cleanup(func() {
		n.mutex.Lock()
		defer n.mutex.Unlock()
		if n.process == process && !n.ended && process.Exited() {
			t.Errorf("node %s exited by itself", n.Addr)
		}
	})
}

// Process returns the node's present process. Its output is in Logs.
func (n *Node) Process() *testproc.Process {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return n.process
}

// Ready returns nil if /readyz answers 200.
func (n *Node) Ready() error {
	response, err := n.Try(n.Request(http.MethodGet, "/readyz", "", ""))
	if err == nil && response.Status != http.StatusOK {
		return fmt.Errorf("/readyz of %s: %v", n.Addr, response)
	}
	return err
}

// AwaitReady waits until /readyz answers 200.
func (n *Node) AwaitReady(t testing.TB) {
	t.Helper()
	n.Process().Await(t, n.Ready)
}

// Signal sends the node a signal.
func (n *Node) Signal(signal syscall.Signal) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.ended = n.ended || signal == syscall.SIGKILL || signal == syscall.SIGTERM || signal == syscall.SIGINT
	n.process.Signal(signal)
}

// Kill is `kill -9`. It returns once the process is gone.
func (n *Node) Kill() {
	n.Signal(syscall.SIGKILL)
	n.Process().Kill()
}

// Freeze stops the node's process, until Resume.
func (n *Node) Freeze() { n.Process().Freeze() }

// Resume sends SIGCONT.
func (n *Node) Resume() { n.Signal(syscall.SIGCONT) }

// Terminate sends SIGTERM, and does not wait.
func (n *Node) Terminate() { n.Signal(syscall.SIGTERM) }

// Wait returns the exit code.
func (n *Node) Wait(t testing.TB) int {
	t.Helper()
	return n.Process().Wait(t)
}

// Restart kills the node if it runs, starts it again for the rest of t, and waits until it is ready.
func (n *Node) Restart(t testing.TB) {
	t.Helper()
	n.Relaunch(t)
	n.AwaitReady(t)
}

// Relaunch is Restart for a node that may not become ready. It returns before the node listens.
func (n *Node) Relaunch(t testing.TB) {
	t.Helper()
	n.Kill()
	n.launch(t)
}
