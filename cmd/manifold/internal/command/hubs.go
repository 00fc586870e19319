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
	"strings"
)

// Hubs reads and changes hubs at run time, through /api/v1.
type Hubs struct {
	List    hubsList    `cmd:"" help:"List the hubs: those of the file, and the stored ones."`
	Get     hubsGet     `cmd:"" help:"Print a hub's block, with secrets masked."`
	Put     hubsPut     `cmd:"" help:"Make or replace a stored hub."`
	Delete  hubsDelete  `cmd:"" help:"Delete a stored hub, close its clients and remove what it stored."`
	Backup  hubsBackup  `cmd:"" help:"Write every stored hub, with its secrets, to a file."`
	Restore hubsRestore `cmd:"" help:"Put back the hubs of a backup."`
}

// Help adds to the command's --help.
func (*Hubs) Help() string {
	return `A stored hub is one that is made at run time, and is not in the configuration file.

Example:

  manifold hubs list`
}

type hubsList struct {
	JSON bool `help:"Print each hub as a line of JSON."`
	hubsFlags
}

// Help adds to the command's --help.
func (*hubsList) Help() string {
	return `A line has the name, "file" or "api", and the protocols, with tabs between them.

Example:

  manifold hubs list`
}

// Run runs the command.
func (l *hubsList) Run(ctx context.Context) error {
	api, err := l.api()
	if err != nil {
		return err
	}
	defer api.gateway.close()
	for after := ""; ; {
		var page struct {
			Hubs []json.RawMessage
			Next string
		}
		reply, err := api.send(ctx, http.MethodGet, "hubs?limit=1000&after="+url.QueryEscape(after), nil, nil)
		if err != nil {
			return err
		} else if json.Unmarshal(reply.body, &page) != nil || page.Hubs == nil {
			return api.errStranger()
		}
		for _, hub := range page.Hubs {
			if err := l.print(hub); err != nil {
				return err
			}
		}
		if page.Next <= after {
			return nil
		}
		after = page.Next
	}
}

func (l *hubsList) print(text json.RawMessage) error {
	var hub struct {
		Name, Source, Problem string
		Protocols             []string
	}
	if err := json.Unmarshal(text, &hub); err != nil {
		return fmt.Errorf("the list holds something other than a hub: %w", err)
	}
	serves := strings.Join(hub.Protocols, ",")
	if hub.Problem != "" {
		serves = "not served: " + hub.Problem
	}
	line := printable(hub.Name) + "\t" + printable(hub.Source) + "\t" + printable(serves)
	if l.JSON {
		line = printableJSON(string(text))
	}
	_, err := fmt.Println(line)
	return err
}

type hubsGet struct {
	Hub  string `arg:"" help:"The hub."`
	ETag bool   `name:"etag" help:"Print only the ETag, which names this version of the hub."`
	hubsFlags
}

// Help adds to the command's --help.
func (*hubsGet) Help() string {
	return `The block goes to standard output, and its ETag to standard error.

Example:

  manifold hubs get shop > shop.json`
}

// Run runs the command.
func (g *hubsGet) Run(ctx context.Context) error {
	api, err := g.api()
	if err != nil {
		return err
	}
	defer api.gateway.close()
	reply, err := api.hub(ctx, http.MethodGet, g.Hub, "", nil, nil)
	if err != nil {
		return err
	} else if g.ETag {
		_, err = fmt.Println(reply.etag())
		return err
	}
	fmt.Fprintln(os.Stderr, "ETag:", reply.etag())
	return printBlock(reply.body)
}

func printBlock(block []byte) error {
	var text bytes.Buffer
	if err := json.Indent(&text, []byte(printableJSON(string(bytes.TrimSpace(block)))), "", "  "); err != nil {
		return fmt.Errorf("the gateway's answer is not JSON: %w", err)
	}
	_, err := fmt.Println(text.String())
	return err
}

// condition holds the flag that guards a change against another's.
type condition struct {
	IfMatch *string `placeholder:"ETAG" xor:"condition" help:"Fail unless the hub still has this ETag."`
}

func (c condition) header() (http.Header, error) {
	if c.IfMatch == nil {
		return http.Header{}, nil
	}
	tag := strings.Trim(strings.TrimPrefix(strings.TrimSpace(*c.IfMatch), "W/"), `"`)
	if tag == "" { // As from a variable that is not set, which must not turn the guard off.
		return nil, errors.New(`--if-match is empty: "manifold hubs get HUB --etag" prints the ETag`)
	} else if tag != "*" {
		tag = `"` + tag + `"`
	}
	return http.Header{"If-Match": {tag}}, nil
}

type hubsPut struct {
	Hub  string `arg:"" help:"The hub."`
	File string `arg:"" optional:"" default:"-" help:"The hub's whole block, as JSON or YAML. Default: standard input."`

	Generate bool `help:"Make the credentials that the block leaves out or empty, and print them this once."`
	Create   bool `xor:"condition" help:"Fail if the hub exists."`
	condition
	hubsFlags
}

// Help adds to the command's --help.
func (*hubsPut) Help() string {
	return `It prints the block as it is stored. A secret that is written as its mask stays as it is.

Example:

  echo 'pusher: {}' | manifold hubs put shop --create --generate`
}

// Run runs the command.
func (p *hubsPut) Run(ctx context.Context) error {
	api, err := p.api()
	if err != nil {
		return err
	}
	defer api.gateway.close()
	header, err := p.header()
	if err != nil {
		return err
	} else if p.Create {
		header.Set("If-None-Match", "*")
	}
	block, err := readBlock(ctx, p.File)
	if err != nil {
		return err
	}
	reply, err := api.hub(ctx, http.MethodPut, p.Hub, fmt.Sprint("?generate=", p.Generate), header, block)
	if p.Create && statusOf(err) == http.StatusPreconditionFailed {
		return fmt.Errorf("the hub %q exists (without --create, it is replaced)", p.Hub)
	} else if err != nil {
		return err
	}
	done := "replaced"
	if reply.StatusCode == http.StatusCreated {
		done = "created"
	}
	fmt.Fprintf(os.Stderr, "%s the hub %q, ETag: %s\n", done, strings.ToLower(p.Hub), reply.etag())
	warn(reply.warning())
	if bytes.Contains(block, []byte("${")) {
		warn("${NAME} is stored as that very text: no variable is replaced in a stored hub")
	}
	return printBlock(reply.body)
}

func warn(text string) {
	if text != "" {
		fmt.Fprintln(os.Stderr, "warning:", printable(text))
	}
}

type hubsDelete struct {
	Hub string `arg:"" help:"The hub."`
	condition
	hubsFlags
}

// Help adds to the command's --help.
func (*hubsDelete) Help() string { return "Example:\n\n  manifold hubs delete shop" }

// Run runs the command.
func (d *hubsDelete) Run(ctx context.Context) error {
	api, err := d.api()
	if err != nil {
		return err
	}
	defer api.gateway.close()
	header, err := d.header()
	if err != nil {
		return err
	}
	if _, err = api.hub(ctx, http.MethodDelete, d.Hub, "", header, nil); err == nil {
		fmt.Fprintf(os.Stderr, "deleted the hub %q\n", strings.ToLower(d.Hub))
	}
	return err
}
