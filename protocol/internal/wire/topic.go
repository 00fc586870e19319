package wire

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// maxTopicLength is Azure's limit for a group, in characters. It is the longest of any protocol.
const maxTopicLength = 1024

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
