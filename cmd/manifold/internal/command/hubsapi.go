package command

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"manifold/config"
)

const (
	// maxBackupBytes is above all that a gateway can store, and backupTimeout leaves time to read that much.
	maxBackupBytes = 512 << 20
	backupTimeout  = 5 * time.Minute
	// lookupTimeout is short, as its commands can do without the answer.
	lookupTimeout = 3 * time.Second
)

// hubsFlags are those of every hubs command.
type hubsFlags struct {
	URL string `placeholder:"URL" help:"The admin listener of any node. Default: admin.listen."`
	remote
}

// hubsAPI calls /api/v1 on an admin listener.
type hubsAPI struct {
	gateway  *caller
	endpoint string
	timeout  time.Duration
}

func (f hubsFlags) api() (hubsAPI, error) {
	cfg, err := f.load()
	if err != nil {
		return hubsAPI{}, err
	}
	return f.apiFor(cfg)
}

func (f hubsFlags) apiFor(cfg *config.Config) (api hubsAPI, err error) {
	switch {
	case f.URL != "":
		api.endpoint, err = checkEndpoint(f.URL)
	case cfg.Admin.Listen == "off":
		err = errors.New("hubs are changed on the admin listener, and admin.listen is off: name another node's with --url")
	default:
		api.endpoint, err = adminEndpoint(cfg)
	}
	if api.timeout = requestTimeout; err == nil {
		api.gateway, err = f.caller(cfg)
	}
	return api, err
}

// hubsReply is a 2xx whose body has been read.
type hubsReply struct {
	*http.Response
	body []byte
}

func (r hubsReply) etag() string { return printable(strings.Trim(r.Header.Get("ETag"), `"`)) }

func (r hubsReply) warning() string {
	return strings.Trim(strings.TrimPrefix(r.Header.Get("Warning"), "299 - "), `"`)
}

func (a hubsAPI) send(ctx context.Context, method, path string, header http.Header, body []byte) (reply hubsReply, _ error) {
	ctx, cancel := context.WithTimeout(ctx, a.timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, a.endpoint+"/api/v1/"+path, bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	if maps.Copy(request.Header, header); body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := a.gateway.call(request)
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(io.LimitReader(response.Body, maxBackupBytes)); err != nil {
		return reply, fmt.Errorf("the answer of %s broke off: %w", request.URL.Host, err)
	}
	return hubsReply{response, body}, nil
}

// hub sends a request about one hub.
func (a hubsAPI) hub(ctx context.Context, method, name, query string, header http.Header, block []byte) (hubsReply, error) {
	if _, err := findHub(new(config.Config), name); err != nil {
		return hubsReply{}, err
	}
	reply, err := a.send(ctx, method, "hubs/"+escapeSegment(name)+query, header, block)
	if err == nil && reply.StatusCode != http.StatusNoContent && reply.Header.Get("Manifold-Source") == "" {
		err = a.errStranger()
	}
	return reply, err
}

func (a hubsAPI) errStranger() error {
	return fmt.Errorf("%s did not answer as a gateway's admin listener does: check the address", a.endpoint)
}

// lookUp asks this machine's node for a hub that the file lacks. The block does not exist if the hub does not.
// url is the command's own --url, which may name another gateway, so that nothing is known.
func (r remote) lookUp(ctx context.Context, cfg *config.Config, name, url string) (block gjson.Result, known bool) {
	api, err := hubsFlags{remote: r}.apiFor(cfg)
	if err != nil || url != "" {
		return block, false
	}
	defer api.gateway.close()
	api.timeout = lookupTimeout
	reply, err := api.hub(ctx, http.MethodGet, name, "", nil, nil)
	return gjson.ParseBytes(reply.body), err == nil || statusOf(err) == http.StatusNotFound
}

// noteUnlisted points out what may be a typing mistake, as any name makes a hub.
func (r remote) noteUnlisted(ctx context.Context, cfg *config.Config, hub *config.Hub, url string) {
	if cfg.Hubs[hub.Name] != nil || len(cfg.Hubs) == 0 {
		return
	}
	if block, known := r.lookUp(ctx, cfg, hub.Name, url); !known {
		fmt.Fprintf(os.Stderr, "note: the hub %q is not listed in the file, so unless it is a stored hub, only Azure and MQTT clients can be in it (%s)\n", hub.Name, listedHubs(cfg))
	} else if !block.Exists() {
		fmt.Fprintf(os.Stderr, "note: the hub %q is not listed, so only Azure and MQTT clients can be in it (%s)\n", hub.Name, listedHubs(cfg))
	}
}
