package cluster

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"manifold/integration/internal/harness"
)

func TestBadInputGetsItsProtocolsErrorAndNoOneElseNotices(t *testing.T) {
	const topic, wrongKey = "news.calm", "not-the-access-key-but-just-as-long-as-it"
	s := shared(t)
	hub := s.hub(t)

	// Two of each, which round robin puts on different nodes.
	bystanders := map[*harness.Socket]string{}
	for range 2 {
		client := hub.Pusher()
		client.Subscribe(topic)
		bystanders[client.Socket] = "data"
	}
	for range 2 {
		bystanders[hub.Azure(harness.AzureJSON, harness.AzureUser("ann", topic)).Socket] = "data"
	}
	for range 2 {
		client := hub.TPS()
		client.Listen("", topic)
		bystanders[client.Socket] = "data.message"
	}

	oversized, notUTF8 := `"`+strings.Repeat("x", 1<<20)+`"`, "\"\xff\xfe\""
	// The gateway may close before it has read all of a frame, so the write can fail.
	send := func(socket *harness.Socket, text string) *harness.Socket {
		_ = socket.TrySend(text)
		return socket
	}
	azureClose := func(t *testing.T, hub *harness.Hub, text string, code int) {
		frames := send(hub.Azure(harness.AzureJSON, nil).Socket, text).ExpectClose(code).Frames
		if len(frames) != 1 || !frames[0].Has("event", "disconnected") || frames[0].Get("message").Str == "" {
			t.Errorf("the last frames were %v", frames)
		}
	}

	published := 0
	for name, misbehave := range map[string]func(*testing.T, *harness.Hub){
		"Pusher malformed": func(_ *testing.T, hub *harness.Hub) {
			client := hub.Pusher()
			send(client.Socket, "{not json").Expect("event", "pusher:error")
			client.Ping()
		},
		"Pusher oversized": func(_ *testing.T, hub *harness.Hub) {
			send(hub.Pusher().Socket, oversized).ExpectClose(websocket.CloseMessageTooBig)
		},
		"Pusher invalid UTF-8": func(_ *testing.T, hub *harness.Hub) {
			send(hub.Pusher().Socket, notUTF8).ExpectClose(websocket.CloseInvalidFramePayloadData)
		},
		"Pusher bad signature": func(t *testing.T, hub *harness.Hub) {
			client := hub.Pusher()
			hub.Secret = wrongKey
			client.Send(hub.PusherSubscribe(client.ID, "private-room", ""))
			client.Expect("event", "pusher:error")
			client.Expect("event", "pusher:subscription_error", "channel", "private-room")
			hub.Do(t, hub.TriggerRequest(topic, "forged", "0")).Expect(t, http.StatusUnauthorized)
		},
		"Azure malformed": func(t *testing.T, hub *harness.Hub) {
			azureClose(t, hub, "{not json", websocket.CloseInvalidFramePayloadData)
		},
		"Azure oversized": func(t *testing.T, hub *harness.Hub) { azureClose(t, hub, oversized, websocket.CloseMessageTooBig) },
		"Azure invalid UTF-8": func(t *testing.T, hub *harness.Hub) {
			azureClose(t, hub, notUTF8, websocket.CloseInvalidFramePayloadData)
		},
		"Azure bad token": func(t *testing.T, hub *harness.Hub) {
			hub.AccessKey = wrongKey
			hub.Refused(t, hub.AzurePath(nil), harness.DialOptions{}).Expect(t, http.StatusUnauthorized)
			hub.AzureAPI(http.MethodPost, "/groups/"+topic+"/:send", "application/json", "0").Expect(t, http.StatusUnauthorized)
		},
		"TPS malformed": func(_ *testing.T, hub *harness.Hub) {
			client := hub.TPS()
			send(client.Socket, "{not json").Expect("type", "RESPONSE", "error", "ERR_BADMESSAGE")
			client.Ping()
		},
		"TPS oversized": func(_ *testing.T, hub *harness.Hub) {
			send(hub.TPS().Socket, oversized).ExpectClose(websocket.CloseMessageTooBig)
		},
		"TPS invalid UTF-8": func(_ *testing.T, hub *harness.Hub) {
			send(hub.TPS().Socket, notUTF8).ExpectClose(websocket.CloseInvalidFramePayloadData)
		},
		"TPS bad token": func(t *testing.T, hub *harness.Hub) {
			hub.AccessKey = wrongKey
			token := hub.TPSToken(harness.Object{"sub": "ann", "scope": "whispers:read"})
			if got := hub.TPS().Request("LISTEN", token, "whispers.ann"); got != "ERR_BADAUTH" {
				t.Errorf("got %q", got)
			}
			hub.Do(t, hub.PublishRequest(topic, "", "application/json", "0")).Expect(t, http.StatusUnauthorized)
		},
	} {
		t.Run(name, func(t *testing.T) { misbehave(t, s.hub(t)) })

		published++
		hub.Publish(topic, strconv.Itoa(published))
		for socket, path := range bystanders {
			socket.Expect(path, strconv.Itoa(published))
		}
	}
}
