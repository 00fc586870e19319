package harness

import (
	"net/http"
	"strconv"
	"strings"
)

// Azure's subprotocols.
const (
	AzureJSON             = "json.webpubsub.azure.v1"
	AzureReliable         = "json.reliable.webpubsub.azure.v1"
	AzureProtobuf         = "protobuf.webpubsub.azure.v1"
	AzureReliableProtobuf = "protobuf.reliable.webpubsub.azure.v1"
)

// AzureClient is a raw client of a JSON subprotocol that has had its connected frame.
type AzureClient struct {
	*Socket
	ID                string
	ReconnectionToken string
	Connected         Frame
	// AckID is the last one that Request used.
	AckID int
}

// AzureUser returns the claims of a user who may join, leave and send to every group, and starts in groups.
func AzureUser(user string, groups ...string) Object {
	claims := Object{"sub": user, "role": []string{"webpubsub.joinLeaveGroup", "webpubsub.sendToGroup"}}
	if len(groups) > 0 {
		claims["webpubsub.group"] = groups
	}
	return claims
}

// ConnectionString returns what Azure's server SDKs are given.
func (h *Hub) ConnectionString() string {
	return "Endpoint=" + h.URL("") + ";AccessKey=" + h.AccessKey + ";Version=1.0;"
}

// AzureToken signs a client token. See Token for claims.
func (h *Hub) AzureToken(claims Object) string {
	return Token(h.AccessKey, h.URL("/client/hubs/"+Escape(h.Name)), claims)
}

// AzurePath returns the path and query that a client with these claims dials.
func (h *Hub) AzurePath(claims Object) string {
	return "/client/hubs/" + Escape(h.Name) + "?access_token=" + h.AzureToken(claims)
}

// AzureRecoveryPath returns the path and query that a reliable client dials to recover.
func (h *Hub) AzureRecoveryPath(id, reconnectionToken string) string {
	return "/client/hubs/" + Escape(h.Name) + "?awps_connection_id=" + Escape(id) + "&awps_reconnection_token=" + Escape(reconnectionToken)
}

// Azure connects a client of AzureJSON or AzureReliable. For the others, Dial an AzurePath.
func (h *Hub) Azure(subprotocol string, claims Object) *AzureClient {
	h.t.Helper()
	return h.dialAzure(h.AzurePath(claims), subprotocol)
}

// Recover continues a reliable client, of any node, on a new socket.
func (h *Hub) Recover(old *AzureClient) *AzureClient {
	h.t.Helper()
	client := h.dialAzure(h.AzureRecoveryPath(old.ID, old.ReconnectionToken), AzureReliable)
	client.AckID = old.AckID
	return client
}

func (h *Hub) dialAzure(path, subprotocol string) *AzureClient {
	h.t.Helper()
	socket := h.Dial(h.t, path, DialOptions{Subprotocols: []string{subprotocol}})
	frame := socket.Expect("type", "system", "event", "connected")
	return &AzureClient{
		Socket: socket, Connected: frame,
		ID: frame.Get("connectionId").String(), ReconnectionToken: frame.Get("reconnectionToken").String(),
	}
}

// Request sends a frame with a new ackId and returns its ack. Frames that came ahead of the ack stay
// queued.
func (c *AzureClient) Request(frame Object) Frame {
	c.t.Helper()
	c.AckID++
	frame["ackId"] = c.AckID
	c.Send(frame)
	return c.Pick("type", "ack", "ackId", strconv.Itoa(c.AckID))
}

// Join joins a group, which must succeed.
func (c *AzureClient) Join(group string) {
	c.t.Helper()
	c.succeed(Object{"type": "joinGroup", "group": group})
}

// Leave leaves a group, which must succeed.
func (c *AzureClient) Leave(group string) {
	c.t.Helper()
	c.succeed(Object{"type": "leaveGroup", "group": group})
}

// SendToGroup publishes data, which must succeed.
func (c *AzureClient) SendToGroup(group, dataType string, data any) {
	c.t.Helper()
	c.succeed(Object{"type": "sendToGroup", "group": group, "dataType": dataType, "data": data})
}

func (c *AzureClient) succeed(frame Object) {
	c.t.Helper()
	if ack := c.Request(frame); !ack.Get("success").Bool() {
		c.t.Fatalf("%s got %v", JSON(frame), ack)
	}
}

// Ping sends a ping. The next frame must be the pong.
func (c *AzureClient) Ping() {
	c.t.Helper()
	c.Send(`{"type":"ping"}`)
	c.Expect("type", "pong")
}

// AzureRequest builds an authorised request for an escaped path and query under /api/hubs/{hub}.
func (h *Hub) AzureRequest(method, path, contentType, body string) *http.Request {
	separator := "?"
	if strings.Contains(path, "?") {
		separator = "&"
	}
	path = "/api/hubs/" + Escape(h.Name) + path + separator + "api-version=2024-12-01"
	request := h.Request(method, path, contentType, body)
	request.Header.Set("Authorization", "Bearer "+Token(h.AccessKey, h.URL(path), nil))
	return request
}

// AzureAPI sends an AzureRequest.
func (h *Hub) AzureAPI(method, path, contentType, body string) Response {
	h.t.Helper()
	return h.Do(h.t, h.AzureRequest(method, path, contentType, body))
}

// SendToGroup sends JSON through Azure's REST API, and expects 202.
func (h *Hub) SendToGroup(group, body string) {
	h.t.Helper()
	h.AzureAPI(http.MethodPost, "/groups/"+Escape(group)+"/:send", "application/json", body).Expect(h.t, http.StatusAccepted)
}
