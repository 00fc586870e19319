package shortcut

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// headBytes is the most that a request's first read takes. net/http's own first read takes as much.
	headBytes       = 4096
	maxRequestBytes = 16 << 10
)

var heads = sync.Pool{New: func() any { return new([headBytes]byte) }}

// The phases of a connection.
const (
	idle int32 = iota
	busy
	closing
)

// conn is what fasthttp reads and writes. It keeps the bytes of the request under way, in case net/http is to have them.
type conn struct {
	net.Conn
	listener *Listener
	phase    atomic.Int32

	// The rest belongs to the connection's goroutine. fasthttp has had the first given bytes of request.
	request []byte
	given   int
	began   time.Time
	// answered says that the next read is for another request, and leaving that this one is for net/http.
	answered, leaving bool
	exchange          *exchange
}

// serve returns the connection that net/http is to go on with, or nil if it is over.
func (c *conn) serve() net.Conn {
	server := c.listener.general
	defer func() {
		if failure := recover(); failure != nil {
			server.ErrorLog.Printf("panic serving %v: %v\n%s", c.RemoteAddr(), failure, debug.Stack())
		}
	}()
	buffer, _ := heads.Get().(*[headBytes]byte)
	defer heads.Put(buffer)
	c.request, c.began = buffer[:0], time.Now()

	if c.readHead(c.began.Add(server.ReadHeaderTimeout)) {
		c.exchange = newExchange(c)
		_ = c.listener.fast.ServeConn(c) // Its errors are the client's, which net/http does not log either.
	}
	if !c.leaving {
		return nil
	}
	return c.listener.options.Unread(c.Conn, bytes.Clone(c.request), c.began)
}

// readHead reads the first bytes of a request, and reports whether they may be those of a plain one.
func (c *conn) readHead(deadline time.Time) bool {
	// Some clients end a body with a line end that they have not counted.
	for stray := c.exchange != nil; ; stray = false {
		if len(c.request) == 0 {
			_ = c.SetReadDeadline(deadline) // If this fails, so does the read.
			count, _ := c.Conn.Read(c.request[:headBytes])
			c.request = c.request[:count]
		}
		rest, found := bytes.CutPrefix(c.request, []byte("\r\n"))
		if !stray || !found {
			break
		}
		c.request = append(c.request[:0], rest...)
	}
	if len(c.request) == 0 || !c.phase.CompareAndSwap(idle, busy) {
		return false
	}
	target, isPost := bytes.CutPrefix(c.request, []byte("POST "))
	c.leaving = !isPost || !c.listener.options.Takes(target) || !bytes.Contains(target, []byte("\r\n\r\n"))
	return !c.leaving
}

// nextRequest waits for one, after a reply.
func (c *conn) nextRequest() bool {
	server := c.listener.general
	if !c.phase.CompareAndSwap(busy, idle) {
		return false
	}
	// The reply has only just gone out. On a busy node the next request arrives while other goroutines run,
	// so yielding saves a read that would find nothing.
	runtime.Gosched()
	c.request, c.given, c.answered = append(c.request[:0], c.exchange.context.early()...), 0, false
	plain := c.readHead(c.began.Add(server.IdleTimeout))
	c.began = time.Now()
	if plain { // Otherwise the connection is over, or net/http gets it and reports its states.
		server.ConnState(c.Conn, http.StateActive)
	}
	return plain
}

// Read implements net.Conn for fasthttp.
func (c *conn) Read(buffer []byte) (int, error) {
	if c.leaving || c.answered && !c.nextRequest() {
		return 0, io.EOF
	}
	if c.given < len(c.request) {
		count := copy(buffer, c.request[c.given:])
		c.given += count
		return count, nil
	}
	if c.given > maxRequestBytes {
		c.leave()
		return 0, io.EOF
	}
	_ = c.SetReadDeadline(c.began.Add(c.listener.general.ReadTimeout))
	count, err := c.Conn.Read(buffer)
	c.request, c.given = append(c.request, buffer[:count]...), c.given+count
	if err != nil {
		c.leave() // net/http tells the client what went wrong.
	}
	return count, err
}

// leave gives the request under way to net/http. Whatever fasthttp would say to it is dropped.
func (c *conn) leave() { c.leaving = c.leaving || len(c.request) > 0 && !c.answered }

// Write implements net.Conn for fasthttp.
func (c *conn) Write(part []byte) (int, error) {
	if c.leaving || !c.answered {
		return 0, io.ErrClosedPipe
	}
	if _, err := c.Conn.Write(c.exchange.reply.withDate(part, c.began)); err != nil {
		return 0, err
	}
	return len(part), nil
}

// Close leaves the closing to the listener, as net/http may be about to get the connection.
func (*conn) Close() error { return nil }
