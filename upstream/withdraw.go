package upstream

import (
	"context"
	"encoding/json"

	"manifold/broker"
)

const noticeWithdrawal broker.NoticeKind = "withdrawal"

var reasonLeft = broker.Reason{Cause: broker.CauseDropped, Detail: "The client left during its handshake."}

// storedWithdrawal is the payload of a noticeWithdrawal.
type storedWithdrawal struct {
	Version    int          `json:"v"`
	Connection string       `json:"connection"`
	Protocol   string       `json:"protocol"`
	User       string       `json:"user,omitempty"`
	Cause      broker.Cause `json:"cause"`
	Reason     string       `json:"reason"`
}

// Withdraw raises disconnected for a client whose Admission the caller cannot use, and so never takes
// to the broker. The handler has accepted that client and may have counted it. Withdraw waits for the
// broker even if ctx has ended, and logs a failure.
func (c *Client) Withdraw(ctx context.Context, connection Connection, unusable error) {
	c.withdraw(ctx, connection, reasonUnusable(unusable.Error()))
}

func reasonUnusable(cause string) broker.Reason {
	return broker.Reason{Cause: broker.CauseHandlerFailed, Detail: "The connect handler accepted the client, but its handshake failed: " + cause + "."}
}

func (c *Client) withdraw(ctx context.Context, connection Connection, reason broker.Reason) {
	if systemHandler(c.config(), connection.Hub, connection.Protocol, KindDisconnected) == nil {
		return
	}
	payload, err := json.Marshal(storedWithdrawal{
		Version: payloadVersion, Connection: connection.ID, Protocol: connection.Protocol, User: connection.User,
		Cause: reason.Cause, Reason: reason.Detail,
	})
	if err == nil {
		err = c.broker.Hub(connection.Hub).Notify(context.WithoutCancel(ctx), noticeWithdrawal, broker.ConnectionLane(connection.ID), string(payload))
	}
	if err != nil {
		c.reportUnqueued(connection, KindDisconnected, string(KindDisconnected), err)
	}
}

func parseWithdrawal(notice *broker.Notice) (*cloudEvent, error) {
	var stored storedWithdrawal
	if err := decodePayload(notice.Payload, &stored, &stored.Version); err != nil {
		return nil, err
	}
	connection := Connection{Hub: notice.Hub, ID: stored.Connection, Protocol: stored.Protocol, User: stored.User}
	return disconnectedEvent(connection, notice.Created, broker.Reason{Cause: stored.Cause, Detail: stored.Reason})
}
