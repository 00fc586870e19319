package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"manifold/config"
)

const (
	maxReplyHeaderBytes = 64 << 10
	userAgent           = "manifold"
)

// fault sorts a failed attempt by what is worth doing next.
type fault int

const (
	faultNone        fault = iota
	faultUnreachable       // no connection, a broken one, or a proxy's word that nothing is behind it
	faultTimeout           // no whole reply in time; the receiver may still be at work
	faultTransient         // 408, or a 5xx of the receiver's own
	faultRejected          // any other 4xx
	faultUnusable          // a redirect, or a reply that cannot be acted on
	faultUnvalidated       // not sent, as the handler does not allow this gateway
)

// result is how one attempt ended.
type result struct {
	status  int
	header  http.Header
	body    []byte
	latency time.Duration

	fault fault
	cause string
}

func (r *result) fail(fault fault, format string, arguments ...any) *result {
	r.fault, r.cause = fault, fmt.Sprintf(format, arguments...)
	return r
}

// succeeded reports whether the receiver answered with a 2xx, whatever came after the status.
func (r *result) succeeded() bool { return r.status/100 == 2 }

// newTransport is used without an http.Client, so no redirect is ever followed: that would hand a
// signed event to an address that the operator never named.
func newTransport() *http.Transport {
	return &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            (&net.Dialer{Timeout: 30 * time.Second}).DialContext,
		TLSHandshakeTimeout:    30 * time.Second,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
		MaxIdleConnsPerHost:    256,
		MaxResponseHeaderBytes: maxReplyHeaderBytes,
		// Node and Apache close an idle connection after 5 s. Closing first avoids a request
		// that crosses their close, which would look like a failure.
		IdleConnTimeout: 4 * time.Second,
	}
}

// exchange makes one attempt at a request, which it leaves fit to be sent again.
func exchange(ctx context.Context, transport *http.Transport, limits *config.Upstream, request *http.Request) *result {
	ctx, cancel := context.WithTimeout(ctx, limits.Timeout)
	defer cancel()

	r := &result{}
	started := time.Now()
	err := r.fetch(transport, request.Clone(ctx), int64(limits.MaxReplyBytes))
	r.latency = time.Since(started)

	switch {
	case errors.Is(err, errReplyTooLarge):
		if r.succeeded() {
			return r.fail(faultUnusable, "the reply is larger than upstream.max_reply_bytes (%d)", int64(limits.MaxReplyBytes))
		}
		// An error's status says all that matters.
	case err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded):
		return r.fail(faultTimeout, "no reply within upstream.timeout (%s)", limits.Timeout)
	case err != nil:
		return r.fail(faultUnreachable, "%v", err)
	}
	return r.judgeStatus()
}

var errReplyTooLarge = errors.New("the reply is too large")

func (r *result) fetch(transport *http.Transport, request *http.Request, limit int64) (err error) {
	request.Header.Set("User-Agent", userAgent)
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	if request.GetBody != nil {
		if request.Body, err = request.GetBody(); err != nil {
			return err
		}
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()

	r.status, r.header = response.StatusCode, response.Header
	if response.ContentLength > limit {
		return errReplyTooLarge
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, limit+1))
	if err != nil {
		return err
	}
	if int64(len(body)) > limit {
		return errReplyTooLarge
	}
	r.body = body
	return nil
}

func (r *result) judgeStatus() *result {
	const answered = "the receiver answered %d"
	switch status := r.status; {
	case r.succeeded():
		return r
	case status == http.StatusBadGateway, status == http.StatusServiceUnavailable, status == http.StatusGatewayTimeout:
		return r.fail(faultUnreachable, answered, status)
	case status == http.StatusRequestTimeout, status >= http.StatusInternalServerError:
		return r.fail(faultTransient, answered, status)
	case status >= http.StatusBadRequest:
		return r.fail(faultRejected, answered, status)
	default:
		return r.fail(faultUnusable, answered+", and redirects are not followed: configure the final URL", status)
	}
}

// withoutURL strips the URL, whose query may hold a key, from an error in making a request.
func withoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return wrapper.Err
	}
	return err
}

// redact returns a URL without the parts that hold credentials.
func redact(address string) string {
	parsed, err := url.Parse(address)
	if err != nil {
		return "(invalid URL)"
	}
	return parsed.Scheme + "://" + parsed.Host + parsed.EscapedPath()
}
