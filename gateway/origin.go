package gateway

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// origin returns the client's address, and whether it used TLS. Each proxy appends the address of its
// own peer to X-Forwarded-For, so that is read from the right for as long as the writer is trusted.
func origin(r *http.Request, proxies []netip.Prefix) (client netip.Addr, secure bool) {
	trusted := func(address netip.Addr) bool {
		return slices.ContainsFunc(proxies, func(proxy netip.Prefix) bool { return proxy.Contains(address) })
	}
	client, secure = parseAddress(r.RemoteAddr), r.TLS != nil
	if !trusted(client) {
		return client, secure
	}
	if schemes := listItems(r.Header["X-Forwarded-Proto"]); len(schemes) > 0 {
		last := strings.ToLower(schemes[len(schemes)-1])
		secure = last == "https" || last == "wss"
	}
	for _, hop := range slices.Backward(listItems(r.Header["X-Forwarded-For"])) {
		address := parseAddress(hop)
		if !address.IsValid() {
			break
		}
		if client = address; !trusted(client) {
			break
		}
	}
	return client, secure
}

func listItems(lines []string) (items []string) {
	for _, line := range lines {
		for item := range strings.SplitSeq(line, ",") {
			items = append(items, strings.TrimSpace(item))
		}
	}
	return items
}

// parseAddress takes an address with or without a port, and returns the zero Addr for anything else.
func parseAddress(text string) netip.Addr {
	withPort, err := netip.ParseAddrPort(text)
	address := withPort.Addr()
	if err != nil {
		address, _ = netip.ParseAddr(text)
	}
	return address.Unmap().WithZone("")
}
