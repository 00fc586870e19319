package wire

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxTopicLength is Azure's limit for a group, in characters. It is the longest of any protocol.
const maxTopicLength = 1024

// maxEventBytes is Pusher's limit for an event's name.
const maxEventBytes = 200

// CheckTopic returns nil if a topic can have this name, which is known to be UTF-8.
func CheckTopic(name string) error {
	if strings.TrimSpace(name) == "" {
		return errors.New("the topic's name is empty or only white space")
	}
	if len(name) > maxTopicLength && utf8.RuneCountInString(name) > maxTopicLength {
		return fmt.Errorf("the topic's name is longer than %d characters", maxTopicLength)
	}
	return nil
}

// CheckEvent returns nil if a server may give a message this event name, which may be empty.
func CheckEvent(name string) error {
	switch {
	case len(name) > maxEventBytes:
		return fmt.Errorf("event is %d bytes long (the limit is %d)", len(name), maxEventBytes)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("event holds a control character or invalid UTF-8")
	case strings.HasPrefix(name, "pusher:") || strings.HasPrefix(name, "pusher_internal:"):
		return errors.New("event names that start with pusher: or pusher_internal: belong to Pusher's protocol")
	}
	return nil
}
