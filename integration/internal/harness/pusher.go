package harness

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// HMAC returns the HMAC-SHA256 of text in hex.
func HMAC(secret, text string) string {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(text))
	return hex.EncodeToString(mac.Sum(nil))
}

// PusherClient is a raw client that has been told its socket id.
type PusherClient struct {
	*Socket
	ID string

	hub *Hub
}

// PusherPath returns the path and query that a Pusher client dials.
func (h *Hub) PusherPath() string {
	return "/app/" + Escape(h.Key) + "?protocol=7&client=test&version=1.0"
}

// Pusher connects a client.
func (h *Hub) Pusher() *PusherClient {
	h.t.Helper()
	return h.PusherWith(DialOptions{})
}

// PusherWith connects a client with options.
func (h *Hub) PusherWith(options DialOptions) *PusherClient {
	h.t.Helper()
	socket := h.Dial(h.t, h.PusherPath(), options)
	id := socket.Expect("event", "pusher:connection_established").Get("data.@fromstr.socket_id").String()
	return &PusherClient{Socket: socket, ID: id, hub: h}
}

// PusherAuth signs parts, joined by colons, as an application's auth endpoint does.
func (h *Hub) PusherAuth(parts ...string) string {
	return h.Key + ":" + HMAC(h.Secret, strings.Join(parts, ":"))
}

// PusherSubscribe builds a subscribe frame, signed if the channel needs it. channelData may be empty.
func (h *Hub) PusherSubscribe(socketID, channel, channelData string) Object {
	data, signed := Object{"channel": channel}, []string{socketID, channel}
	if channelData != "" {
		data["channel_data"], signed = channelData, append(signed, channelData)
	}
	if strings.HasPrefix(channel, "private-") || strings.HasPrefix(channel, "presence-") {
		data["auth"] = h.PusherAuth(signed...)
	}
	return Object{"event": "pusher:subscribe", "data": data}
}

// Subscribe joins a channel. The next frame must confirm it.
func (c *PusherClient) Subscribe(channel string) Frame {
	c.t.Helper()
	return c.SubscribeWith(channel, "")
}

// SubscribeAs joins a presence channel as a user. The next frame must confirm it.
func (c *PusherClient) SubscribeAs(channel, user string) Frame {
	c.t.Helper()
	return c.SubscribeWith(channel, JSON(Object{"user_id": user}))
}

// SubscribeWith joins a channel with channel_data. The next frame must confirm it.
func (c *PusherClient) SubscribeWith(channel, channelData string) Frame {
	c.t.Helper()
	c.Send(c.hub.PusherSubscribe(c.ID, channel, channelData))
	return c.Expect("event", "pusher_internal:subscription_succeeded", "channel", channel)
}

// Unsubscribe asks to leave a channel. The protocol has no answer to it.
func (c *PusherClient) Unsubscribe(channel string) {
	c.t.Helper()
	c.Send(Object{"event": "pusher:unsubscribe", "data": Object{"channel": channel}})
}

// SignIn signs in with user_data. The next frame must confirm it.
func (c *PusherClient) SignIn(userData string) Frame {
	c.t.Helper()
	c.Send(Object{"event": "pusher:signin", "data": Object{
		"auth": c.hub.PusherAuth(c.ID, "", "user", "", userData), "user_data": userData,
	}})
	return c.Expect("event", "pusher:signin_success")
}

// Ping sends a ping. The next frame must be the pong.
func (c *PusherClient) Ping() {
	c.t.Helper()
	c.Send(`{"event":"pusher:ping","data":{}}`)
	c.Expect("event", "pusher:pong")
}

// PusherRequest builds a signed request for an unescaped path under /apps/{id}. Query may replace
// what the signing would add.
func (h *Hub) PusherRequest(method, path string, query map[string]string, body string) *http.Request {
	parameters := map[string]string{
		"auth_key": h.Key, "auth_timestamp": strconv.FormatInt(time.Now().Unix(), 10), "auth_version": "1.0",
	}
	if body != "" {
		digest := md5.Sum([]byte(body))
		parameters["body_md5"] = hex.EncodeToString(digest[:])
	}
	maps.Copy(parameters, query)
	var signed, sent []string
	for _, name := range slices.Sorted(maps.Keys(parameters)) {
		signed = append(signed, name+"="+parameters[name])
		sent = append(sent, Escape(name)+"="+Escape(parameters[name]))
	}
	target := url.URL{Path: "/apps/" + h.AppID + path}
	signature := HMAC(h.Secret, method+"\n"+target.Path+"\n"+strings.Join(signed, "&"))
	target.RawQuery = strings.Join(sent, "&") + "&auth_signature=" + signature
	return h.Request(method, target.RequestURI(), "application/json", body)
}

// PusherAPI sends a PusherRequest.
func (h *Hub) PusherAPI(method, path string, query map[string]string, body string) Response {
	h.t.Helper()
	return h.Do(h.t, h.PusherRequest(method, path, query, body))
}

// TriggerRequest builds a POST /events.
func (h *Hub) TriggerRequest(channel, event, data string) *http.Request {
	return h.PusherRequest(http.MethodPost, "/events", nil, JSON(Object{"channel": channel, "name": event, "data": data}))
}

// Trigger publishes through Pusher's API, and expects 200.
func (h *Hub) Trigger(channel, event, data string) {
	h.t.Helper()
	h.Do(h.t, h.TriggerRequest(channel, event, data)).Expect(h.t, http.StatusOK)
}

// AwaitMembers waits until Pusher's API lists exactly these users in a presence channel.
func (h *Hub) AwaitMembers(channel string, users ...string) {
	h.t.Helper()
	want := slices.Sorted(slices.Values(users))
	Eventually(h.t, func() error {
		response := h.PusherAPI(http.MethodGet, "/channels/"+channel+"/users", nil, "")
		var got []string
		for _, id := range response.Get("users.#.id").Array() {
			got = append(got, id.Str)
		}
		if slices.Sort(got); response.Status != http.StatusOK || !slices.Equal(got, want) {
			return fmt.Errorf("the members of %s at %s are %v, want %q", channel, h.Addr, response, want)
		}
		return nil
	})
}
