package token

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// audience is the path that a token must be for. Scheme, host, port and query do not count, because
// proxies change them.
type audience struct {
	segments []string // decoded
	hub      int      // the index of the segment that ignores case
}

func (a audience) check(claimed []string, prefix string) error {
	if len(claimed) == 0 {
		return errors.New("the token has no aud claim")
	}
	for _, address := range claimed {
		path := pathOf(address)
		if a.matches(path) {
			return nil
		}
		if rest, ok := strings.CutPrefix(path, prefix); ok && prefix != "" && a.matches(rest) {
			return nil
		}
	}
	return fmt.Errorf("the token's aud claim has the path %.200q, not %.200q", pathOf(claimed[0]), a.path())
}

func (a audience) matches(path string) bool {
	rest, ok := strings.CutPrefix(path, "/")
	if !ok {
		return false
	}
	for i, want := range a.segments {
		var escaped string
		escaped, rest, _ = strings.Cut(rest, "/")
		segment, err := url.PathUnescape(escaped)
		if err != nil || (segment != want && (i != a.hub || !sameHub(segment, want))) {
			return false
		}
	}
	return rest == ""
}

// sameHub ignores case in ASCII only: the other letters that fold to it are longer.
func sameHub(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }

func (a audience) path() string {
	var path strings.Builder
	for _, segment := range a.segments {
		path.WriteByte('/')
		path.WriteString(url.PathEscape(segment))
	}
	return path.String()
}

// pathOf returns a URL's path as it was written. url.Parse would refuse characters that SDKs leave
// unescaped, and would re-escape others.
func pathOf(address string) string {
	if end := strings.IndexAny(address, "?#"); end >= 0 {
		address = address[:end]
	}
	scheme, rest, ok := strings.Cut(address, "://")
	if !ok || strings.Contains(scheme, "/") {
		return address
	}
	if start := strings.IndexByte(rest, '/'); start >= 0 {
		return rest[start:]
	}
	return ""
}
