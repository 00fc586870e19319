package dialect

import (
	"bytes"
	"errors"
	"net/url"
	"strconv"
	"time"

	"github.com/tidwall/gjson"

	"manifold/cmd/manifold-bench/internal/socket"
	"manifold/internal/token"
)

// AcknowledgementInterval is how often Azure's SDK acknowledges, if anything has arrived.
const AcknowledgementInterval = time.Second

var sequenceKey = []byte(`"sequenceId":`)

type azure struct {
	traits Traits
	heads  []string
}

func newAzure(credentials Credentials, api socket.Endpoint, topics []string, reliable bool) (Dialect, error) {
	if credentials.Hub == "" || credentials.AccessKey == "" {
		return nil, errors.New("the Azure protocols need --hub and --access-key")
	}
	grant := token.AzureGrant{Roles: []string{"webpubsub.joinLeaveGroup"}, Lifetime: tokenLifetime}
	clientToken, err := token.SignAzureClient(credentials.AccessKey, api.URL(), credentials.Hub, grant)
	if err != nil {
		return nil, err
	}
	hub := url.PathEscape(credentials.Hub)
	a := &azure{traits: Traits{
		Path:         "/client/hubs/" + hub + "?access_token=" + clientToken,
		Subprotocol:  "json.webpubsub.azure.v1",
		Reliable:     reliable,
		Ping:         `{"type":"ping"}`,
		PingInterval: 20 * time.Second,
	}}
	if reliable {
		a.traits.Subprotocol = "json.reliable.webpubsub.azure.v1"
	}
	for _, topic := range topics {
		path := "/api/hubs/" + hub + "/groups/" + topic + "/:send?api-version=2024-12-01"
		bearer, err := token.SignAzureREST(credentials.AccessKey, api.URL()+path, tokenLifetime)
		if err != nil {
			return nil, err
		}
		a.heads = append(a.heads, "POST "+api.Prefix+path+headers(api, "Authorization: Bearer "+bearer+"\r\n"))
	}
	return a, nil
}

func (a *azure) Traits() Traits { return a.traits }

func (a *azure) Opening([]string) []string { return nil }

func (a *azure) React(message []byte, topics []string) (Reaction, error) {
	var reaction Reaction
	frame := gjson.ParseBytes(message)
	switch frame.Get("type").Str {
	case "system":
		if frame.Get("event").Str != "connected" {
			return reaction, refused(message)
		}
		for i, topic := range topics {
			reaction.Send = append(reaction.Send, `{"type":"joinGroup","group":"`+topic+`","ackId":`+strconv.Itoa(i+1)+`}`)
		}
		if a.traits.Reliable {
			reaction.Recovery = "&awps_connection_id=" + url.QueryEscape(frame.Get("connectionId").Str) +
				"&awps_reconnection_token=" + url.QueryEscape(frame.Get("reconnectionToken").Str)
		}
	case "ack":
		if !frame.Get("success").Bool() {
			return reaction, refused(message)
		}
		reaction.Subscribed = 1
	}
	return reaction, nil
}

func (a *azure) NewEncoder() Encoder { return payloadEncoder(a.heads) }

// Sequence returns the sequenceId of a reliable client's delivery, or 0 if it has none.
func Sequence(message []byte) uint64 {
	_, digits, _ := bytes.Cut(message, sequenceKey)
	var sequence uint64
	for _, digit := range bytes.TrimLeft(digits, " ") {
		if digit < '0' || digit > '9' {
			break
		}
		sequence = sequence*10 + uint64(digit-'0')
	}
	return sequence
}

// Acknowledgement returns the message that acknowledges every delivery up to sequence.
func Acknowledgement(sequence uint64) string {
	return `{"type":"sequenceAck","sequenceId":` + strconv.FormatUint(sequence, 10) + `}`
}
