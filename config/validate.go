package config

import (
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// retentionMargin is added to the default history.retention, so that a slow recovery still finds its messages.
	retentionMargin = 20 * time.Second
)

// validate records every mistake in the configuration. It also normalizes values, and builds the index.
func (l *loader) validate() {
	c := l.config
	c.index = index{
		byKey:    map[string]*Hub{},
		byAppID:  map[string]*Hub{},
		stored:   storedIndex{sorted: new(atomic.Pointer[[]*Hub])},
		onDemand: withDefaults[Azure](), onDemandMQTT: withDefaults[MQTT](),
		recent: new([256]atomic.Pointer[Hub]),
	}
	l.checkListeners()
	l.checkPublicURL()
	l.checkTLS()
	l.checkAdminTLS()
	checkRedis(l)
	l.checkChoice("log.level", &c.Log.Level, "debug", "info", "warn", "error")
	l.checkChoice("log.format", &c.Log.Format, "json", "text")
	l.checkPositive("", *c)
	l.checkPositive("history", c.History)
	l.checkPositive("limits", c.Limits)
	l.checkPositive("upstream", c.Upstream)
	checkGatewayKeys(l)

	var hubs []*Hub
	for _, name := range slices.Sorted(maps.Keys(c.Hubs)) {
		c.Hubs[name].Name = name
		checkHub(l, c.Hubs[name])
		hubs = append(hubs, c.Hubs[name])
	}
	chooseDefaultTPS(l, hubs)
	l.checkRetention(hubs)
	checkDevelopment(l)
}

func (l *loader) checkListeners() {
	c := l.config
	l.checkAddress("listen", &c.Listen)
	if c.Admin.Listen != "off" {
		l.checkAddress("admin.listen", &c.Admin.Listen)
	}
	if c.Listen == c.Admin.Listen && !strings.HasSuffix(c.Listen, ":0") {
		l.Failf("listen", "admin.listen has this address too: give each its own port")
	}
	l.checkFilled("admin.hosts", c.Admin.Hosts)
	unset := func(network netip.Prefix) bool { return !network.IsValid() } // "${PROXY:-}"
	c.TrustedProxies = slices.DeleteFunc(c.TrustedProxies, unset)
	c.Deny = slices.DeleteFunc(c.Deny, unset)
}

func (l *loader) checkPublicURL() {
	c := l.config
	if c.PublicURL = strings.TrimRight(c.PublicURL, "/"); c.PublicURL != "" {
		public := l.checkHTTPURL("public_url", c.PublicURL)
		switch {
		case public == nil:
		case public.User != nil || strings.ContainsAny(c.PublicURL, "?#"):
			l.Failf("public_url", "may hold only a scheme, a host, a port and a path")
		case c.PathPrefix == "":
			c.PathPrefix = public.Path
		}
	}
	if c.PathPrefix = strings.Trim(c.PathPrefix, "/"); c.PathPrefix == "" {
		return
	}
	for segment := range strings.SplitSeq(c.PathPrefix, "/") {
		if strings.Trim(segment, ".") == "" || url.PathEscape(segment) != segment {
			l.Failf("path_prefix", "expected a path that needs no escaping, as in /realtime")
			break
		}
	}
	c.PathPrefix = "/" + c.PathPrefix
}

func (l *loader) checkTLS() {
	tls := l.config.TLS
	if tls == nil {
		return
	}
	l.checkRequired("tls.cert_file", tls.CertFile)
	l.checkRequired("tls.key_file", tls.KeyFile)
	l.checkChoice("tls.client_certificates", &tls.ClientCertificates, "off", "optional", "required")
	if tls.ClientCAFile != "" && tls.ClientCertificates == "off" {
		l.Failf("tls.client_ca_file", "has no effect unless client_certificates is optional or required")
	}
}

// checkAdminTLS allows only certificates that keep someone out, as no handler gets to see them.
func (l *loader) checkAdminTLS() {
	tls := l.config.Admin.TLS
	if tls == nil {
		return
	}
	l.checkRequired("admin.tls.cert_file", tls.CertFile)
	l.checkRequired("admin.tls.key_file", tls.KeyFile)
	l.checkChoice("admin.tls.client_certificates", &tls.ClientCertificates, "off", "required")
	if tls.ClientCertificates == "required" {
		l.checkRequired("admin.tls.client_ca_file", tls.ClientCAFile)
	} else if tls.ClientCAFile != "" {
		l.Failf("admin.tls.client_ca_file", "has no effect unless client_certificates is required")
	}
}

// checkRetention makes sure that the log still holds what a client missed when it
// returns at the last moment, after its node died.
func (l *loader) checkRetention(hubs []*Hub) {
	c := l.config
	var timeout time.Duration
	needed, reason := time.Duration(0), "zero"
	if c.Redis != nil {
		timeout = c.Redis.NodeTimeout
		needed, reason = timeout, "redis.node_timeout"
	}
	cover := func(window time.Duration, key string) {
		if timeout+window > needed {
			if needed, reason = timeout+window, key; c.Redis != nil {
				reason += " plus redis.node_timeout"
			}
		}
	}
	for _, hub := range hubs {
		if hub.Azure != nil {
			cover(hub.Azure.RecoveryWindow, "hubs."+hub.Name+".azure.recovery_window")
		}
		if hub.MQTT != nil {
			cover(hub.MQTT.SessionExpiry, "hubs."+hub.Name+".mqtt.session_expiry")
		}
		// A retention that is too short for the default window only ends a resume earlier.
		if hub.ResumeWindow > defaultResumeWindow {
			cover(hub.ResumeWindow, "hubs."+hub.Name+".resume_window")
		}
	}
	onDemand := c.index.onDemand
	switch {
	case !l.retentionGiven:
		c.History.Retention = max(c.History.Retention, max(needed, timeout+onDemand.RecoveryWindow)+retentionMargin)
		c.index.defaultRetention = c.History.Retention
	case c.History.Retention <= needed && needed > 0:
		l.Failf("history.retention", "must exceed %s, which is %s", reason, needed)
	case c.History.Retention <= timeout+onDemand.RecoveryWindow:
		// The operator cannot set the window of unlisted hubs, so shorten it to fit rather than refuse.
		onDemand.RecoveryWindow = (c.History.Retention - timeout) / 2
		c.index.onDemandMQTT.SessionExpiry = onDemand.RecoveryWindow.Truncate(time.Second)
	}
}
