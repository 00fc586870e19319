// Package cli_test runs the commands, the packages and the manual's recipes as an operator would.
package cli_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
	"manifold/internal/testproc"
)

func TestMain(m *testing.M) { harness.Main(m) }

const developmentKey = "manifold-development-key-not-a-secret"

// terminal is an empty directory, with manifold on the PATH and addresses of its own.
type terminal struct {
	t              *testing.T
	binary         string
	directory      string
	address, admin string
	variables      []string
}

func newTerminal(t *testing.T, variables ...string) *terminal {
	return newTerminalFor(t, harness.Binary(t), variables...)
}

func newTerminalFor(t *testing.T, binary string, variables ...string) *terminal {
	t.Helper()
	term := &terminal{t: t, binary: binary, directory: t.TempDir(), address: testproc.Address(t), admin: testproc.Address(t)}
	path := t.TempDir()
	must(t, os.Symlink(binary, filepath.Join(path, "manifold")))
	term.variables = append([]string{
		"MANIFOLD_LISTEN=" + term.address,
		"MANIFOLD_ADMIN_LISTEN=" + term.admin,
		"PATH=" + path + string(os.PathListSeparator) + os.Getenv("PATH"),
	}, variables...)
	return term
}

// beside returns a terminal whose commands use a node's configuration.
func beside(t *testing.T, node *harness.Node) *terminal {
	return newTerminal(t, "MANIFOLD_CONFIG="+node.ConfigFile, "MANIFOLD_LISTEN="+node.Addr, "MANIFOLD_ADMIN_LISTEN="+node.AdminAddr)
}

func (term *terminal) spawn(input, program string, arguments ...string) *testproc.Process {
	term.t.Helper()
	command := exec.Command(program, arguments...)
	command.Dir, command.Env = term.directory, harness.Environment(term.variables...)
	if input != "" {
		command.Stdin = strings.NewReader(input)
	}
	return harness.Spawn(term.t, command)
}

func (term *terminal) start(arguments ...string) *testproc.Process {
	return term.spawn("", term.binary, arguments...)
}

func (term *terminal) finish(process *testproc.Process, code int) *testproc.Process {
	term.t.Helper()
	if got := process.Wait(term.t); got != code {
		term.t.Fatalf("exit code %d, want %d:\n%s", got, code, process.Output())
	}
	return process
}

// succeed returns the standard output of a command.
func (term *terminal) succeed(arguments ...string) string {
	term.t.Helper()
	return term.finish(term.start(arguments...), 0).Stdout.String()
}

// fail returns the standard error of a command, which must leave standard output empty.
func (term *terminal) fail(code int, arguments ...string) string {
	term.t.Helper()
	process := term.finish(term.start(arguments...), code)
	if output := process.Stdout.String(); output != "" {
		term.t.Errorf("%q failed but printed %q", arguments, output)
	}
	return process.Stderr.String()
}

func (term *terminal) shell(script string) string {
	term.t.Helper()
	return term.finish(term.spawn("", "sh", "-ec", script), 0).Stdout.String()
}

func (term *terminal) serve(arguments ...string) *testproc.Process {
	term.t.Helper()
	process := term.start(append([]string{"serve"}, arguments...)...)
	awaitOutput(term.t, process, "listening")
	return process
}

func (term *terminal) tail(arguments ...string) *testproc.Process {
	term.t.Helper()
	process := term.start(append([]string{"tail"}, arguments...)...)
	awaitOutput(term.t, process, "tailing the hub")
	return process
}

func (term *terminal) hub(name string) *harness.Hub {
	return harness.At(term.t, term.address).Hub(term.t, name)
}

func (term *terminal) demo() *harness.Hub {
	hub := term.hub("demo")
	hub.AccessKey, hub.AppID, hub.Key, hub.Secret = developmentKey, "demo", "demo-key", "manifold-development-secret"
	return hub
}

func (term *terminal) path(name string) string { return filepath.Join(term.directory, name) }

func (term *terminal) write(name, text string) {
	term.t.Helper()
	must(term.t, os.WriteFile(term.path(name), []byte(text), 0o600))
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

func hasOutput(process *testproc.Process, text string) error {
	if !strings.Contains(process.Output(), text) {
		return fmt.Errorf("no %q in the output", text)
	}
	return nil
}

func awaitOutput(t *testing.T, process *testproc.Process, text string) {
	t.Helper()
	process.Await(t, func() error { return hasOutput(process, text) })
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func expectNoText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q must not be in:\n%s", part, text)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
