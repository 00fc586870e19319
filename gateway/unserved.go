package gateway

import (
	"fmt"
	"net/http"
	"strings"

	"go.uber.org/zap"

	"manifold/internal/mask"
	"manifold/protocol"
)

// unservedPart is a part of a hosted service that Manifold does not have.
type unservedPart struct {
	// prefixes begin its paths, and end with a segment.
	prefixes []string
	protocol string
	action   protocol.Action
	answer   string
}

// unservedParts are looked at only for a request that no adapter takes. The first match counts.
var unservedParts = []unservedPart{
	{
		[]string{"/clients/socketio", "/socket.io"}, "azure", protocol.ActionConnect,
		"Socket.IO is not served. Connect with an Azure Web PubSub client at /client/hubs/{hub}",
	},
	{
		[]string{"/server/tunnel"}, "azure", protocol.ActionConnect,
		"Azure's tunnel (awps-tunnel) is not served. Give the hub's handler a URL that the nodes can reach",
	},
	{
		[]string{"/client/negotiate", "/server"}, "azure", protocol.ActionConnect,
		"Azure SignalR Service is not served. Connect with an Azure Web PubSub client at /client/hubs/{hub}",
	},
	{
		[]string{"/subscriptions"}, "azure", protocol.ActionAPI,
		"Azure Resource Manager's API is not served. Set hubs up in the configuration, or with /api/v1/hubs on the admin listener",
	},
	{
		[]string{"/pusher/auth", "/pusher/user-auth", "/broadcasting/auth", "/broadcasting/user-auth"}, "pusher", protocol.ActionAPI,
		"Authorization is not served here: your application's own backend must serve this route. " +
			"Send the request there, with pusher-js's channelAuthorization.endpoint or userAuthentication.endpoint, or in your proxy",
	},
	{
		[]string{"/pusher"}, "pusher", protocol.ActionConnect,
		"SockJS is not served. Of pusher-js's HTTP transports, use xhr_streaming or xhr_polling, at /pusher/app/{key}/{number}/{session}/",
	},
	{
		[]string{"/timeline"}, "pusher", protocol.ActionAPI,
		"Pusher's client statistics are not served. Leave pusher-js's enableStats off",
	},
	{
		[]string{"/publish_api", "/customer_api", "/device_api", "/reporting_api", "/server_api"}, "pusher", protocol.ActionAPI,
		"Pusher Beams (push notifications) is not served. Only Pusher Channels is",
	},
}

// findUnserved returns nil for a path that belongs to no known part.
func findUnserved(path string) *unservedPart {
	for i, part := range unservedParts {
		for _, prefix := range part.prefixes {
			if rest, found := strings.CutPrefix(path, prefix); found && (rest == "" || rest[0] == '/') {
				return &unservedParts[i]
			}
		}
	}
	return nil
}

// refuseUnserved answers a request that no adapter takes. The path has lost the configured prefix.
func (g *Gateway) refuseUnserved(w http.ResponseWriter, method, path string) {
	w.Header().Set("Access-Control-Allow-Origin", "*") // So a page's console shows this answer, and not a CORS error.
	if part := findUnserved(path); part != nil {
		g.reporter.refused(protocol.Refusal{Protocol: part.protocol, Action: part.action, Reason: part.answer})
		// Azure's SDKs retry other 5xx statuses, but not this one.
		http.Error(w, "501 "+part.answer+".", http.StatusNotImplemented)
		return
	}
	// Scanners ask for such paths all day, so these have a low rate of their own. Later segments may hold secrets.
	if g.reporter.unknownRouteLog.Allow() {
		first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
		first = mask.HideSecrets(first[:min(len(first), maxQuotedBytes)], g.config.Load().AccessKeys)
		g.log.Info("no such route", zap.String("method", fmt.Sprintf("%.16s", method)), zap.String("first_segment", fmt.Sprintf("%.32s", first)))
	}
	http.Error(w, notFound, http.StatusNotFound)
}
