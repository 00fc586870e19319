package testproc

import (
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"testing"
)

// These ports lie below the range from which systems pick for port 0 and for outgoing
// connections, so nothing takes one by chance while its server restarts.
const (
	firstPort = 12000
	portCount = 18000
)

// Address returns a free loopback address, which no test in any process is given until t ends.
func Address(t testing.TB) string {
	t.Helper()
	for range 1000 {
		address := net.JoinHostPort("127.0.0.1", strconv.Itoa(firstPort+rand.IntN(portCount)))
		// The UDP port of the same number serves as a lock between test binaries.
		lock, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		if !bindable(address) {
			_ = lock.Close()
			continue
		}
		t.Cleanup(func() { _ = lock.Close() })
		return address
	}
	t.Fatal("found no free loopback port")
	return ""
}

// forking keeps Start apart from bindable. A child holds every socket of its parent until it execs,
// and so would keep a port taken after its probe.
var forking sync.RWMutex

func bindable(address string) bool {
	forking.Lock()
	defer forking.Unlock()
	listener, err := net.Listen("tcp", address)
	return err == nil && listener.Close() == nil
}

// Port returns the port of a host:port address.
func Port(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

// Listening returns nil if address accepts a connection.
func Listening(address string) error {
	connection, err := net.DialTimeout("tcp", address, Patience)
	if err != nil {
		return err
	}
	return connection.Close()
}
