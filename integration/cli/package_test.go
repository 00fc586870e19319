package cli_test

import (
	"crypto/sha256"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"manifold/integration/internal/harness"
)

// buildLimit allows for an empty build cache on a busy machine.
const buildLimit = 8 * time.Minute

// build runs a tool with the developer's own Go settings.
func build(t *testing.T, directory string, variables []string, program string, arguments ...string) {
	t.Helper()
	command := exec.Command(program, arguments...)
	command.Dir, command.Env = directory, append(os.Environ(), variables...)
	if process := harness.Spawn(t, command); process.WaitFor(t, buildLimit) != 0 {
		t.Fatalf("%s failed:\n%s", program, process.Output())
	}
}

// roundTrip runs a binary far from the checkout, so it must carry all that it needs.
func roundTrip(t *testing.T, binary string) *terminal {
	t.Helper()
	term := newTerminalFor(t, binary)
	term.serve()
	client := term.demo().Pusher()
	client.Subscribe("news")
	term.succeed("publish", "demo", "news", "hello")
	client.Pick("event", "message", "data", "hello")
	expectText(t, harness.At(t, term.admin).Get(t, "/").Body, "<title>")
	expectText(t, term.succeed("init"), "Wrote manifold.yaml")
	return term
}

// The two builds run in turn and with the same flags, so that the second compiles nothing.
func TestPackagesServeOutsideTheCheckout(t *testing.T) {
	t.Parallel()
	t.Run("make dist", func(t *testing.T) {
		dist, name := t.TempDir(), "manifold-v9.8.7-"+runtime.GOOS+"-"+runtime.GOARCH
		build(t, harness.Root(), nil, "make", "dist", "VERSION=v9.8.7", "DIST="+dist, "TARGETS="+runtime.GOOS+"/"+runtime.GOARCH)
		binary := filepath.Join(dist, name)
		expectText(t, read(t, filepath.Join(dist, "SHA256SUMS")), fmt.Sprintf("%x  %s\n", sha256.Sum256([]byte(read(t, binary))), name))
		if runtime.GOOS == "linux" {
			file, err := elf.Open(binary)
			must(t, err)
			defer file.Close()
			if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
				t.Error("the binary is linked dynamically")
			}
		}
		expectText(t, roundTrip(t, binary).succeed("version"), "manifold v9.8.7 (")
	})
	t.Run("go install", func(t *testing.T) {
		clone, bin := t.TempDir(), t.TempDir()
		build(t, clone, nil, "git", "clone", "--quiet", "--depth=1", "file://"+harness.Root(), ".")
		build(t, clone, []string{"GOBIN=" + bin, "CGO_ENABLED=0"}, "go", "install", "-trimpath", "-buildvcs=true", "./cmd/manifold")
		must(t, os.RemoveAll(clone))
		expectText(t, roundTrip(t, filepath.Join(bin, "manifold")).succeed("version"), "manifold v")
	})
}
