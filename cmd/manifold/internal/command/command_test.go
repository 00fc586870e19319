package command

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
	"go.uber.org/goleak"

	"manifold/internal/testproc"
)

// These tests check that a command ends what it starts. What the commands do is tested in integration/cli.

const (
	patience = 30 * time.Second
	// childVariable makes the test binary run its arguments as a command.
	childVariable = "COMMAND_TEST_CHILD"
)

func TestMain(m *testing.M) {
	if os.Getenv(childVariable) == "" {
		goleak.VerifyTestMain(m)
	} else if err := run(context.Background(), os.Args[1:]...); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, arguments ...string) error {
	var commands struct {
		Serve   Serve   `cmd:""`
		Check   Check   `cmd:""`
		Publish Publish `cmd:""`
		History History `cmd:""`
		Tail    Tail    `cmd:""`
		Hubs    Hubs    `cmd:""`
	}
	chosen, err := kong.Must(&commands, kong.Bind(NewBuild("test"))).Parse(arguments)
	if err != nil {
		return err
	}
	chosen.BindTo(ctx, (*context.Context)(nil))
	return chosen.Run()
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// configure sets the configuration of the test's commands, and returns its address for clients.
func configure(t *testing.T) string {
	t.Helper()
	address := testproc.Address(t)
	t.Setenv("MANIFOLD_CONFIG", write(t, "manifold.yaml", fmt.Sprintf(`
listen: %q
admin: {listen: %q}
data_dir: %q
access_keys: [a-key-of-at-least-thirty-two-bytes]
hubs: {chat: {azure: {}, history: [{match: news, size: 10, ttl: 1h}]}}
`, address, testproc.Address(t), t.TempDir())))
	return address
}

func eventually(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func TestServeLeavesNoGoroutine(t *testing.T) {
	address, before := configure(t), goleak.IgnoreCurrent()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	stopped := make(chan error, 1)
	go func() { stopped <- run(ctx, "serve") }()
	eventually(t, func() error { return testproc.Listening(address) })
	stop()
	if err := <-stopped; err != nil {
		t.Fatal(err)
	}
	eventually(t, func() error { return goleak.Find(before) })
}

func TestCommandsThatCallAGatewayLeaveNoGoroutine(t *testing.T) {
	configure(t)
	// The gateway has a process of its own, and runs on, as its end would close what a command has left open.
	serve := exec.Command(os.Args[0], "serve")
	serve.Env = append(os.Environ(), childVariable+"=1")
	gateway := testproc.Start(t, serve)
	gateway.Await(t, func() error {
		if !strings.Contains(gateway.Output(), "listening") {
			return errors.New("the gateway does not listen")
		}
		return nil
	})
	before := goleak.IgnoreCurrent()

	backup := filepath.Join(t.TempDir(), "hubs.json")
	for _, arguments := range [][]string{
		{"hubs", "put", "shop", write(t, "shop.yaml", "azure: {}")},
		{"hubs", "list"},
		{"hubs", "get", "shop"},
		{"hubs", "backup", backup},
		{"hubs", "delete", "shop"},
		{"hubs", "restore", backup},
		{"publish", "shop", "news", "hello"}, // It also looks up the hub, which the file lacks.
		{"history", "chat", "news"},
		{"check", "--connect", "--quiet"},
	} {
		if err := run(t.Context(), arguments...); err != nil {
			t.Fatalf("%q: %v", arguments, err)
		}
		eventually(t, func() error { return goleak.Find(before) })
	}

	tailed := make(chan error, 1)
	go func() { tailed <- run(t.Context(), "tail", "chat", "--count", "1") }()
	eventually(t, func() error {
		if len(tailed) > 0 {
			return nil
		}
		return errors.Join(errors.New("the tail has not ended"), run(t.Context(), "publish", "chat", "news", "hello"))
	})
	if err := <-tailed; err != nil {
		t.Fatal(err)
	}
	eventually(t, func() error { return goleak.Find(before) })
}
