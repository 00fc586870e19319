package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"manifold/broker"
)

const noticeClientEvent broker.NoticeKind = "client_event"

// ClientEvent is an event that a Pusher client sent to a channel.
type ClientEvent struct {
	Channel string
	Name    string
	// Data is the string that the channel's other subscribers got.
	Data string
	// Member is the sender's user_id on a presence channel.
	Member string
}

// storedClientEvent is the payload of a noticeClientEvent.
type storedClientEvent struct {
	Version    int    `json:"v"`
	Connection string `json:"connection"`
	Protocol   string `json:"protocol"`
	User       string `json:"user,omitempty"`
	State      string `json:"state,omitempty"`
	Topic      string `json:"topic"`
	Event      string `json:"event"`
	Data       string `json:"data"`
}

// ClientEvent queues the webhooks for a client event that was published: a CloudEvent if a handler takes
// it, and a client_event for each receiver of Pusher's format. It waits for the broker, never for a
// receiver, and costs nothing if there is none. It logs the error that it returns.
func (c *Client) ClientEvent(ctx context.Context, connection Connection, event ClientEvent) error {
	cfg := c.config()
	err := c.queuePusherEvent(ctx, cfg, connection.Hub, time.Now(), pusherEvent{
		Name: pusherClientEvent, Channel: event.Channel, Event: event.Name,
		Data: event.Data, SocketID: connection.ID, UserID: event.Member,
	})
	if userHandler(cfg, connection.Hub, connection.Protocol, event.Name) != nil {
		err = errors.Join(err, c.queueClientEvent(ctx, connection, event))
	}
	if err != nil {
		c.reportUnqueued(connection, KindUser, event.Name, err)
	}
	return err
}

// queueClientEvent uses the connection's lane, which puts the event between connected and disconnected.
func (c *Client) queueClientEvent(ctx context.Context, connection Connection, event ClientEvent) error {
	if err := CheckEventName(event.Name); err != nil {
		return err
	}
	payload, err := json.Marshal(storedClientEvent{
		Version: payloadVersion, Connection: connection.ID, Protocol: connection.Protocol, User: connection.User,
		State: connection.Attributes[stateAttribute], Topic: event.Channel, Event: event.Name, Data: event.Data,
	})
	if err != nil {
		return err
	}
	return c.broker.Hub(connection.Hub).Notify(ctx, noticeClientEvent, broker.ConnectionLane(connection.ID), string(payload))
}

func parseClientEvent(notice *broker.Notice) (*cloudEvent, error) {
	var stored storedClientEvent
	if err := decodePayload(notice.Payload, &stored, &stored.Version); err != nil {
		return nil, err
	}
	payloadType := broker.Text
	if json.Valid([]byte(stored.Data)) {
		payloadType = broker.JSON
	}
	return &cloudEvent{
		UserEvent: UserEvent{Name: stored.Event, Type: payloadType, Data: stored.Data},
		kind:      KindUser,
		connection: Connection{
			Hub: notice.Hub, ID: stored.Connection, Protocol: stored.Protocol, User: stored.User,
			Attributes: broker.Attributes{stateAttribute: stored.State},
		},
		topic:  stored.Topic,
		serial: notice.ID,
		time:   notice.Created,
	}, nil
}
