// Package consoleapi holds the JSON that the console writes and the tail command reads.
package consoleapi

import "time"

// TailLine is one line of GET /api/tail. A heartbeat has no message, event or error.
type TailLine struct {
	Message *Message `json:"message,omitempty"`
	Event   *Event   `json:"event,omitempty"`
	// Skipped counts the messages left out since the previous line.
	Skipped uint64 `json:"skipped,omitempty"`
	// A heartbeat counts the events left out since the previous one, and says which nodes send none.
	SkippedEvents uint64 `json:"skipped_events,omitempty"`
	Warning       string `json:"warning,omitempty"`
	// Error ends the tail.
	Error string `json:"error,omitempty"`
}

// Message is also what "manifold tail --json" prints, so unlike the rest of the API it may only gain fields.
type Message struct {
	Time   time.Time `json:"time"`
	Target string    `json:"target"`
	Name   string    `json:"name"`
	Event  string    `json:"event"`
	Type   string    `json:"type"`
	// Data is in base64 if Type is binary or protobuf. Bytes is the length of the payload as published.
	Data       string `json:"data"`
	Bytes      int    `json:"bytes"`
	Source     string `json:"source"`
	Connection string `json:"connection"`
	User       string `json:"user"`
	// Filter narrows the audience. Excluded has the first ten of the connections that are left out.
	Filter   string   `json:"filter,omitempty"`
	Excluded []string `json:"excluded,omitempty"`
	// Note is what the sender's protocol adds, such as the message's place in a stream.
	Note string `json:"note,omitempty"`
	// NotDelivered has the first ten of a tail's followed connections that the message is addressed to and kept from.
	NotDelivered []Miss `json:"not_delivered,omitempty"`
}

// Miss is a connection that did not get a message.
type Miss struct {
	Connection string `json:"connection"`
	// Reason is "excluded", "filter", or "protocol" for a client that gets messages only on its topics.
	Reason string `json:"reason"`
}

// Listing is the reply to GET /api/refusals and /api/webhooks.
type Listing struct {
	// Entries has the newest first.
	Entries []Entry `json:"entries"`
	// Warning says why the other nodes could not be asked.
	Warning string `json:"warning,omitempty"`
}

// Entry is a refusal or a webhook delivery. Nodes send each other these too.
type Entry struct {
	// Node and Number identify it in the cluster. Each node counts from 1.
	Node       string    `json:"node"`
	Number     uint64    `json:"number"`
	Time       time.Time `json:"time"`
	Hub        string    `json:"hub"`
	Connection string    `json:"connection"`
	Refusal    *Refusal  `json:"refusal,omitempty"`
	Webhook    *Webhook  `json:"webhook,omitempty"`
}

// Refusal is what was denied, and why.
type Refusal struct {
	Protocol string `json:"protocol"`
	Action   string `json:"action"`
	Topic    string `json:"topic"`
	Reason   string `json:"reason"`
	User     string `json:"user,omitempty"`
}

// Webhook is one attempt, or a notification that was given up.
type Webhook struct {
	Kind      string  `json:"kind"`
	Event     string  `json:"event"`
	URL       string  `json:"url"`
	Status    int     `json:"status"`
	LatencyMS float64 `json:"latency_ms"`
	Outcome   string  `json:"outcome"`
	Cause     string  `json:"cause"`
	// Transcribed says that its node has the request and the reply. They are in Transcript, and only there.
	Transcribed bool `json:"transcribed,omitempty"`
	Transcript  any  `json:"-"`
}
