// Package metadata holds Azure's rules for a message's metadata, which travels in frames and as HTTP
// headers. Its errors quote no more than the start of a key, so they may be logged and shown.
package metadata

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
)

const (
	// HeaderPrefix goes before a key in the name of a header.
	HeaderPrefix = "x-webpubsub-metadata-"
	// MaxBytes caps the sum of the keys and values.
	MaxBytes = 8 << 10

	maxKeyBytes   = 256
	maxValueBytes = 1024
)

var (
	receivedPrefix = http.CanonicalHeaderKey(HeaderPrefix)
	token          = regexp.MustCompile("^[A-Za-z0-9!#$%&'*+.^_`|~-]+$")
)

// FromHeader returns the checked metadata of a request or reply that net/http has read, with its keys
// in lower case, or nil if there is none.
func FromHeader(header http.Header) (map[string]string, error) {
	var found map[string]string
	for name, values := range header {
		if key, ok := strings.CutPrefix(name, receivedPrefix); ok {
			if found == nil {
				found = map[string]string{}
			}
			found[strings.ToLower(key)] = strings.Join(values, ",")
		}
	}
	return found, Check(found)
}

// Check returns nil if metadata is within the limits, and fit to travel as headers.
func Check(metadata map[string]string) error {
	total := 0
	for key, value := range metadata {
		switch {
		case len(key) > maxKeyBytes || !token.MatchString(key):
			return fmt.Errorf("the metadata key %.40q is not an HTTP token of at most %d bytes", key, maxKeyBytes)
		case len(value) > maxValueBytes || strings.ContainsFunc(value, unprintable):
			return fmt.Errorf("the metadata value of %.40q is not printable ASCII of at most %d bytes", key, maxValueBytes)
		}
		total += len(key) + len(value)
	}
	if total > MaxBytes {
		return fmt.Errorf("the metadata is %d bytes long (the limit is %d)", total, MaxBytes)
	}
	return nil
}

func unprintable(r rune) bool { return (r < ' ' && r != '\t') || r > '~' }
