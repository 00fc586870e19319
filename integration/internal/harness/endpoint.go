package harness

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"manifold/internal/testproc"
)

// Endpoint is an address at which clients reach a cluster: a node, or a proxy in front of one.
type Endpoint struct {
	Addr string
	// Certificate is nil without TLS. The harness trusts it, and shows it if asked for a client's.
	Certificate *testproc.Certificate

	node   *Node // whose configuration holds here
	tls    *tls.Config
	client *http.Client
}

func newEndpoint(t testing.TB, address string, certificate *testproc.Certificate, node *Node) Endpoint {
	e := Endpoint{Addr: address, Certificate: certificate, node: node}
	if certificate != nil {
		e.tls = certificate.Trust()
		e.tls.Certificates = []tls.Certificate{certificate.Pair}
	}
	e.client = &http.Client{
		Timeout:       Patience,
		Transport:     &http.Transport{TLSClientConfig: e.tls.Clone(), MaxIdleConnsPerHost: 64},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	t.Cleanup(e.client.CloseIdleConnections)
	return e
}

// At returns an endpoint for a gateway or proxy that the test started by other means. Its hubs have
// AccessKey and no Pusher credentials, until the test sets their fields.
func At(t testing.TB, address string) Endpoint { return newEndpoint(t, address, nil, nil) }

// Via returns this endpoint as reached through a TCP proxy at address.
func (e Endpoint) Via(address string) Endpoint {
	e.Addr = address
	return e
}

// URL returns the HTTP URL of an escaped path, which may have a query.
func (e Endpoint) URL(path string) string {
	if e.Certificate != nil {
		return "https://" + e.Addr + path
	}
	return "http://" + e.Addr + path
}

// SocketURL returns the WebSocket URL of an escaped path.
func (e Endpoint) SocketURL(path string) string {
	return "ws" + strings.TrimPrefix(e.URL(path), "http")
}

// Request builds a request for an escaped path. It panics if that is no valid path.
func (e Endpoint) Request(method, path, contentType, body string) *http.Request {
	request, err := http.NewRequest(method, e.URL(path), strings.NewReader(body))
	if err != nil {
		panic(err)
	}
	if contentType != "" {
		request.Header.Set("Content-Type", contentType)
	}
	return request
}

// Try sends a request, follows no redirect, and reads the whole response.
func (e Endpoint) Try(request *http.Request) (Response, error) {
	response, err := e.client.Do(request)
	if err != nil {
		return Response{}, err
	}
	return readResponse(response)
}

// Do is Try for a request that must get a response.
func (e Endpoint) Do(t testing.TB, request *http.Request) Response {
	t.Helper()
	response, err := e.Try(request)
	must(t, err)
	return response
}

// Get requests a path without credentials.
func (e Endpoint) Get(t testing.TB, path string) Response {
	t.Helper()
	return e.Do(t, e.Request(http.MethodGet, path, "", ""))
}

// Response is an HTTP response that has been read.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

func readResponse(response *http.Response) (Response, error) {
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Response{Status: response.StatusCode, Header: response.Header, Body: string(body)}, err
}

func (r Response) String() string { return fmt.Sprintf("%d %s", r.Status, r.Body) }

// Get returns a field of a JSON body, by gjson path.
func (r Response) Get(path string) gjson.Result { return gjson.Get(r.Body, path) }

// Expect fails the test unless the response has this status.
func (r Response) Expect(t testing.TB, status int) Response {
	t.Helper()
	if r.Status != status {
		t.Fatalf("got %v, want status %d", r, status)
	}
	return r
}
