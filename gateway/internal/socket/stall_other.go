//go:build !linux

package socket

import "net"

// unsentBytes cannot tell, so only a write that returns counts as progress.
func unsentBytes(net.Conn) int { return 0 }
