package budget

import (
	"encoding/base64"

	"manifold/broker"
	"manifold/internal/wire"
)

// envelopeBytes covers the fixed text of any protocol's frame, and the sender's id in it.
const envelopeBytes = 256

// deliveredSize returns the size of m in the protocol that makes it largest. That is one which puts the
// payload into a JSON string, so that JSON is escaped a second time and binary data becomes base64.
func deliveredSize(m *broker.Message) int {
	size := envelopeBytes + wire.EscapedSize(m.Target.Name) + wire.EscapedSize(m.Event) + wire.EscapedSize(m.Sender.Member) + len(m.Envelope)
	for key, value := range m.Metadata {
		size += wire.EscapedSize(key) + wire.EscapedSize(value) + len(`"":"",`)
	}
	if m.Type == broker.Binary || m.Type == broker.Protobuf {
		return size + base64.StdEncoding.EncodedLen(len(m.Data))
	}
	return size + wire.EscapedSize(m.Data)
}
