package upstream

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"manifold/config"
)

func TestValidateNamesTheCause(t *testing.T) {
	cases := []struct {
		name    string
		status  int
		allowed []string
		cause   string
	}{
		{"any origin", 200, []string{"*"}, ""},
		{"a list with case and port", 204, []string{"a.test", "b.test, RT.Example.com:8443"}, ""},
		{"no header", 200, nil, "has no WebHook-Allowed-Origin header"},
		{"another origin", 200, []string{"rt.example.com.evil.test"}, "this gateway is rt.example.com"},
		{"not routed", 404, nil, "answered OPTIONS with 404"},
		{"a redirect", 308, []string{"*"}, "redirects are not followed"},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.Header()[headerAllowedOrigin] = c.allowed
				w.WriteHeader(c.status)
			}))
			defer server.Close()
			address := strings.Replace(server.URL, "://", "://me:secret@", 1) + "/{hub}/{event}?code=secret"
			delivery, err := Validate(t.Context(), parseConfig(t, "public_url: https://rt.example.com:8443"), "chat", config.Handler{URL: address})
			if (err == nil) != (c.cause == "") || err != nil && !strings.Contains(err.Error(), c.cause) {
				t.Errorf("got %v, want %q", err, c.cause)
			}
			if delivery.URL != server.URL+"/chat/validate" || delivery.Status != c.status {
				t.Errorf("got %+v", delivery)
			}
		})
	}
}

func TestValidateFallsBackToGET(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			http.NotFound(w, r)
			return
		}
		w.Header().Set(headerAllowedOrigin, r.Header.Get(headerOrigin))
	}))
	defer server.Close()
	if _, err := Validate(t.Context(), parseConfig(t, ""), "chat", config.Handler{URL: server.URL}); err != nil {
		t.Error(err)
	}
}

func TestNetworkErrorHoldsNoSecret(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer server.Close()
	_, err := Validate(t.Context(), parseConfig(t, ""), "chat", config.Handler{URL: server.URL + "/?code=secret"})
	if err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}
}

func TestOriginIsThePublicHostOrElseTheListeners(t *testing.T) {
	for want, cfg := range map[string]*config.Config{
		"rt.example.com":      {PublicURL: "https://rt.example.com:8443/ws", Listen: "192.0.2.1:80"},
		"192.0.2.1":           {Listen: "192.0.2.1:80"},
		"localhost,127.0.0.1": {Listen: ":80"},
	} {
		if got := originOf(cfg); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestValidationIsSharedAndRenewedInTheBackground(t *testing.T) {
	var asked, status atomic.Int32
	status.Store(http.StatusOK)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodOptions {
			asked.Add(1)
			w.Header().Set(headerAllowedOrigin, "*")
			w.WriteHeader(int(status.Load()))
		}
	}))
	t.Cleanup(server.Close)
	f := newFixture(t, hubWithHandler(server.URL))
	send := func() error {
		_, err := f.UserEvent(t.Context(), alice, textEvent("e"))
		return err
	}

	var senders sync.WaitGroup
	for range 20 {
		senders.Go(func() {
			if err := send(); err != nil {
				t.Error(err)
			}
		})
	}
	senders.Wait()
	if asked.Load() != 1 {
		t.Fatalf("20 first events made %d validations", asked.Load())
	}

	to := f.receiver(receiverKey{"chat", server.URL, originOf(f.config())})
	renew := func(reply int32) {
		status.Store(reply)
		to.mutex.Lock()
		to.validation.expires = time.Time{}
		to.mutex.Unlock()
		if err := send(); err != nil {
			t.Errorf("the event that set off a renewal failed: %v", err)
		}
		f.validations.Wait()
	}
	if renew(http.StatusServiceUnavailable); send() != nil {
		t.Error("an outage withdrew the handler's consent")
	}
	if renew(http.StatusBadRequest); send() == nil {
		t.Error("events still flow after the handler withdrew its consent")
	}
}

func FuzzAllows(f *testing.F) {
	for _, seed := range []string{"*", "a, RT.test:1", "[::1]:80", ",,", "rt.test.evil"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		header := http.Header{}
		header.Set(headerAllowedOrigin, line)
		if allows(header, "rt.io") && !strings.Contains(line, "*") && !strings.Contains(strings.ToLower(line), "rt.io") {
			t.Errorf("%q allows rt.io", line)
		}
	})
}
