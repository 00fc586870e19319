//go:build !linux

package host

import (
	"errors"
	"os/exec"
	"runtime"
	"time"
)

var errNotLinux = errors.New("pinning servers to cores needs Linux; `manifold-bench run` works anywhere")

// Cores fails on this system.
func Cores() ([]int, error) { return nil, errNotLinux }

// Pin fails on this system.
func Pin(int) error { return errNotLinux }

func startOn([]int, *exec.Cmd) error { return errNotLinux }

// CPU fails on this system.
func (p *Process) CPU() (time.Duration, error) { return 0, errNotLinux }

// Resident fails on this system.
func (p *Process) Resident() (int64, error) { return 0, errNotLinux }

// Describe names the machine.
func Describe() string { return runtime.GOOS + " on " + runtime.GOARCH }
