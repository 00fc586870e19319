package dialect

import (
	"encoding/json"
	"errors"
	"strconv"

	"github.com/tidwall/gjson"

	"manifold/cmd/manifold-bench/internal/socket"
)

// centrifugoPing is both the server's ping and the client's answer.
const centrifugoPing = "{}"

type centrifugo struct {
	connect, head string
	// bodies holds each topic's request body up to the text.
	bodies []string
}

func newCentrifugo(credentials Credentials, api socket.Endpoint, topics []string) (Dialect, error) {
	if credentials.APIKey == "" {
		return nil, errors.New("the Centrifugo protocol needs --api-key")
	}
	if hasControl(credentials.APIKey) {
		return nil, errors.New("--api-key holds a control character")
	}
	token, err := json.Marshal(credentials.Token)
	if err != nil {
		return nil, err
	}
	c := &centrifugo{
		connect: `{"id":1,"connect":{"token":` + string(token) + `}}`,
		head:    "POST " + api.Prefix + "/api/publish" + headers(api, "X-API-Key: "+credentials.APIKey+"\r\n"),
	}
	for _, topic := range topics {
		c.bodies = append(c.bodies, `{"channel":"`+topic+`","data":`+payloadOpen)
	}
	return c, nil
}

func (c *centrifugo) Traits() Traits {
	return Traits{Path: "/connection/websocket", Lines: true, Refusal: `{"error"`}
}

func (c *centrifugo) Opening([]string) []string { return []string{c.connect} }

func (c *centrifugo) React(message []byte, topics []string) (Reaction, error) {
	var reaction Reaction
	switch reply := gjson.ParseBytes(message); {
	case string(message) == centrifugoPing:
		reaction.Send = []string{centrifugoPing}
	case reply.Get("error").Exists(), reply.Get("push.disconnect").Exists(), reply.Get("push.unsubscribe").Exists():
		return reaction, refused(message)
	case reply.Get("connect").Exists():
		for i, topic := range topics {
			reaction.Send = append(reaction.Send, `{"id":`+strconv.Itoa(i+2)+`,"subscribe":{"channel":"`+topic+`"}}`)
		}
	case reply.Get("subscribe").Exists():
		reaction.Subscribed = 1
	}
	return reaction, nil
}

func (c *centrifugo) NewEncoder() Encoder {
	return func(request []byte, topic int, text []byte) []byte {
		return appendBody(append(request, c.head...), c.bodies[topic], text, payloadClose+"}")
	}
}
