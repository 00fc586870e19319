package shortcut

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"manifold/gateway/internal/listener"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 30 * time.Second

// echo describes the request, and names in a header the library that served it.
func echo(w http.ResponseWriter, r *http.Request) {
	served := "fasthttp"
	if _, ok := w.(http.Hijacker); ok {
		served = "net/http"
	}
	body, err := io.ReadAll(r.Body)
	w.Header().Set("Served", served)
	w.Header().Set("Content-Type", "text/plain")
	w.WriteHeader(http.StatusAccepted)
	fmt.Fprintf(w, "%s %s %q %s %q %q %d %s %v", r.Method, r.RequestURI, r.URL.RawQuery, r.Host,
		r.Header["Idempotency-Key"], r.Header.Get("Content-Type"), r.ContentLength, body, err)
}

type testServer struct {
	*http.Server
	short *Listener
}

func start(t testing.TB, headerTimeout time.Duration, handler http.HandlerFunc, changes ...func(*http.Server)) testServer {
	plain, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{
		Handler: handler, ConnState: func(net.Conn, http.ConnState) {}, ErrorLog: log.New(io.Discard, "", 0),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: 2 * headerTimeout, IdleTimeout: time.Hour,
	}
	for _, change := range changes {
		change(server)
	}
	takes := func(target []byte) bool { return strings.HasPrefix(string(target), "/api/") }
	short := New(listener.Thrifty(plain), server, Options{Takes: takes, Unread: listener.Unread})
	go func() { _ = server.Serve(short) }()
	t.Cleanup(func() {
		_ = server.Close()
		short.Shutdown(t.Context())
	})
	return testServer{server, short}
}

type client struct {
	t testing.TB
	net.Conn
	reader *bufio.Reader
}

func (s testServer) dial(t testing.TB) client {
	conn, err := net.Dial("tcp", s.short.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return client{t, conn, bufio.NewReader(conn)}
}

func (c client) send(text string) {
	c.t.Helper()
	if _, err := io.WriteString(c, text); err != nil {
		c.t.Fatal(err)
	}
}

// reply returns who served the next request, and the status with the body.
func (c client) reply() (served, text string) {
	c.t.Helper()
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		c.t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusContinue {
		return c.reply()
	}
	body, _ := io.ReadAll(response.Body)
	if _, err := http.ParseTime(response.Header.Get("Date")); err != nil && response.StatusCode == http.StatusAccepted {
		c.t.Errorf("the reply has no Date: %v", err)
	}
	return response.Header.Get("Served"), fmt.Sprint(response.StatusCode, " ", response.Header.Get("Content-Type"), " ", string(body))
}

func (c client) expectClosed() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.reader); len(rest) > 0 || err != nil {
		c.t.Errorf("got %q and %v, want the connection to end", rest, err)
	}
}

func post(headers, body string) string {
	return fmt.Sprintf("POST /api/a%%2Fb/../c?x=1;2&y=%%zz HTTP/1.1\r\nHost: here\r\n%sContent-Length: %d\r\n\r\n%s", headers, len(body), body)
}

var samples = []struct{ name, served, request string }{
	{"plain", "fasthttp", post("content-type: text/plain\r\n", "hello")},
	{"empty", "fasthttp", post("", "")},
	{"a header twice", "fasthttp", post("Idempotency-Key: a\r\nidempotency-key: b\r\n", "hello")},
	{"longer than one read", "fasthttp", post("", strings.Repeat("x", 10_000))},
	{"large", "net/http", post("", strings.Repeat("x", 100_000))},
	{"large head", "net/http", post("Cookie: "+strings.Repeat("x", 5000)+"\r\n", "hello")},
	{"expect", "net/http", post("Expect: 100-continue\r\n", "hello")},
	{"chunked", "net/http", "POST /api/a HTTP/1.1\r\nHost: here\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n"},
	{"many chunks", "net/http", "POST /api/a HTTP/1.1\r\nHost: here\r\nTransfer-Encoding: chunked\r\n\r\n" + strings.Repeat("1\r\nx\r\n", 9000) + "0\r\n\r\n"},
	{"HTTP/1.0", "net/http", "POST /api/a HTTP/1.0\r\nContent-Length: 5\r\n\r\nhello"},
	{"another path", "net/http", "POST /other HTTP/1.1\r\nHost: here\r\nContent-Length: 5\r\n\r\nhello"},
	{"another method", "net/http", "GET /api/a HTTP/1.1\r\nHost: here\r\n\r\n"},
	{"bare newlines", "net/http", "POST /api/a HTTP/1.1\nHost: here\nContent-Length: 5\n\nhello"},
	{"no host", "", "POST /api/a HTTP/1.1\r\nContent-Length: 5\r\n\r\nhello"},
	{"bad host", "", "POST /api/a HTTP/1.1\r\nHost: \"\r\nContent-Length: 0\r\n\r\n"},
	{"space in a name", "", post("a b: c\r\n", "hello")},
	{"two lengths", "", post("Content-Length: 1\r\n", "hello")},
	{"bad escape", "", "POST /api/%zz HTTP/1.1\r\nHost: here\r\nContent-Length: 0\r\n\r\n"},
	{"bad header", "", post("no colon\r\n", "hello")},
}

func TestRepliesAreThoseOfNetHTTP(t *testing.T) {
	server := start(t, patience, echo)
	for _, sample := range samples {
		t.Run(sample.name, func(t *testing.T) {
			reference := server.dial(t)
			reference.send("GET / HTTP/1.1\r\nHost: here\r\n\r\n")
			reference.reply()
			reference.send(sample.request)
			_, want := reference.reply()

			for earlier := range 2 {
				c := server.dial(t)
				for range earlier {
					c.send(post("Idempotency-Key: earlier\r\nContent-Type: earlier\r\n", "earlier"))
					c.reply()
				}
				c.send(sample.request)
				if served, got := c.reply(); got != want || served != sample.served {
					t.Errorf("after %d requests, %q answered %.200q; want %q to answer %.200q", earlier, served, got, sample.served, want)
				}
			}
		})
	}
}

func TestRequestsThatAreSentTogetherAreEachAnsweredOnce(t *testing.T) {
	c := start(t, patience, echo).dial(t)
	c.send(post("", "first"))
	c.reply()
	c.send(post("", "second") + post("", "third") + "GET /last HTTP/1.1\r\nHost: here\r\nConnection: close\r\n\r\n")
	for _, want := range []string{"second", "third", "/last"} {
		if _, got := c.reply(); !strings.Contains(got, want) {
			t.Errorf("got %q, want the reply to %s", got, want)
		}
	}
	c.expectClosed()
}

func TestLineEndBehindABodyIsPassedOver(t *testing.T) {
	c := start(t, patience, echo).dial(t)
	for _, before := range []string{"", "\r\n"} {
		c.send(before + post("", "hello"))
		if _, got := c.reply(); !strings.HasPrefix(got, "202") {
			t.Errorf("got %q", got)
		}
	}
}

func TestSlowClientsMeetTheDeadlines(t *testing.T) {
	server := start(t, 200*time.Millisecond, echo)
	server.dial(t).expectClosed()

	halfHead := server.dial(t)
	halfHead.send("POST /api/a HTTP/1.1\r\nHost: here\r\n")
	if _, err := io.ReadAll(halfHead.reader); err != nil {
		t.Errorf("half a head is held: %v", err)
	}

	halfBody := server.dial(t)
	halfBody.send(strings.TrimSuffix(post("", "hello"), "lo"))
	if rest, err := io.ReadAll(halfBody.reader); err != nil || len(rest) > 0 && !strings.Contains(string(rest), "timeout") {
		t.Errorf("half a body got %q and %v, want a timeout", rest, err)
	}
}

func TestTrickleDoesNotPutOffABodysDeadline(t *testing.T) {
	const size, pause = 10_000, 10 * time.Millisecond // The whole body would take longer than patience.
	ended := make(chan error, 1)
	c := start(t, patience, func(_ http.ResponseWriter, r *http.Request) {
		_, err := io.ReadAll(r.Body)
		ended <- err
	}, func(server *http.Server) { server.ReadTimeout = 20 * pause }).dial(t)
	// After a first request, the deadline in force is that of an idle connection.
	c.send(post("", ""))
	c.reply()
	if err := <-ended; err != nil {
		t.Fatal(err)
	}

	c.send(strings.TrimRight(post("", strings.Repeat("x", size)), "x"))
	for giveUp := time.After(patience); ; {
		select {
		case err := <-ended:
			if !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("the body ended with %v, want a timeout", err)
			}
			return
		case <-time.After(pause):
			_, _ = io.WriteString(c, "x") // The server may have closed already.
		case <-giveUp:
			t.Fatal("the body is still being read")
		}
	}
}

func TestOnlyARequestMakesAConnectionActive(t *testing.T) {
	states := make(chan http.ConnState, 10)
	c := start(t, patience, echo, func(server *http.Server) {
		server.ConnState = func(_ net.Conn, state http.ConnState) { states <- state }
	}).dial(t)
	for range 2 {
		c.send(post("", "hello"))
		c.reply()
	}
	_ = c.Close()
	// The first request needs no state beyond that of a new connection.
	want := []http.ConnState{http.StateNew, http.StateActive, http.StateClosed}
	if got := []http.ConnState{<-states, <-states, <-states}; !slices.Equal(got, want) {
		t.Errorf("got the states %v, want %v", got, want)
	}
}

// waiting returns a handler that watches its context until it is released, and says how each request went on.
func waiting() (handler http.HandlerFunc, events chan string, release chan struct{}) {
	events, release = make(chan string, 10), make(chan struct{})
	return func(w http.ResponseWriter, r *http.Request) {
		done := r.Context().Done()
		events <- "waiting"
		select {
		case <-done:
			events <- context.Cause(r.Context()).Error()
		case <-release:
			echo(w, r)
		}
	}, events, release
}

func TestContextEndsOnlyWhenTheClientGoes(t *testing.T) {
	handler, events, release := waiting()
	c := start(t, patience, handler).dial(t)
	c.send(post("", "first"))
	<-events
	c.send(post("", "early"))
	for _, want := range []string{"first", "early"} {
		release <- struct{}{}
		if _, got := c.reply(); !strings.Contains(got, want) {
			t.Errorf("got %q, want the reply to %s", got, want)
		}
	}
	<-events
	c.send(post("", "abandoned"))
	<-events
	_ = c.Close()
	if got := <-events; got != context.Canceled.Error() {
		t.Errorf("the request ended with %q", got)
	}
}

func TestShutdownClosesIdleConnectionsAndLetsARequestFinish(t *testing.T) {
	handler, events, release := waiting()
	server := start(t, patience, handler)
	rested, working := server.dial(t), server.dial(t)
	rested.send(post("", "done"))
	release <- struct{}{}
	rested.reply()
	working.send(post("", "under way"))
	<-events
	<-events

	stopped := make(chan struct{})
	go func() {
		server.short.Shutdown(t.Context())
		close(stopped)
	}()
	rested.expectClosed()
	release <- struct{}{}
	if got, err := io.ReadAll(working.reader); err != nil || !strings.Contains(string(got), "Connection: close") || !strings.Contains(string(got), "under way") {
		t.Errorf("got %q and %v, want a last reply", got, err)
	}
	<-stopped
}

func TestBothLibrariesFinishTheirRequestsInAJointShutdown(t *testing.T) {
	handler, events, release := waiting()
	server := start(t, patience, handler)
	requests := map[string]string{"fasthttp": post("", "hello"), "net/http": "GET / HTTP/1.1\r\nHost: here\r\n\r\n"}
	rested, working := map[string]client{}, map[string]client{}
	for library, request := range requests {
		rested[library] = server.dial(t)
		rested[library].send(request)
		<-events
		release <- struct{}{}
		rested[library].reply()
	}
	for library, request := range requests {
		working[library] = server.dial(t)
		working[library].send(request)
		<-events
	}

	var stopping sync.WaitGroup
	stopping.Go(func() { _ = server.Shutdown(t.Context()) }) // It fails if it is the second to close the listener.
	stopping.Go(func() { server.short.Shutdown(t.Context()) })
	for _, c := range rested {
		c.expectClosed()
	}
	close(release)
	for library, c := range working {
		if served, got := c.reply(); served != library || !strings.HasPrefix(got, "202") {
			t.Errorf("%q answered %q, want a last reply from %s", served, got, library)
		}
		c.expectClosed()
	}
	stopping.Wait()
}

func TestPanicEndsOnlyItsConnection(t *testing.T) {
	server := start(t, patience, func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength == 0 {
			panic("a fault")
		}
		echo(w, r)
	})
	faulty, other := server.dial(t), server.dial(t)
	faulty.send(post("", ""))
	faulty.expectClosed()
	other.send(post("", "hello"))
	if _, got := other.reply(); !strings.Contains(got, "hello") {
		t.Errorf("got %q", got)
	}
}

// Whatever fasthttp serves, net/http must read in the same way, or a proxy and the node could disagree on it.
func FuzzPlainRequestsAreReadAsNetHTTPReadsThem(f *testing.F) {
	for _, sample := range samples {
		f.Add(sample.request)
	}
	server := start(f, patience, echo)
	f.Fuzz(func(t *testing.T, request string) {
		answer := func(before string) string {
			c := server.dial(t)
			if before != "" {
				c.send(before)
				c.reply()
			}
			_, _ = io.WriteString(c, request) // The server may have refused it already.
			_ = c.Conn.(*net.TCPConn).CloseWrite()
			all, _ := io.ReadAll(c.reader)
			return string(all)
		}
		if head, got, _ := strings.Cut(answer(""), "\r\n\r\n"); strings.Contains(head, "Served: fasthttp") && len(got) < 2000 {
			if want := answer("GET / HTTP/1.1\r\nHost: here\r\n\r\n"); !strings.Contains(want, "\r\n\r\n"+got) {
				t.Errorf("fasthttp answered %q, and net/http %q", got, want)
			}
		}
	})
}
