package wire

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxTopicLength is Azure's limit for a group, in characters. It is the longest of any protocol.
const MaxTopicLength = 1024

// maxEventBytes is Pusher's limit for an event's name.
const maxEventBytes = 200

// CheckTopic returns nil if a topic can have this name, which is known to be UTF-8.
func CheckTopic(name string) error {
	if strings.TrimSpace(name) == "" {
		return errors.New("the topic's name is empty or only white space")
	}
	if len(name) > MaxTopicLength && utf8.RuneCountInString(name) > MaxTopicLength {
		return fmt.Errorf("the topic's name is longer than %d characters", MaxTopicLength)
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
	case IsReservedEvent(name):
		return errors.New("event names that start with pusher: or pusher_internal: belong to Pusher's protocol")
	}
	return nil
}

// IsReservedEvent reports whether Pusher's clients would take an event of this name for the protocol's own.
func IsReservedEvent(name string) bool {
	return strings.HasPrefix(name, "pusher:") || strings.HasPrefix(name, "pusher_internal:")
}
