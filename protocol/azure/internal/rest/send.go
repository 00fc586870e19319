package rest

import (
	"net/http"
	"strings"
	"time"

	"manifold/broker"
	"manifold/internal/wire"
	"manifold/protocol/azure/internal/odata"
	"manifold/protocol/azure/internal/valid"
)

// metadataPrefix is spelled as net/http spells it.
const metadataPrefix = "X-Webpubsub-Metadata-"

func (c *call) send() error {
	if err := c.query.Once("filter", "messageTtlSeconds", "event"); err != nil {
		return badRequest(err)
	}
	seconds, err := c.number("messageTtlSeconds", 0, 0, valid.MaxTTLSeconds)
	if err != nil {
		return err
	}
	message := &broker.Message{
		Target:   c.target(),
		Event:    c.query.Get("event"),
		Sender:   broker.Sender{Protocol: Protocol},
		Excluded: c.query.All("excluded"),
		Filter:   c.query.Get("filter"),
		Metadata: metadata(c.request.Header),
		TTL:      time.Duration(seconds) * time.Second,
	}
	if err := check(message); err != nil {
		return badRequest(err)
	}
	if message.Type, message.Data, err = wire.ReadPayload(c.request.Request, int(c.config.Limits.MaxMessageBytes)); err != nil {
		return badBody(err)
	}
	return c.hub.Publish(c.request.Context(), message)
}

func check(message *broker.Message) error {
	if message.Filter != "" {
		if _, err := odata.Compile(message.Filter); err != nil {
			return err
		}
	}
	if err := wire.CheckEvent(message.Event); err != nil {
		return err
	}
	return valid.Metadata(message.Metadata)
}

func metadata(header http.Header) map[string]string {
	var found map[string]string
	for name, values := range header {
		if key, ok := strings.CutPrefix(name, metadataPrefix); ok {
			if found == nil {
				found = map[string]string{}
			}
			found[strings.ToLower(key)] = strings.Join(values, ",")
		}
	}
	return found
}
