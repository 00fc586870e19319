package rest

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"manifold/broker"
	"manifold/internal/wire"
	"manifold/protocol"
)

// failure is an error reply. Azure's SDKs expect its code and message at the top of the body.
type failure struct {
	status  int
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (f *failure) Error() string { return f.Message }

var errNoRoute = &failure{http.StatusNotFound, "Error.NotFound", "the REST API has no such path"}

func badRequest(cause error) error {
	return &failure{http.StatusBadRequest, "Error.BadRequest", cause.Error()}
}

// badBody takes an error of package wire.
func badBody(cause error) error {
	switch status := wire.Status(cause); status {
	case http.StatusRequestEntityTooLarge:
		return &failure{status, "Error.PayloadTooLarge", cause.Error()}
	case http.StatusUnsupportedMediaType:
		return &failure{status, "Error.UnsupportedMediaType", cause.Error()}
	case http.StatusRequestTimeout:
		return &failure{status, "Error.RequestTimeout", cause.Error()}
	}
	return badRequest(cause)
}

func notFound(code, format string, name string) error {
	return &failure{http.StatusNotFound, code, fmt.Sprintf(format, name)}
}

func conflict(message string) error {
	return &failure{http.StatusConflict, "Error.Connection.Conflict", message}
}

func (c *call) fail(host *protocol.Host, err error) {
	reply, ok := errors.AsType[*failure](err)
	switch {
	case ok:
	case errors.Is(err, broker.ErrUnavailable):
		reply = &failure{http.StatusServiceUnavailable, "Error.ServiceUnavailable", broker.ErrUnavailable.Error()}
	default:
		reply = &failure{http.StatusInternalServerError, "Error.InternalServerError", err.Error()}
	}
	// To a HEAD request, 404 is an answer and not a refusal.
	if reply.status != http.StatusNotFound || c.request.Method != http.MethodHead {
		refusal := protocol.Refusal{Protocol: Protocol, Action: protocol.ActionAPI, Reason: err.Error()}
		if c.settings != nil {
			refusal.Hub = c.settings.Name
		}
		refusal.Connection, refusal.Topic = fmt.Sprintf("%.64s", c.connection), fmt.Sprintf("%.1024s", c.group)
		host.Refused(refusal)
	}
	c.writer.Header().Set("X-Ms-Error-Code", reply.Code)
	c.reply(reply.status, reply)
}

func (c *call) reply(status int, body any) {
	if body == nil {
		c.writer.WriteHeader(status)
		return
	}
	c.writer.Header().Set("Content-Type", "application/json; charset=utf-8")
	c.writer.Header().Set("X-Content-Type-Options", "nosniff")
	c.writer.WriteHeader(status)
	encoder := json.NewEncoder(c.writer)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(body) // only a caller that has left can fail it
}
