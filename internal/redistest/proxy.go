package redistest

import (
	"bytes"
	"net"
	"sync"
	"testing"
)

// Proxy forwards TCP to a target, whatever the protocol, and breaks the link on demand.
type Proxy struct {
	Addr string

	workers sync.WaitGroup

	mutex     sync.Mutex
	changed   *sync.Cond
	target    string
	cut       bool
	silent    bool
	lastWords []byte // see CutAfter
	links     map[*link]struct{}
}

type link struct {
	client, server net.Conn
	lost           bool // guarded by Proxy.mutex
}

// NewProxy starts a proxy to the address target.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{Addr: listener.Addr().String(), target: target, links: map[*link]struct{}{}}
	p.changed = sync.NewCond(&p.mutex)
	p.workers.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.workers.Go(func() { p.serve(client) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
		p.workers.Wait()
	})
	return p
}

// Cut closes every connection, and each new one until Restore.
func (p *Proxy) Cut() {
	p.change(func() {
		p.cut, p.silent = true, false
		for l := range p.links {
			l.close()
		}
	})
}

// CutAfter passes on the next request that holds text, and is a Cut before that can be answered.
func (p *Proxy) CutAfter(text string) { p.change(func() { p.lastWords = []byte(text) }) }

// Silence holds back all bytes, on new connections too, and closes nothing. Restore delivers them
// late, even those of a connection that its sender has given up.
func (p *Proxy) Silence() { p.change(func() { p.silent = true }) }

// Lose makes the present connections swallow all bytes for ever, as a firewall that has forgotten
// them would. New connections work.
func (p *Proxy) Lose() {
	p.change(func() {
		for l := range p.links {
			l.lost = true
		}
	})
}

// Redirect closes every connection, and leads new ones to another address.
func (p *Proxy) Redirect(target string) {
	p.change(func() {
		p.target = target
		for l := range p.links {
			l.close()
		}
	})
}

// Restore undoes Cut and Silence.
func (p *Proxy) Restore() { p.change(func() { p.cut, p.silent = false, false }) }

func (p *Proxy) change(apply func()) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	apply()
	p.changed.Broadcast()
}

func (p *Proxy) serve(client net.Conn) {
	var target string
	p.change(func() { target = p.target })
	server, err := net.Dial("tcp", target)
	if err != nil {
		_ = client.Close()
		return
	}
	l := &link{client: client, server: server}
	p.change(func() {
		p.links[l] = struct{}{}
		if p.cut || p.target != target {
			l.close()
		}
	})
	var directions sync.WaitGroup
	directions.Go(func() { p.forward(l, server, client) })
	p.forward(l, client, server)
	directions.Wait()
	p.change(func() { delete(p.links, l) })
}

func (p *Proxy) forward(l *link, to, from net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		p.mutex.Lock()
		for p.silent {
			p.changed.Wait()
		}
		lost, last := l.lost, p.lastWords != nil && from == l.client && bytes.Contains(buffer[:n], p.lastWords)
		if last {
			p.lastWords, l.lost = nil, true
		}
		p.mutex.Unlock()
		if !lost && n > 0 {
			_, _ = to.Write(buffer[:n]) // the other direction sees a failure too
		}
		if last {
			p.Cut()
		}
		if err != nil {
			_ = from.Close()
			if !lost {
				_ = to.Close()
			}
			return
		}
	}
}

func (l *link) close() {
	_ = l.client.Close()
	_ = l.server.Close()
}
