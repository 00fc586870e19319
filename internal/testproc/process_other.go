//go:build !linux

package testproc

import "os/exec"

// Only Linux can do this. Elsewhere a child survives a test binary that crashes or is killed.
func dieWithParent(*exec.Cmd) {}

func awaitStop(int) {}
