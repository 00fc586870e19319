package bridge_test

import (
	"net/http"
	"strconv"
	"testing"

	"manifold/integration/internal/harness"
)

// payload is a message's body and how each kind of receiver should see it, as JSON.
type payload struct {
	contentType, body string
	dataType          string
	azure, text       string
}

var (
	// Its spaces, key order and long number survive only if nobody encodes it again.
	jsonPayload = payload{
		"application/json", `{"z": 9007199254740993, "a": "<é>"}`,
		"json", `{"z": 9007199254740993, "a": "<é>"}`, `"{\"z\": 9007199254740993, \"a\": \"<é>\"}"`,
	}
	jsonStringPayload = payload{"application/json", `"hi"`, "json", `"hi"`, `"\"hi\""`}
	textPayload       = payload{"text/plain", "say \"hi\"\n", "text", `"say \"hi\"\n"`, `"say \"hi\"\n"`}
	jsonAsTextPayload = payload{"text/plain", "42", "text", `"42"`, `"42"`}
	binaryPayload     = payload{"application/octet-stream", "\x00\xff\xfe", "binary", `"AP/+"`, `"AP/+"`}

	payloads = []payload{jsonPayload, jsonStringPayload, textPayload, jsonAsTextPayload, binaryPayload}
)

func quoted(text string) string {
	if text == "" {
		return ""
	}
	return strconv.Quote(text)
}

func (a audience) expectAzure(t *testing.T, topic, event string, p payload) {
	t.Helper()
	from := "group"
	if topic == "" {
		from = "server"
	}
	expectExactly(t, a.azure.Socket, map[string]string{
		"type": `"message"`, "from": quoted(from), "group": quoted(topic), "event": quoted(event), "dataType": quoted(p.dataType), "data": p.azure,
	})
}

func (a audience) expectPusher(t *testing.T, channel, event, data string) {
	t.Helper()
	expectExactly(t, a.pusher.Socket, map[string]string{"event": quoted(event), "channel": quoted(channel), "data": data})
}

func (a audience) expectTPS(t *testing.T, topic string, p payload) {
	t.Helper()
	expectExactly(t, a.tps.Socket, map[string]string{"type": `"MESSAGE"`, "data.topic": quoted(topic), "data.message": p.text})
}

var pusherEventHub = addHub("pusher-event")

func TestPusherEventReachesEveryProtocol(t *testing.T) {
	a, b := through(t, pusherEventHub)
	all := gather(a, "ann", "news.a")
	for _, p := range []payload{jsonPayload, jsonStringPayload, textPayload} {
		b.Trigger("news.a", "update", p.body)
		all.expectPusher(t, "news.a", "update", p.text)
		all.expectAzure(t, "news.a", "update", p)
		all.expectTPS(t, "news.a", p)
	}
	all.expectNothingElse()
}

var clientEventHub = addHub("client-event")

func TestPusherClientEventReachesEveryProtocol(t *testing.T) {
	a, b := through(t, clientEventHub)
	all, sender := gather(a, "ann", "private-chat"), b.Pusher()
	sender.Subscribe("private-chat")
	for _, c := range []struct {
		data string
		want payload
	}{{jsonPayload.body, jsonPayload}, {jsonPayload.text, jsonPayload}, {textPayload.text, textPayload}} {
		sender.Send(`{"event":"client-typing","channel":"private-chat","data":` + c.data + `}`)
		all.expectPusher(t, "private-chat", "client-typing", c.want.text)
		all.expectAzure(t, "private-chat", "client-typing", c.want)
		all.expectTPS(t, "private-chat", c.want)
	}
	all.expectNothingElse()
}

var restHub = addHub("rest")

func TestAzureRESTReachesEveryProtocol(t *testing.T) {
	a, b := through(t, restHub)
	all := gather(a, "ann", "news.a")
	for query, event := range map[string]string{"": "", "?event=update": "update"} {
		for _, p := range payloads {
			b.AzureAPI(http.MethodPost, "/groups/news.a/:send"+query, p.contentType, p.body).Expect(t, http.StatusAccepted)
			all.expectServerMessage(t, "news.a", event, p)
		}
	}
	all.expectNothingElse()
}

var publishHub = addHub("publish")

func TestPublishReachesEveryProtocol(t *testing.T) {
	a, b := through(t, publishHub)
	all := gather(a, "ann", "news.a")
	for _, event := range []string{"", "update"} {
		for _, p := range payloads {
			b.Do(t, b.PublishRequest("news.a", event, p.contentType, p.body)).Expect(t, http.StatusAccepted)
			all.expectServerMessage(t, "news.a", event, p)
		}
	}
	all.expectNothingElse()
}

func (a audience) expectServerMessage(t *testing.T, topic, event string, p payload) {
	t.Helper()
	a.expectAzure(t, topic, event, p)
	a.expectTPS(t, topic, p)
	if event == "" {
		event = "message"
	}
	a.expectPusher(t, topic, event, p.text)
}

var sendToGroupHub = addHub("send-to-group")

func TestAzureClientReachesEveryProtocolAsAClient(t *testing.T) {
	a, b := through(t, sendToGroupHub)
	all, sender := gather(a, "ann", "chat.a"), b.Azure(harness.AzureJSON, harness.AzureUser("bob"))
	for _, p := range payloads {
		// The event field is an attempt to pose as the server.
		sender.Send(`{"type":"sendToGroup","group":"chat.a","event":"update","dataType":"` + p.dataType + `","data":` + p.azure + `}`)
		all.expectPusher(t, "chat.a", "client-message", p.text)
		all.expectAzure(t, "chat.a", "", p)
		all.expectTPS(t, "chat.a", p)
	}
	all.expectNothingElse()
}

var userHub = addHub("user")

func TestMessageToAUserReachesPusherAndAzureOnly(t *testing.T) {
	a, b := through(t, userHub)
	ann, bob := gather(a, "ann"), gather(a, "bob")

	b.Trigger("#server-to-user-ann", "update", jsonPayload.body)
	ann.expectPusher(t, "#server-to-user-ann", "update", jsonPayload.text)
	ann.expectAzure(t, "", "update", jsonPayload)
	for _, p := range payloads {
		azureSend(t, b, "/users/ann", p.contentType, p.body)
		ann.expectPusher(t, "#server-to-user-ann", "message", p.text)
		ann.expectAzure(t, "", "", p)
	}
	ann.expectNothingElse()
	bob.expectNothingElse()
}

var (
	ourHub   = addHub("ours")
	theirHub = addHub("theirs")
)

func TestHubsShareNoTopicAndNoUser(t *testing.T) {
	a, _ := through(t, ourHub)
	ours, theirs := gather(a, "ann", "news.a"), gather(a.Hub(t, theirHub), "ann", "news.a")
	a.Publish("news.a", jsonPayload.body)
	ours.expectServerMessage(t, "news.a", "", jsonPayload)
	azureSend(t, a, "/users/ann", textPayload.contentType, textPayload.body)
	ours.expectAzure(t, "", "", textPayload)
	theirs.expectNothingElse()
}
