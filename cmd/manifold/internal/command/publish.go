package command

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"unicode/utf8"

	"manifold/config"
)

// Publish sends one message through POST /publish.
type Publish struct {
	Hub   string  `arg:"" help:"The hub."`
	Topic string  `arg:"" help:"The topic, which Pusher calls a channel and Azure a group."`
	Data  *string `arg:"" optional:"" help:"The payload. Default: standard input."`

	Event string `short:"e" placeholder:"NAME" help:"The event's name. Default, for Pusher subscribers: message."`
	Type  string `short:"t" enum:"auto,json,text,binary" default:"auto" help:"The payload's type: json, text or binary, or auto for the first of these that fits."`
	URL   string `placeholder:"URL" help:"The gateway. Default: public_url, else listen."`
	remote
}

// Help adds to the command's --help.
func (*Publish) Help() string {
	return `It succeeds once the gateway has accepted the message.

Example:

  manifold publish demo news '{"text":"hello"}'`
}

var contentTypes = map[string]string{
	"json":   "application/json",
	"text":   "text/plain; charset=utf-8",
	"binary": "application/octet-stream",
}

// Run runs the command.
func (p *Publish) Run(ctx context.Context) error {
	cfg, err := p.load()
	if err != nil {
		return err
	}
	hub, endpoint, gateway, err := p.reachHub(cfg, p.Hub, p.URL)
	if err != nil {
		return err
	}
	defer gateway.close()
	payload, err := p.payload(ctx, cfg.Limits.MaxMessageBytes)
	if err != nil {
		return err
	}
	target := endpoint + "/publish/" + escapeSegment(hub.Name) + "/" + escapeSegment(p.Topic)
	if p.Event != "" {
		target += "?event=" + url.QueryEscape(p.Event)
	}

	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, target, bytes.NewReader(payload))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", contentTypes[p.typeOf(payload)])
	response, err := gateway.call(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusAccepted {
		return fmt.Errorf("%s answered %s where a gateway answers 202: check the address", request.URL.Host, response.Status)
	}
	if warning := readText(response.Body); warning != "" {
		fmt.Fprintln(os.Stderr, printable(warning))
	}
	p.noteUnlisted(ctx, cfg, hub, p.URL)
	return nil
}

func (p *Publish) payload(ctx context.Context, limit config.Size) ([]byte, error) {
	if p.Data != nil {
		return []byte(*p.Data), nil
	}
	if nothingIsPiped() {
		return nil, errors.New("no payload: give it after the topic, or pipe it in")
	}
	payload, err := readStandardInput(ctx, int(limit))
	if err != nil {
		return nil, err
	}
	if len(payload) > int(limit) {
		return nil, fmt.Errorf("the payload is larger than limits.max_message_bytes (%d bytes)", limit)
	}
	// Editors put a byte-order mark before JSON, which has no use for one.
	if bare := bytes.TrimPrefix(payload, []byte("\ufeff")); (p.Type == "auto" || p.Type == "json") && json.Valid(bare) {
		return bare, nil
	}
	return payload, nil
}

func (p *Publish) typeOf(payload []byte) string {
	switch {
	case p.Type != "auto":
		return p.Type
	case !utf8.Valid(payload):
		return "binary"
	case json.Valid(payload):
		return "json"
	default:
		return "text"
	}
}
