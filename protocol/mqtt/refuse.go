package mqtt

import (
	"bytes"
	"errors"
	"net/http"

	"manifold/broker"
	"manifold/internal/mqttevent"
	"manifold/protocol"
	"manifold/protocol/mqtt/internal/packet"
)

// refuse tells the client why it cannot connect, and closes its socket.
func (a *attempt) refuse(err error) {
	s := a.session
	s.closing.Store(true)
	if errors.Is(err, protocol.ErrClosing) {
		return
	}
	s.logRefusalOf(a.claims.Subject(), protocol.ActionConnect, "", err)
	code, known := connAckCode(s.version, codeOf(err))
	properties := packet.List{}.Reason(err.Error())
	if refusal, ok := errors.AsType[*mqttevent.Refusal](err); ok {
		code, properties = handlersCode(s.version, refusal), packet.List{}.Reason(refusal.Reason).User(refusal.Properties...)
	}
	if known {
		s.send(s.fitting(properties, func(optional packet.List) []byte { return s.version.ConnAck(false, code, optional) }))
	}
	s.socket.Close(broker.Reason{Cause: broker.CauseRefused, Detail: sentence(err)})
}

// connAckCode returns code in the version's own numbering. MQTT 3.1.1 answers a broken CONNECT with no CONNACK.
func connAckCode(version packet.Version, code packet.Code) (_ byte, known bool) {
	if version == packet.V5 {
		return byte(code), true
	}
	switch code {
	case packet.Malformed, packet.ProtocolError:
		return 0, false
	case packet.UnsupportedVersion:
		return 1, true
	case packet.BadClientID:
		return 2, true
	case packet.Unspecified, packet.ServerUnavailable, packet.ServerBusy, packet.QuotaExceeded:
		return 3, true
	case packet.BadCredentials:
		return 4, true
	default:
		return 5, true
	}
}

// refusingCodes are those with which each version's CONNACK may refuse.
var refusingCodes = map[packet.Version][]byte{
	packet.V311: {1, 2, 3, 4, 5},
	packet.V5:   {0x80, 0x81, 0x82, 0x83, 0x84, 0x85, 0x86, 0x87, 0x88, 0x89, 0x8A, 0x8C, 0x90, 0x95, 0x97, 0x99, 0x9A, 0x9B, 0x9C, 0x9D, 0x9F},
}

// handlersCode returns the code that the connect handler chose, or else one for its status.
func handlersCode(version packet.Version, refusal *mqttevent.Refusal) byte {
	code := packet.Unspecified
	switch chosen := refusal.Code; {
	case chosen != nil && *chosen == int(byte(*chosen)) && bytes.IndexByte(refusingCodes[version], byte(*chosen)) >= 0:
		return byte(*chosen)
	case chosen == nil && (refusal.Status == http.StatusUnauthorized || refusal.Status == http.StatusForbidden):
		code = packet.NotAuthorized
	}
	own, _ := connAckCode(version, code)
	return own
}
