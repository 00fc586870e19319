package harness

import "strconv"

// TPSClient is a raw Twitch PubSub client.
type TPSClient struct {
	*Socket

	nonce int
}

// TPSPath returns the path that a TPS client dials.
func (h *Hub) TPSPath() string { return "/tps/" + Escape(h.Name) }

// TPSToken signs a token for LISTEN. See Token for claims.
func (h *Hub) TPSToken(claims Object) string { return Token(h.AccessKey, h.URL(h.TPSPath()), claims) }

// TPS connects a client.
func (h *Hub) TPS() *TPSClient {
	h.t.Helper()
	return &TPSClient{Socket: h.Dial(h.t, h.TPSPath(), DialOptions{})}
}

// TPSRequest builds a LISTEN or UNLISTEN. The token may be empty.
func TPSRequest(kind, nonce, token string, topics ...string) Object {
	data := Object{"topics": topics}
	if token != "" {
		data["auth_token"] = token
	}
	return Object{"type": kind, "nonce": nonce, "data": data}
}

// Request sends a LISTEN or UNLISTEN and returns the error in its RESPONSE. Frames that came ahead of
// that stay queued.
func (c *TPSClient) Request(kind, token string, topics ...string) string {
	c.t.Helper()
	c.nonce++
	nonce := strconv.Itoa(c.nonce)
	c.Send(TPSRequest(kind, nonce, token, topics...))
	return c.Pick("type", "RESPONSE", "nonce", nonce).Get("error").String()
}

// Listen subscribes to topics, which must succeed.
func (c *TPSClient) Listen(token string, topics ...string) {
	c.t.Helper()
	if refusal := c.Request("LISTEN", token, topics...); refusal != "" {
		c.t.Fatalf("LISTEN to %q got %s", topics, refusal)
	}
}

// Ping sends a PING. The next frame must be the PONG.
func (c *TPSClient) Ping() {
	c.t.Helper()
	c.Send(`{"type":"PING"}`)
	c.Expect("type", "PONG")
}
