package gateway

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"time"
)

func TestCloseEndsTheConnectionsOfBothHTTPLibraries(t *testing.T) {
	g := newGateway(t, handBuilt(), Options{})
	stopped := start(t.Context(), t, g)
	const (
		head = "POST /publish/chat/news.today HTTP/1.1\r\nHost: here\r\nAuthorization: Bearer " + accessKey +
			"\r\nContent-Type: text/plain\r\nContent-Length: 5\r\n"
		publish = head + "\r\nhello"
	)
	// Each client gets one reply, and may then send more. No body that is begun is ever finished.
	clients := []struct {
		name, request string
		status        int
		then          string
		replies       *bufio.Reader
	}{
		{name: "idle in fasthttp", request: publish, status: http.StatusAccepted},
		{name: "stuck in fasthttp", request: publish, status: http.StatusAccepted, then: head + "\r\nhe"},
		{name: "idle in net/http", request: "GET /healthz HTTP/1.1\r\nHost: here\r\n\r\n", status: http.StatusOK},
		{name: "stuck in net/http", request: head + "Expect: 100-continue\r\n\r\n", status: http.StatusContinue},
	}
	for i, c := range clients {
		conn, err := net.Dial("tcp", g.Addr())
		must(t, err)
		defer conn.Close()
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		clients[i].replies = bufio.NewReader(conn)
		_, err = io.WriteString(conn, c.request)
		must(t, err)
		reply, err := http.ReadResponse(clients[i].replies, nil)
		must(t, err)
		must(t, reply.Body.Close())
		if reply.StatusCode != c.status {
			t.Fatalf("the client that is to be %s got %s", c.name, reply.Status)
		}
		_, err = io.WriteString(conn, c.then)
		must(t, err)
	}

	must(t, g.Close())
	must(t, <-stopped)
	for _, c := range clients {
		if _, err := io.ReadAll(c.replies); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the connection that was %s outlived the gateway", c.name)
		}
	}
}
