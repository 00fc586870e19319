package listener

import (
	"net"
	"os"
	"runtime"
	"sync"
	"time"
)

// probeDelay is how much later than otherwise a handler learns that its client has gone.
const probeDelay = 20 * time.Millisecond

// Thrifty spares net/http most of what it asks of a connection besides reading a request and writing
// the reply: two reads that find nothing, and six changes of the deadline that no read is waiting under.
// Those are a seventh of the cost of a publish.
func Thrifty(plain net.Listener) net.Listener { return thriftyListener{plain} }

type thriftyListener struct{ net.Listener }

func (l thriftyListener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if tcp, ok := accepted.(*net.TCPConn); ok {
		return &thriftyConn{TCPConn: tcp, changed: make(chan struct{}, 1)}, nil
	}
	return accepted, err
}

type thriftyConn struct {
	*net.TCPConn
	changed chan struct{} // tells a delayed probe of a new deadline
	// These belong to whoever is reading.
	delay  *time.Timer
	probed bool

	mu sync.Mutex
	// deadline reaches the socket only when that is read.
	deadline         time.Time
	delayed, reading bool
}

// NetConn returns the plain connection, for whoever takes it over from net/http and sets its own deadline.
func (c *thriftyConn) NetConn() net.Conn { return c.TCPConn }

func (c *thriftyConn) Read(buffer []byte) (int, error) {
	// While a handler runs, net/http waits for one byte to see whether the client hangs up.
	if probing := len(buffer) == 1; probing && c.calledOff() {
		c.probed = true
		return 0, os.ErrDeadlineExceeded
	} else if !probing && c.probed {
		// The reply has only just gone out. On a busy node the next request is there after a turn in the queue.
		c.probed = false
		runtime.Gosched()
	}

	c.mu.Lock()
	c.reading = true
	_ = c.TCPConn.SetReadDeadline(c.deadline) // If this fails, so does the read.
	c.mu.Unlock()
	count, err := c.TCPConn.Read(buffer)
	c.mu.Lock()
	c.reading = false
	c.mu.Unlock()
	return count, err
}

// calledOff delays a probe, and reports whether its deadline has passed. Most handlers are done by then.
func (c *thriftyConn) calledOff() bool {
	passed := func(delayed bool) bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.delayed = delayed
		return !c.deadline.IsZero() && time.Until(c.deadline) <= 0
	}
	if !passed(true) {
		if c.delay == nil {
			c.delay = time.NewTimer(probeDelay)
		} else {
			c.delay.Reset(probeDelay)
		}
		select {
		case <-c.changed:
			c.delay.Stop()
		case <-c.delay.C:
		}
	}
	return passed(false)
}

func (c *thriftyConn) SetReadDeadline(deadline time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.deadline = deadline; c.reading {
		return c.TCPConn.SetReadDeadline(deadline)
	}
	if c.delayed {
		select {
		case c.changed <- struct{}{}:
		default:
		}
	}
	return nil
}

func (c *thriftyConn) SetDeadline(deadline time.Time) error {
	_ = c.SetReadDeadline(deadline)
	return c.TCPConn.SetDeadline(deadline)
}
