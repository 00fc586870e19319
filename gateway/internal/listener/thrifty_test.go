package listener

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

func dialThrifty(t *testing.T, headerTimeout time.Duration, handler http.HandlerFunc) net.Conn {
	server := httptest.NewUnstartedServer(handler)
	server.Listener = Thrifty(server.Listener)
	server.Config.ReadHeaderTimeout = headerTimeout
	server.Start()
	t.Cleanup(server.Close)
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	return conn
}

// Every other handler outlasts the delay, so that the probe takes the first byte of the next request.
func TestPipelinedRequestsStayWhole(t *testing.T) {
	entered := make(chan struct{}, 1)
	conn := dialThrifty(t, time.Minute, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if entered <- struct{}{}; body[0]%2 == 0 {
			time.Sleep(2 * probeDelay)
		}
		_, _ = fmt.Fprintf(w, "%s %s", r.Method, body)
	})
	for i := range 10 {
		_, _ = fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 1\r\n\r\n%d", i)
		<-entered
	}
	replies := bufio.NewReader(conn)
	for i := range 10 {
		reply, err := http.ReadResponse(replies, nil)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(reply.Body)
		if _ = reply.Body.Close(); string(body) != fmt.Sprint("POST ", i) {
			t.Fatalf("reply %d is %q", i, body)
		}
	}
}

func TestHandlerStillLearnsThatItsClientHasGone(t *testing.T) {
	learnt := make(chan bool)
	conn := dialThrifty(t, time.Minute, func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-r.Context().Done():
			learnt <- true
		case <-time.After(20 * time.Second):
			learnt <- false
		}
	})
	_, _ = io.WriteString(conn, "GET / HTTP/1.1\r\nHost: x\r\n\r\n")
	if _ = conn.Close(); !<-learnt {
		t.Fatal("the request's context did not end")
	}
}

func TestTrickledHeadersStillTimeOut(t *testing.T) {
	conn := dialThrifty(t, 4*time.Second, func(http.ResponseWriter, *http.Request) {})
	_, _ = io.WriteString(conn, "GET / HTTP/1.1\r\nHost: x\r\n\r\nGET / HTTP/1.1\r\nHo")
	if replies, err := io.ReadAll(conn); err != nil || !strings.HasPrefix(string(replies), "HTTP/1.1 200") {
		t.Fatalf("got %q, %v; want one reply and then the end", replies, err)
	}
}
