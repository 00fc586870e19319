package command

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"

	"manifold/broker"
)

// maxPageBytes is far above any page of history. It stops the reading of whatever else may answer at --url.
const maxPageBytes = 256 << 20

// History prints or forgets a topic's history, through /history.
type History struct {
	Hub   string `arg:"" help:"The hub."`
	Topic string `arg:"" help:"The topic, which Pusher calls a channel and Azure a group."`

	Limit  *int   `short:"n" placeholder:"N" xor:"limit" help:"Print this many messages at most. Default: 100."`
	Before string `placeholder:"ID" xor:"before" help:"Print only what came before the message with this id."`
	After  string `placeholder:"ID" xor:"after" help:"Print only what came after the message with this id, oldest first."`
	Delete bool   `xor:"limit,before,after" help:"Forget the topic's whole history, and print nothing."`
	URL    string `placeholder:"URL" help:"The gateway. Default: public_url, else listen."`
	remote
}

// Help adds to the command's --help.
func (*History) Help() string {
	return `It prints one JSON object for each message, newest first.

Example:

  manifold history chat room.1 --limit 10`
}

// Validate checks the flags.
func (h *History) Validate() error {
	if h.Limit != nil && *h.Limit < 1 {
		return errors.New("--limit must be 1 or more")
	}
	return nil
}

// Run runs the command.
func (h *History) Run(ctx context.Context) error {
	cfg, err := h.load()
	if err != nil {
		return err
	}
	hub, endpoint, gateway, err := h.reachHub(cfg, h.Hub, h.URL)
	if err != nil {
		return err
	}
	defer gateway.close()
	target := endpoint + "/history/" + escapeSegment(hub.Name) + "/" + escapeSegment(h.Topic)
	if h.Delete {
		return forgetHistory(ctx, gateway, target)
	}
	return h.print(ctx, gateway, target)
}

func (h *History) print(ctx context.Context, gateway *caller, target string) error {
	left, gap := 100, false
	if h.Limit != nil {
		left = *h.Limit
	}
	query, cursor := url.Values{"before": {h.Before}, "after": {h.After}}, "before"
	if h.After != "" {
		cursor = "after"
	}
	for more := true; more; {
		if left <= 0 {
			fmt.Fprintf(os.Stderr, "There are more: go on with --%s %s\n", cursor, printable(query.Get(cursor)))
			break
		}
		query.Set("limit", strconv.Itoa(min(left, broker.MaxHistoryPage)))
		page, err := readHistoryPage(ctx, gateway, target+"?"+query.Encode())
		if err != nil {
			return err
		}
		for _, text := range page.Messages {
			var message struct{ ID string }
			if err := json.Unmarshal(text, &message); err != nil {
				return fmt.Errorf("the page holds something other than a message: %w", err)
			}
			if _, err := fmt.Println(printableJSON(string(text))); err != nil {
				return err
			}
			query.Set(cursor, message.ID)
		}
		left, gap, more = left-len(page.Messages), gap || page.Gap, page.More && len(page.Messages) > 0
	}
	if gap {
		fmt.Fprintln(os.Stderr, "warning: messages may be missing from this part of the history")
	}
	return nil
}

type historyPage struct {
	Messages  []json.RawMessage
	More, Gap bool
}

func readHistoryPage(ctx context.Context, gateway *caller, target string) (page historyPage, _ error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	response, err := gateway.get(ctx, target)
	if err != nil {
		return page, err
	}
	defer response.Body.Close()
	if err := json.NewDecoder(io.LimitReader(response.Body, maxPageBytes)).Decode(&page); err != nil || page.Messages == nil {
		return page, fmt.Errorf("%s did not answer with a whole page of history: check the address", response.Request.URL.Host)
	}
	return page, nil
}

func forgetHistory(ctx context.Context, gateway *caller, target string) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodDelete, target, nil)
	if err != nil {
		return err
	}
	response, err := gateway.call(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusNoContent {
		return fmt.Errorf("%s answered %s where a gateway answers 204: check the address", request.URL.Host, response.Status)
	}
	return nil
}
