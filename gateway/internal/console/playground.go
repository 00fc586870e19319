package console

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"manifold/config"
	"manifold/internal/token"
)

// The playground's clients are real ones: the page speaks each protocol to the gateway's own
// adapters. They connect through the console's origin, as the client listener may be out of the
// browser's reach. A WebSocket cannot carry a header, so each gets a short-lived ticket for one URL.
const (
	playgroundUser     = "console"
	playgroundLifetime = time.Hour
	// playgroundEndpoint stands in an audience, of which only the path counts.
	playgroundEndpoint = "http://localhost"
)

var socketIDPattern = regexp.MustCompile(`^\d{1,20}\.\d{1,20}$`)

// admission is what a playground client needs.
type admission struct {
	// URL is relative to the page.
	URL string `json:"url"`
	// Token is for a TPS client's LISTEN.
	Token string `json:"token,omitempty"`
}

func (c *Console) admitPlayground(r *http.Request) (admission, error) {
	var request struct{ Hub, Protocol, Topic string }
	if err := readJSON(r, maxRequestBytes, &request); err != nil {
		return admission{}, err
	}
	hub, _, err := c.hub(request.Hub)
	if err != nil {
		return admission{}, err
	}
	if err := checkName("topic", request.Topic); err != nil {
		return admission{}, err
	}
	keys := c.config().AccessKeys
	if len(keys) == 0 {
		return admission{}, fail(http.StatusConflict, "the playground needs access_keys")
	}
	var target string
	var admitted admission
	switch {
	case request.Protocol == "pusher" && hub.Pusher != nil:
		target = "/app/" + url.PathEscape(hub.Pusher.Key) + "?protocol=7&client=manifold-console"
	case request.Protocol == "azure" && hub.Azure != nil:
		target, err = azureTarget(keys[0], hub, request.Topic)
	case request.Protocol == "tps" && hub.TPS != nil:
		target = "/tps/" + url.PathEscape(hub.Name)
		admitted.Token, err = tpsToken(keys[0], hub, request.Topic)
	default:
		err = fail(http.StatusBadRequest, "the hub %s does not serve the protocol %.16q", hub.Name, request.Protocol)
	}
	if err != nil {
		return admission{}, err
	}
	ticket, err := sign(keys[0], ticketAudience, target, ticketLifetime)
	admitted.URL = "playground?ticket=" + ticket
	return admitted, err
}

func azureTarget(key string, hub *config.Hub, topic string) (string, error) {
	text, err := token.SignAzureClient(key, playgroundEndpoint, hub.Name, token.AzureGrant{
		User: playgroundUser, Roles: []string{"webpubsub.joinLeaveGroup." + topic}, Lifetime: ticketLifetime,
	})
	return "/client/hubs/" + url.PathEscape(hub.Name) + "?access_token=" + text, err
}

// tpsToken satisfies the topic's rule and no more. Without a rule the gateway refuses any token,
// which the playground is there to show.
func tpsToken(key string, hub *config.Hub, topic string) (string, error) {
	rule, user := hub.Rule(topic)
	if rule == nil || rule.Public {
		return "", nil
	}
	grant := token.TPSGrant{User: cmp.Or(user, playgroundUser), Scopes: rule.Scopes, Lifetime: playgroundLifetime}
	if len(rule.ClientIDs) > 0 {
		grant.ClientID = rule.ClientIDs[0]
	}
	return token.SignTPS(key, playgroundEndpoint, hub.Name, grant)
}

// subscription is the data of a pusher:subscribe frame.
type subscription struct {
	Channel     string `json:"channel"`
	Auth        string `json:"auth"`
	ChannelData string `json:"channel_data,omitempty"`
}

// signSubscription does for the playground what an app's authorisation endpoint does for its clients.
func (c *Console) signSubscription(r *http.Request) (subscription, error) {
	var request struct{ Hub, Socket, Topic string }
	if err := readJSON(r, maxRequestBytes, &request); err != nil {
		return subscription{}, err
	}
	hub, _, err := c.hub(request.Hub)
	switch {
	case err != nil:
		return subscription{}, err
	case hub.Pusher == nil:
		return subscription{}, fail(http.StatusBadRequest, "the hub %s is not a Pusher app", hub.Name)
	// A colon would let the signed text pass for another kind, such as a signin.
	case !socketIDPattern.MatchString(request.Socket), request.Topic == "", strings.Contains(request.Topic, ":"):
		return subscription{}, fail(http.StatusBadRequest, "Pusher needs a socket id such as 1.2, and a channel name without a colon")
	}
	signed, text := subscription{Channel: request.Topic}, request.Socket+":"+request.Topic
	if strings.HasPrefix(request.Topic, "presence-") {
		signed.ChannelData = `{"user_id":"` + playgroundUser + `"}`
		text += ":" + signed.ChannelData
	}
	mac := hmac.New(sha256.New, []byte(hub.Pusher.Secret))
	mac.Write([]byte(text))
	signed.Auth = hub.Pusher.Key + ":" + hex.EncodeToString(mac.Sum(nil))
	return signed, nil
}

// connectPlayground hands a handshake to the client listener's handler, at the URL in its ticket.
func (c *Console) connectPlayground(w http.ResponseWriter, r *http.Request) {
	target, valid := c.verify(r.URL.Query().Get("ticket"), ticketAudience)
	address, err := url.ParseRequestURI(target)
	if !valid || err != nil {
		writeError(w, fail(http.StatusForbidden, "the playground's ticket is missing, forged or over %v old", ticketLifetime))
		return
	}
	handshake := r.Clone(r.Context())
	handshake.URL, handshake.RequestURI = address, target
	// These are for the console or a proxy before it, not for the hub's connect handler.
	handshake.Header.Del("Cookie")
	handshake.Header.Del("Authorization")
	c.clients.ServeHTTP(w, handshake)
}
