// Package testproc runs the child processes of tests. It gives them loopback ports and
// certificates, keeps their output, and sees that none outlives the test binary.
package testproc

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Patience is how long a test waits for something that must happen. It is far more than anything
// needs, so that a busy machine fails no test.
const Patience = 60 * time.Second

// Output collects what a process writes. It is safe for concurrent use.
type Output struct {
	mutex sync.Mutex
	bytes bytes.Buffer
}

func (o *Output) Write(p []byte) (int, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.bytes.Write(p)
}

func (o *Output) String() string {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.bytes.String()
}

// Process is a running or finished child.
type Process struct {
	// Stdout and Stderr stay empty if the command had writers of its own.
	Stdout, Stderr Output

	command *exec.Cmd
	exited  chan struct{}
}

// Start runs command until it exits or t ends. A program that is not installed fails the test.
func Start(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{command: command, exited: make(chan struct{})}
	if command.Stdout == nil {
		command.Stdout = &p.Stdout
	}
	if command.Stderr == nil {
		command.Stderr = &p.Stderr
	}
	// A grandchild that holds the pipes open must not hold up Wait.
	command.WaitDelay = 5 * time.Second
	dieWithParent(command)

	started := make(chan error)
	go func() {
		// Linux ties the child to the thread that started it, so that thread has to stay.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		forking.RLock()
		err := command.Start()
		forking.RUnlock()
		started <- err
		if err == nil {
			_ = command.Wait() // ProcessState has the outcome
			close(p.exited)
		}
	}()
	if err := <-started; errors.Is(err, exec.ErrNotFound) {
		t.Fatalf("%v; `make deps` installs what the tests need", err)
	} else if err != nil {
		t.Fatalf("start %s: %v", command.Path, err)
	}
	t.Cleanup(p.Kill)
	return p
}

// PID returns the process id.
func (p *Process) PID() int { return p.command.Process.Pid }

// Signal sends a signal, unless the process has exited.
func (p *Process) Signal(signal os.Signal) { _ = p.command.Process.Signal(signal) }

// Freeze sends SIGSTOP. On Linux it returns once every thread has stopped, which can be much later.
func (p *Process) Freeze() {
	p.Signal(syscall.SIGSTOP)
	awaitStop(p.PID())
}

// Kill sends SIGKILL and returns once the process is gone.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.exited
}

// Exited reports whether the process has ended and all of its output has been collected.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait returns the exit code, which is -1 if a signal ended the process.
func (p *Process) Wait(t testing.TB) int {
	t.Helper()
	return p.WaitFor(t, Patience)
}

// WaitFor is Wait for a process that may need more time than Patience.
func (p *Process) WaitFor(t testing.TB, limit time.Duration) int {
	t.Helper()
	select {
	case <-p.exited:
	case <-time.After(limit):
		t.Fatalf("%s is still running after %v:\n%s", p.command.Path, limit, p.Output())
	}
	return p.command.ProcessState.ExitCode()
}

// Output returns standard output, then standard error.
func (p *Process) Output() string { return p.Stdout.String() + p.Stderr.String() }

// Await polls until check returns nil. It fails the test at once if the process exits first.
func (p *Process) Await(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for {
		exited := p.Exited()
		err := check()
		switch {
		case err == nil:
			return
		case exited:
			t.Fatalf("%s ended (%v): %v\n%s", p.command.Path, p.command.ProcessState, err, p.Output())
		case time.Now().After(deadline):
			t.Fatalf("%s after %v: %v\n%s", p.command.Path, Patience, err, p.Output())
		}
		time.Sleep(20 * time.Millisecond)
	}
}
