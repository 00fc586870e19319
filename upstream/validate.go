package upstream

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"go.uber.org/zap"

	"manifold/config"
)

// A validation is repeated, when an event next needs it, once its verdict is this old.
const (
	passedFor = time.Minute
	failedFor = time.Second
)

// validation is the state of a handler's abuse protection handshake.
type validation struct {
	verdict *result // nil before the first
	expires time.Time
	running chan struct{} // closed when the handshake in progress ends; nil if there is none
}

// Validate asks a hub's handler, once, whether it takes events from this gateway.
// The Delivery is filled in even if there is an error.
func Validate(ctx context.Context, cfg *config.Config, hub string, handler config.Handler) (Delivery, error) {
	transport := newTransport()
	defer transport.CloseIdleConnections()
	verdict, delivery := handshake(ctx, transport, cfg, hub, handler.URL)
	if verdict.fault != faultNone {
		return delivery, errors.New(verdict.cause)
	}
	return delivery, nil
}

// validated returns nil if events may be sent to a handler, and otherwise the result to give them.
// A handler that has passed is asked again in the background, so only first events ever wait.
func (c *Client) validated(ctx context.Context, cfg *config.Config, to *receiver, hub, template string) *result {
	verdict, running := c.startValidation(cfg, to, hub, template)
	if running != nil {
		select {
		case <-running:
		case <-ctx.Done():
			return new(result).fail(faultUnreachable, "%v", ctx.Err())
		}
		to.mutex.Lock()
		verdict = to.validation.verdict
		to.mutex.Unlock()
	}
	switch verdict.fault {
	case faultNone:
		return nil
	case faultRejected, faultUnusable:
		return new(result).fail(faultUnvalidated, "validation failed: %s", verdict.cause)
	default:
		return new(result).fail(verdict.fault, "validation failed: %s", verdict.cause)
	}
}

// startValidation returns a verdict to act on, or else a handshake to wait for.
func (c *Client) startValidation(cfg *config.Config, to *receiver, hub, template string) (*result, <-chan struct{}) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.lifetime.Err() != nil {
		return new(result).fail(faultUnreachable, "the node is shutting down"), nil
	}
	to.mutex.Lock()
	defer to.mutex.Unlock()

	state := &to.validation
	if time.Now().Before(state.expires) {
		return state.verdict, nil
	}
	if state.running == nil {
		state.running = make(chan struct{})
		c.validations.Go(func() { c.runValidation(cfg, to, hub, template) })
	}
	if state.verdict != nil && state.verdict.fault == faultNone {
		return state.verdict, nil
	}
	return nil, state.running
}

func (c *Client) runValidation(cfg *config.Config, to *receiver, hub, template string) {
	verdict, delivery := handshake(c.lifetime, c.transport, cfg, hub, template)
	if c.lifetime.Err() == nil {
		c.report(to, delivery)
	}

	to.mutex.Lock()
	state := &to.validation
	previous := state.verdict
	// Being unreachable does not withdraw a handler's consent.
	answered := verdict.fault == faultNone || verdict.fault == faultRejected || verdict.fault == faultUnusable
	if answered || previous == nil || previous.fault != faultNone {
		state.verdict = &result{fault: verdict.fault, cause: verdict.cause}
	}
	state.expires = time.Now().Add(failedFor)
	if state.verdict.fault == faultNone {
		state.expires = time.Now().Add(passedFor)
	}
	close(state.running)
	state.running = nil
	to.mutex.Unlock()

	if verdict.fault == faultNone && previous != nil && previous.fault != faultNone {
		c.log.Info("webhook validation recovered", zap.String("hub", hub), zap.String("url", delivery.URL))
	}
}

func handshake(ctx context.Context, transport *http.Transport, cfg *config.Config, hub, template string) (*result, Delivery) {
	address, origin := expand(template, hub, string(KindValidate)), originOf(cfg)
	ask := func(method string) *result {
		request, err := http.NewRequestWithContext(ctx, method, address, http.NoBody)
		if err != nil {
			return new(result).fail(faultUnusable, "%v", withoutURL(err))
		}
		request.Header[headerOrigin] = []string{origin}
		request.Header["ce-awpsversion"] = []string{awpsVersion}
		return exchange(ctx, transport, &cfg.Upstream, request)
	}

	verdict := ask(http.MethodOptions)
	if verdict.status == http.StatusNotFound {
		// Some hosts route no OPTIONS to an application, so Azure tries again with GET.
		if second := ask(http.MethodGet); second.fault == faultNone && allows(second.header, origin) {
			verdict = second
		}
	}
	allowed := verdict.header.Values(headerAllowedOrigin)
	switch {
	case verdict.fault == faultRejected:
		verdict.fail(faultRejected, "the handler answered OPTIONS with %d; it must answer 2xx with %s: * or %s",
			verdict.status, headerAllowedOrigin, origin)
	case verdict.fault != faultNone:
	case len(allowed) == 0:
		verdict.fail(faultUnusable, "the reply to OPTIONS has no %s header; it must hold * or %s", headerAllowedOrigin, origin)
	case !allows(verdict.header, origin):
		verdict.fail(faultUnusable, "%s is %.200q, but this gateway is %s (set by public_url)",
			headerAllowedOrigin, strings.Join(allowed, ","), origin)
	}

	outcome := OutcomeDelivered
	if verdict.fault != faultNone {
		outcome = OutcomeFailed
	}
	return verdict, Delivery{Hub: hub, Kind: KindValidate, Event: string(KindValidate), URL: redact(address)}.complete(verdict, outcome)
}

// originOf returns the gateway's host names, joined with commas. It never takes one from a request,
// where a client could choose it.
func originOf(cfg *config.Config) string {
	if public, err := url.Parse(cfg.PublicURL); err == nil && public.Hostname() != "" {
		return public.Hostname()
	}
	host, _, _ := net.SplitHostPort(cfg.Listen)
	if ip := net.ParseIP(host); host == "" || host == "localhost" || ip.IsUnspecified() || ip.IsLoopback() {
		return "localhost,127.0.0.1"
	}
	return host
}

// allows reports whether a reply's allowed origins hold one of ours, whatever their case and port.
func allows(header http.Header, origins string) bool {
	for _, line := range header.Values(headerAllowedOrigin) {
		for allowed := range strings.SplitSeq(line, ",") {
			allowed = strings.TrimSpace(allowed)
			if allowed == "*" {
				return true
			}
			if host, _, err := net.SplitHostPort(allowed); err == nil {
				allowed = host
			}
			for origin := range strings.SplitSeq(origins, ",") {
				if strings.EqualFold(strings.Trim(allowed, "[]"), origin) {
					return true
				}
			}
		}
	}
	return false
}
