package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"manifold/broker"
	"manifold/internal/channelname"
	"manifold/internal/protocols"
	"manifold/internal/protocolspec"
)

// isDirect reports whether a protocol's clients get the messages to their connection.
func isDirect(protocol string) bool {
	return slices.ContainsFunc(protocols.All(), func(spec protocolspec.Spec) bool { return spec.Name == protocol && spec.Direct })
}

// undeliverable says why a message would not reach the connection or the user that it is for.
func undeliverable(ctx context.Context, hub broker.Hub, to broker.Target) (string, error) {
	if to.Kind != broker.TargetConnection && to.Kind != broker.TargetUser {
		return "", nil
	}
	found, err := hub.Connections(ctx, to, broker.Page{Limit: 1})
	switch {
	case err != nil:
		return "", err
	case len(found) == 0 && to.Kind == broker.TargetUser:
		return "no connection has this user now. A presence member is not a user until it signs in", nil
	case len(found) == 0:
		return "the hub has no such connection", nil
	case to.Kind == broker.TargetConnection && !isDirect(found[0].Protocol):
		return fmt.Sprintf("a %s client gets messages only on its topics: name one of those as the topic", found[0].Protocol), nil
	}
	return "", nil
}

// sendOnTopic turns a message to a connection into one to a topic of its, which a filter keeps from the other
// subscribers. Most protocols have no other way to reach one client.
func sendOnTopic(ctx context.Context, hub broker.Hub, m *broker.Message, topic string) error {
	if m.Target.Kind != broker.TargetConnection {
		return fail(http.StatusBadRequest, "only the target connection takes a topic")
	}
	info, err := hub.Connection(ctx, m.Target.Name)
	switch {
	case errors.Is(err, broker.ErrNotFound):
		return fail(http.StatusNotFound, "the hub has no such connection")
	case err != nil:
		return err
	case !slices.Contains(info.Topics, topic), info.Protocol == "pusher" && strings.HasPrefix(topic, "#"): // The adapter's own topics.
		return fail(http.StatusConflict, "the connection is not subscribed to %.200q", topic)
	case info.Protocol == "pusher" && channelname.KindOf(topic).Encrypted:
		return fail(http.StatusConflict, "the client would drop the message: only your app has the key of an encrypted channel")
	}
	m.Target = broker.Target{Kind: broker.TargetTopic, Name: topic}
	m.Filter = onlyConnection + strings.ReplaceAll(info.ID, "'", "''") + "'"
	return nil
}

const onlyConnection = "connectionId eq '"

// soleReceiver returns the connection of a filter such as sendOnTopic makes.
func soleReceiver(m *broker.Message) (id string, found bool) {
	quoted, begins := strings.CutPrefix(m.Filter, onlyConnection)
	quoted, ends := strings.CutSuffix(quoted, "'")
	return strings.ReplaceAll(quoted, "''", "'"), begins && ends && !strings.Contains(strings.ReplaceAll(quoted, "''", ""), "'")
}
