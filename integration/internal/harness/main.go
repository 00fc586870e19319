// Package harness runs the built binary for black-box tests, and speaks to it as clients do. It
// imports none of the product, so that a mistake there cannot cancel itself out here.
//
// A package that uses it has
//
//	func TestMain(m *testing.M) { harness.Main(m) }
//
// Whatever takes a testing.TB fails that test on an error, so call it on the test's goroutine.
// The functions named Try return the error instead.
package harness

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"manifold/internal/testproc"
)

// Patience is how long the harness waits for something that must happen.
const Patience = testproc.Patience

// run holds what lasts until all of a package's tests have ended.
var run struct {
	sync.Mutex
	directory string
	cleanups  []func()
	failed    bool
}

// Main runs a package's tests, then stops and checks what they shared.
func Main(m *testing.M) {
	directory, err := os.MkdirTemp("", "manifold-test-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	run.directory = directory
	code := m.Run()
	run.failed = code != 0
	for _, cleanup := range slices.Backward(run.cleanups) {
		cleanup()
	}
	_ = os.RemoveAll(directory)
	if run.failed {
		os.Exit(max(code, 1))
	}
}

// PackageScope returns a testing.TB for starting something that outlives t and ends in Main.
func PackageScope(t testing.TB) testing.TB { return packageScope{t} }

type packageScope struct{ testing.TB }

func (packageScope) Cleanup(cleanup func()) {
	run.Lock()
	defer run.Unlock()
	run.cleanups = append(run.cleanups, cleanup)
}

func (s packageScope) TempDir() string {
	if run.directory == "" {
		s.Fatal("this package's TestMain must call harness.Main")
	}
	directory, err := os.MkdirTemp(run.directory, "")
	if err != nil {
		s.Fatal(err)
	}
	return directory
}

func (packageScope) Logf(format string, arguments ...any) {
	fmt.Fprintf(os.Stderr, format+"\n", arguments...)
}

func (s packageScope) Errorf(format string, arguments ...any) {
	s.Logf("FAIL: "+format, arguments...)
	run.Lock()
	defer run.Unlock()
	run.failed = true
}

func (packageScope) Failed() bool {
	run.Lock()
	defer run.Unlock()
	return run.failed
}

// Eventually polls until check returns nil, and fails with its last error after Patience.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", Patience, err)
		}
		time.Sleep(pause)
	}
}

// Until polls until condition holds. What names the condition in a failure.
func Until(t testing.TB, what string, condition func() bool) {
	t.Helper()
	Eventually(t, func() error {
		if !condition() {
			return fmt.Errorf("still waiting for %s", what)
		}
		return nil
	})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
