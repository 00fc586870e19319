package consoleapi

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// FiltersHeader is on the reply to GET /api/tail if the node knows kinds, connection and user. The last release ignores them.
const FiltersHeader = "Manifold-Tail-Filters"

// The kinds of what a tail shows. All but KindMessage are those of an Event.
const (
	KindMessage     = "message"
	KindConnect     = "connect"
	KindSignin      = "signin"
	KindSubscribe   = "subscribe"
	KindUnsubscribe = "unsubscribe"
	KindResume      = "resume"
	KindRefusal     = "refusal"
	KindClose       = "close"
	KindWebhook     = "webhook"
)

var kinds = []string{KindMessage, KindConnect, KindSignin, KindSubscribe, KindUnsubscribe, KindResume, KindRefusal, KindClose, KindWebhook}

// ParseKinds checks a list of kinds, in which "all" stands for every one.
func ParseKinds(names []string) ([]string, error) {
	for _, name := range names {
		if name != "all" && !slices.Contains(kinds, name) {
			return nil, fmt.Errorf("%.32q is not a kind: use all, %s", name, strings.Join(kinds, ", "))
		}
	}
	if slices.Contains(names, "all") {
		return slices.Clone(kinds), nil
	}
	return slices.Compact(slices.Sorted(slices.Values(names))), nil
}

// Event is something other than a message that happened in a hub. "manifold tail --json" prints it, so it may only gain fields.
type Event struct {
	Time time.Time `json:"time"`
	Kind string    `json:"kind"`
	// Node is empty for the close of a connection that had none by then.
	Node        string `json:"node,omitempty"`
	Hub         string `json:"hub"`
	Protocol    string `json:"protocol,omitempty"`
	Subprotocol string `json:"subprotocol,omitempty"`
	Connection  string `json:"connection,omitempty"`
	User        string `json:"user,omitempty"`
	// Member is the connection's id in Topic's presence, or without a Topic, in the last presence that it joined.
	Member string `json:"member,omitempty"`
	Topic  string `json:"topic,omitempty"`
	// Cause is one word: a close's cause, a refusal's action, or the outcome of a resume or a webhook. Detail is a sentence.
	Cause  string `json:"cause,omitempty"`
	Detail string `json:"detail,omitempty"`
	// Client is set when a socket opens or closes.
	Client  *Client  `json:"client,omitempty"`
	Webhook *Webhook `json:"webhook,omitempty"`
}

// Client is what only a connection's own node knows of it.
type Client struct {
	Address   string `json:"address"`
	Origin    string `json:"origin"`
	SDK       string `json:"sdk"`
	UserAgent string `json:"user_agent"`
	// AgeMS is the age of its socket, and SilenceMS the time since it last sent anything.
	AgeMS     float64 `json:"age_ms"`
	SilenceMS float64 `json:"silence_ms"`
	// BacklogFrames and BacklogBytes count what waits to be written to it. A close has neither.
	BacklogFrames int `json:"backlog_frames,omitempty"`
	BacklogBytes  int `json:"backlog_bytes,omitempty"`
}
