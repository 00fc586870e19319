package command

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"time"

	"github.com/tidwall/gjson"

	"manifold/broker"
	"manifold/config"
	"manifold/internal/authority"
)

const (
	requestTimeout = 15 * time.Second
	maxTextBytes   = 1024
	// maxFailureBytes has room for all the mistakes in a hub's block.
	maxFailureBytes = 1 << 20
)

// remote holds the flags of the commands that call a running gateway.
type remote struct {
	source
	CAFile   string `name:"ca-file" placeholder:"FILE" help:"Trust the certificates in this PEM file, and not the system's."`
	CertFile string `placeholder:"FILE" and:"certificate" help:"A client certificate as PEM, for a listener that asks for one."`
	KeyFile  string `placeholder:"FILE" and:"certificate" help:"Its private key."`
}

// caller sends requests with an access key. Whoever makes one owes it a close.
type caller struct {
	client *http.Client
	key    string
}

// caller returns a caller for the admin listener.
func (r remote) caller(cfg *config.Config) (*caller, error) { return r.hubCaller(cfg, nil) }

// reachHub returns what a command needs to call a hub on the listener for clients. url is its --url flag.
func (r remote) reachHub(cfg *config.Config, name, url string) (hub *config.Hub, endpoint string, gateway *caller, err error) {
	if hub, err = findHub(cfg, name); err != nil {
		return nil, "", nil, err
	}
	if endpoint, err = clientEndpoint(cfg, url); err != nil {
		return nil, "", nil, err
	}
	gateway, err = r.hubCaller(cfg, hub)
	return hub, endpoint, gateway, err
}

// hubCaller returns a caller that uses the hub's own key, if it has one.
func (r remote) hubCaller(cfg *config.Config, hub *config.Hub) (*caller, error) {
	key, err := accessKey(cfg, hub)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{
		Proxy:                 http.ProxyFromEnvironment,
		DialContext:           (&net.Dialer{Timeout: requestTimeout}).DialContext,
		TLSHandshakeTimeout:   requestTimeout,
		ResponseHeaderTimeout: requestTimeout,
	}
	if transport.TLSClientConfig, err = r.tlsSettings(); err != nil {
		return nil, err
	}
	// Following a redirect would turn a publish into a GET, and might carry the key elsewhere.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &caller{&http.Client{Transport: transport, CheckRedirect: stay}, key}, nil
}

func (r remote) tlsSettings() (settings *tls.Config, err error) {
	settings = &tls.Config{MinVersion: tls.VersionTLS12}
	if r.CAFile != "" {
		if settings.RootCAs, err = authority.Read("--ca-file", r.CAFile); err != nil {
			return nil, err
		}
	}
	if r.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(r.CertFile, r.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("--cert-file and --key-file: %w", err)
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	return settings, nil
}

// close follows the close of the last response.
func (c *caller) close() { c.client.CloseIdleConnections() }

func (c *caller) get(ctx context.Context, url string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	return c.call(request)
}

// call returns the response if it is a 2xx, and otherwise an error with the gateway's reason.
func (c *caller) call(request *http.Request) (*http.Response, error) {
	request.Header.Set("Authorization", "Bearer "+c.key)
	response, err := c.client.Do(request)
	if err != nil {
		hint := `is "manifold serve" running there? --url names another address`
		if untrusted := new(tls.CertificateVerificationError); errors.As(err, &untrusted) {
			hint = "--url names the host in its certificate, and --ca-file its authority"
		} else if request.URL.Scheme == "https" && !errors.Is(err, syscall.ECONNREFUSED) {
			hint += ", and --cert-file and --key-file give a client certificate"
		}
		return nil, fmt.Errorf("no answer from the gateway at %s: %w (%s)", request.URL.Host, errors.Unwrap(err), hint)
	}
	if response.StatusCode/100 == 2 {
		return response, nil
	}
	defer response.Body.Close()
	return nil, readFailure(response)
}

// answerError is a reply that is not a 2xx.
type answerError struct {
	error
	status int
}

// statusOf returns 0 if err is not an answerError.
func statusOf(err error) int {
	answer, _ := errors.AsType[answerError](err)
	return answer.status
}

func readFailure(response *http.Response) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxFailureBytes)) // If this fails, the status says enough.
	reason := readText(bytes.NewReader(body))
	for _, field := range gjson.GetManyBytes(body, "error", "message") {
		if field.Type == gjson.String {
			reason = field.Str
		}
	}
	if response.StatusCode == http.StatusNotFound && !strings.HasPrefix(reason, broker.ErrNoHistory.Error()) && !strings.HasPrefix(reason, "there is no hub") {
		reason += " (publish and history need the address in listen; hubs and tail the one in admin.listen)"
	}
	lines := []string{reason}
	if gjson.GetBytes(body, "mistakes").Exists() {
		lines = strings.Split(reason, "\n")
	}
	for i := range lines {
		lines[i] = printable(lines[i])
	}
	text := fmt.Sprintf("%s answered %s: %s", response.Request.URL.Host, printable(response.Status), strings.Join(lines, "\n  "))
	return answerError{errors.New(text), response.StatusCode}
}

// readText returns the start of a reply's body. If that fails, the status says enough.
func readText(body io.Reader) string {
	text, _ := io.ReadAll(io.LimitReader(body, maxTextBytes))
	return strings.TrimSpace(string(text))
}
