package gateway

import (
	"fmt"
	"net/http"
	"net/netip"
	"testing"
)

func TestForwardedHeadersAreBelievedOnlyFromProxies(t *testing.T) {
	proxies := []netip.Prefix{netip.MustParsePrefix("127.0.0.0/24")}
	for _, test := range []struct {
		peer      string
		forwarded []string
		want      string
	}{
		{"127.0.1.1:5", []string{"127.0.9.9"}, "127.0.1.1 false"},
		{"127.0.0.1:5", nil, "127.0.0.1 true"},
		{"[::ffff:127.0.0.1]:5", []string{"127.0.9.9"}, "127.0.9.9 true"},
		{"127.0.0.1:5", []string{"127.0.6.6, 127.0.9.9, 127.0.0.2"}, "127.0.9.9 true"},
		{"127.0.0.1:5", []string{"127.0.6.6", "[::1]:443"}, "::1 true"},
		{"127.0.0.1:5", []string{"127.0.6.6, unknown, 127.0.0.2"}, "127.0.0.2 true"},
	} {
		request := &http.Request{RemoteAddr: test.peer, Header: http.Header{"X-Forwarded-For": test.forwarded, "X-Forwarded-Proto": {"http, HTTPS"}}}
		if got := fmt.Sprintln(origin(request, proxies)); got != test.want+"\n" {
			t.Errorf("peer %s, forwarded for %q: got %s, want %s", test.peer, test.forwarded, got, test.want)
		}
	}
}
