package wire

import (
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"
)

// SplitPath splits an escaped path at its slashes and decodes each segment once, so that "a%2Fb" is
// one segment and "+" stays. The leading slash and one trailing slash make no segment; nothing else
// is cleaned. A segment may share memory with the path.
func SplitPath(escaped string) ([]string, error) {
	escaped = strings.TrimSuffix(strings.TrimPrefix(escaped, "/"), "/")
	if escaped == "" {
		return nil, nil
	}
	segments := strings.Split(escaped, "/")
	for i, segment := range segments {
		var err error
		if segments[i], err = DecodeSegment(segment); err != nil {
			return nil, err
		}
	}
	return segments, nil
}

// DecodeSegment decodes one segment of a path, which must be UTF-8.
func DecodeSegment(escaped string) (string, error) {
	segment, err := url.PathUnescape(escaped)
	if err != nil {
		return "", fmt.Errorf("the path segment %.80q has a broken escape; write a percent sign as %%25", escaped)
	}
	if !utf8.ValidString(segment) {
		return "", fmt.Errorf("the path segment %.80q is %w", escaped, ErrNotUTF8)
	}
	return segment, nil
}
