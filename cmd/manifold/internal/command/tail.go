package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"manifold/config"
	"manifold/internal/consoleapi"
	"manifold/internal/pattern"
)

const (
	// The gateway sends a heartbeat each second.
	tailSilence = 15 * time.Second
	clockLayout = "15:04:05.000"
)

// Tail follows a hub through the console's API, so that it is no subscriber:
// it raises no webhook and shows in no count.
type Tail struct {
	Hub    string   `arg:"" help:"The hub."`
	Topics []string `arg:"" optional:"" sep:"none" help:"Patterns for the topics to show. Default: all messages, to any target."`

	Connection *string  `placeholder:"ID" help:"Show only what concerns this connection."`
	User       *string  `placeholder:"ID" help:"Show only what concerns this user or presence member."`
	Kind       []string `placeholder:"KIND" help:"Show these: all, message, connect, signin, subscribe, unsubscribe, resume, refusal, close, webhook. Default with --connection or --user: all."`

	JSON  bool   `help:"Print each message or event as a line of JSON."`
	Count uint   `short:"n" placeholder:"N" help:"Exit after this many messages and events."`
	URL   string `placeholder:"URL" help:"The admin listener of any node. Default: admin.listen."`
	remote

	patterns []*pattern.Pattern
}

// Help adds to the command's --help.
func (*Tail) Help() string {
	return `Messages of the whole cluster go to standard output, and refusals to standard error. With --connection,
--user or --kind, all that they select goes to standard output.

Example:

  manifold tail demo 'news.**'
  manifold tail demo --user 7
  manifold tail demo --kind refusal,close`
}

// Validate is called by kong.
func (t *Tail) Validate() error {
	// An empty id, as from a variable that is not set, must not show everyone.
	if t.User != nil && *t.User == "" {
		return errors.New("--user is empty: give an id, or leave the flag out to see everyone")
	} else if t.Connection != nil && *t.Connection == "" {
		return errors.New("--connection is empty: give an id, or leave the flag out to see everyone")
	}
	for _, text := range t.Topics {
		compiled, err := pattern.Compile(text)
		if err != nil {
			return fmt.Errorf("%q: %w", text, err)
		}
		t.patterns = append(t.patterns, compiled)
	}
	if len(t.Kind) == 0 && t.narrowed() {
		t.Kind = []string{"all"}
	}
	var err error
	t.Kind, err = consoleapi.ParseKinds(t.Kind)
	return err
}

func (t *Tail) narrowed() bool { return t.Connection != nil || t.User != nil }

func (t *Tail) filtered() bool { return len(t.Kind) > 0 }

// Run returns nil when ctx ends.
func (t *Tail) Run(ctx context.Context) error {
	cfg, err := t.load()
	if err != nil {
		return err
	}
	hub, err := findHub(cfg, t.Hub)
	if err != nil {
		return err
	}
	endpoint, err := t.endpoint(cfg)
	if err != nil {
		return err
	}
	gateway, err := t.caller(cfg)
	if err != nil {
		return err
	}
	defer gateway.close()

	query := "?hub=" + url.QueryEscape(hub.Name)
	filters := url.Values{"full": {"true"}, "kinds": {strings.Join(t.Kind, ",")}}
	for key, id := range map[string]*string{"connection": t.Connection, "user": t.User} {
		if id != nil {
			filters.Set(key, *id)
		}
	}
	response, err := gateway.get(ctx, endpoint+"/api/tail"+query+"&"+filters.Encode())
	if err != nil {
		return err
	}
	defer response.Body.Close()
	refusals := refusalFeed{gateway: gateway, url: endpoint + "/api/refusals" + query, shows: t.shows, seen: map[string]uint64{}}
	var following sync.WaitGroup
	defer following.Wait()
	polling, stop := context.WithCancel(ctx)
	defer stop()
	if !t.filtered() {
		if _, err := refusals.fetch(ctx); err != nil { // those from before the tail
			return err
		}
		following.Go(func() { refusals.follow(polling) })
	} else if response.Header.Get(consoleapi.FiltersHeader) == "" {
		return fmt.Errorf("the node at %s is of an earlier release, which knows no --connection, --user or --kind: name another with --url", endpoint)
	}
	t.noteUnlisted(ctx, cfg, hub, t.URL)
	fmt.Fprintf(os.Stderr, "tailing the hub %q at %s\n", hub.Name, endpoint)

	if err := t.follow(response.Body); ctx.Err() == nil {
		return err
	}
	return nil
}

func (t *Tail) endpoint(cfg *config.Config) (string, error) {
	switch {
	case t.URL != "":
		return checkEndpoint(t.URL)
	case cfg.Admin.Listen == "off":
		return "", errors.New("tail reads from the admin listener, and admin.listen is off: name another node's with --url")
	default:
		return adminEndpoint(cfg)
	}
}

func (t *Tail) shows(topic string) bool {
	return len(t.patterns) == 0 || slices.ContainsFunc(t.patterns, func(p *pattern.Pattern) bool { return p.Match(topic) })
}

func (t *Tail) follow(stream io.ReadCloser) error {
	decoder := json.NewDecoder(stream)
	warning := ""
	for shown := uint(0); t.Count == 0 || shown < t.Count; {
		var line consoleapi.TailLine
		watchdog := time.AfterFunc(tailSilence, func() { _ = stream.Close() })
		err := decoder.Decode(&line)
		if !watchdog.Stop() {
			return fmt.Errorf("the gateway has been silent for %s", tailSilence)
		}
		if err != nil {
			return fmt.Errorf("lost the gateway: %w", err)
		}
		if line.Skipped > 0 {
			fmt.Fprintf(os.Stderr, "skipped %d messages of the hub, which came faster than they were read\n", line.Skipped)
		}
		if line.SkippedEvents > 0 {
			fmt.Fprintf(os.Stderr, "skipped %d events, which came too fast\n", line.SkippedEvents)
		}
		if line.Message == nil && line.Event == nil && line.Warning != warning {
			if warning = line.Warning; warning != "" {
				fmt.Fprintln(os.Stderr, printable("events are missing: "+warning))
			}
		}
		if line.Error != "" {
			return errors.New(printable(line.Error))
		}
		if m := line.Message; m != nil && (len(t.patterns) == 0 || m.Target == "topic" && t.shows(m.Name)) {
			if err := t.print(m); err != nil {
				return err
			}
			shown++
		}
		// As in the console, a refusal or one client's connect may be why a topic has no subscriber.
		if e := line.Event; e != nil && (t.shows(e.Topic) || e.Topic == "" && (t.narrowed() || e.Kind == consoleapi.KindRefusal)) {
			if err := t.printEvent(e); err != nil {
				return err
			}
			shown++
		}
	}
	return nil
}

func (t *Tail) print(m *consoleapi.Message) error {
	if t.JSON && t.filtered() {
		return printJSON(struct {
			Kind string `json:"kind"`
			*consoleapi.Message
		}{consoleapi.KindMessage, m})
	} else if t.JSON {
		return printJSON(m)
	}
	text := m.Time.Local().Format(clockLayout) + " " + m.Source + " -> " + m.Target
	if m.Name != "" {
		text += " " + m.Name
	}
	if m.Event != "" {
		text += " [" + m.Event + "]"
	}
	if m.Note != "" {
		text += " (" + m.Note + ")"
	}
	for _, miss := range m.NotDelivered {
		text += " (not delivered to " + miss.Connection + ": " + miss.Reason + ")"
	}
	if m.Type == "binary" || m.Type == "protobuf" {
		text += " (base64)"
	}
	_, err := fmt.Println(printable(text + ": " + m.Data))
	return err
}

func (t *Tail) printEvent(e *consoleapi.Event) error {
	if t.JSON {
		return printJSON(e)
	}
	text := e.Time.Local().Format(clockLayout) + " " + e.Kind
	add := func(key, value string) {
		if strings.ContainsAny(value, ` "=`) {
			value = strconv.Quote(value)
		}
		if value != "" {
			text += " " + key + "=" + value
		}
	}
	add("connection", e.Connection)
	add("protocol", e.Protocol)
	add("user", e.User)
	add("member", e.Member)
	add("topic", e.Topic)
	if c := e.Client; c != nil {
		add("address", c.Address)
		add("origin", c.Origin)
		add("sdk", c.SDK)
	}
	if w := e.Webhook; w != nil {
		add("event", cmp.Or(w.Event, w.Kind))
		add("url", w.URL)
	}
	add("node", e.Node)
	for _, part := range []string{e.Cause, e.Detail} {
		if part != "" {
			text += ": " + part
		}
	}
	_, err := fmt.Println(printable(text))
	return err
}

func printJSON(value any) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
