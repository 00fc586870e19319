package harness

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// Hub is one test's way into a hub through one endpoint. Change a field to use other credentials.
type Hub struct {
	Endpoint
	Name      string
	AccessKey string
	// AppID, Key and Secret are empty if the hub does not serve Pusher.
	AppID, Key, Secret string

	t testing.TB
}

// Hub returns the hub of that name, listed or not, with the credentials now configured.
func (e Endpoint) Hub(t testing.TB, name string) *Hub {
	h := &Hub{Endpoint: e, Name: name, AccessKey: AccessKey, t: t}
	if e.node == nil {
		return h
	}
	e.node.mutex.Lock()
	defer e.node.mutex.Unlock()
	config := e.node.config
	if keys := config.accessKeys(); len(keys) > 0 {
		h.AccessKey = keys[0]
	}
	h.AppID = config.text("hubs", name, "pusher", "app_id")
	h.Key = config.text("hubs", name, "pusher", "key")
	h.Secret = config.text("hubs", name, "pusher", "secret")
	return h
}

// PublishRequest builds a POST /publish. The event may be empty.
func (h *Hub) PublishRequest(topic, event, contentType, body string) *http.Request {
	path := "/publish/" + Escape(h.Name) + "/" + Escape(topic)
	if event != "" {
		path += "?event=" + Escape(event)
	}
	request := h.Request(http.MethodPost, path, contentType, body)
	request.Header.Set("Authorization", "Bearer "+h.AccessKey)
	return request
}

// Publish sends JSON to a topic through /publish, and expects 202.
func (h *Hub) Publish(topic, body string) {
	h.t.Helper()
	h.Do(h.t, h.PublishRequest(topic, "", "application/json", body)).Expect(h.t, http.StatusAccepted)
}

// Object is a JSON object: a frame, a body or a token's claims.
type Object = map[string]any

// JSON encodes a value. It panics on one that cannot be encoded.
func JSON(value any) string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(err)
	}
	return strings.TrimSuffix(text.String(), "\n")
}

// Escape escapes a path segment or a query value.
func Escape(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

// Token signs an HS256 JWT that is good for an hour. Claims may replace aud and exp; a nil value
// removes a claim.
func Token(key, audience string, claims Object) string {
	all := jwt.MapClaims{"aud": audience, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, claims)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, all).SignedString([]byte(key))
	if err != nil {
		panic(err)
	}
	return token
}
