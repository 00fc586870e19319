// Package wire holds the reading and writing that several protocols share: JSON strings, HTTP bodies
// and escaped paths.
//
// It holds no state, and all of its functions may run concurrently.
package wire

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"manifold/broker"
)

// MaxDepth is how deeply the arrays and objects of any JSON from outside may nest.
const MaxDepth = 128

// Errors of CheckJSON. Each completes a sentence, as in "the body is ...".
var (
	ErrNotUTF8 = errors.New("not valid UTF-8")
	ErrNotJSON = errors.New("not valid JSON")
	ErrTooDeep = fmt.Errorf("nested more than %d levels deep", MaxDepth)
)

// CheckJSON returns nil if text is one JSON value in UTF-8 that nests no deeper than MaxDepth.
// Such a text is safe to hand to gjson, and to embed in a frame as it is.
func CheckJSON(text string) error {
	switch {
	case TooDeep(text):
		return ErrTooDeep
	case !utf8.ValidString(text):
		return ErrNotUTF8
	case !gjson.Valid(text):
		return ErrNotJSON
	}
	return nil
}

// TooDeep reports whether JSON text nests deeper than MaxDepth. It stops at the first level too many.
func TooDeep(text string) bool {
	if len(text) <= MaxDepth || strings.Count(text, "[")+strings.Count(text, "{") <= MaxDepth {
		return false
	}
	depth, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			quoted = !quoted
		case quoted:
			if c == '\\' {
				i++
			}
		case c == '[' || c == '{':
			if depth++; depth > MaxDepth {
				return true
			}
		case c == ']' || c == '}':
			depth--
		}
	}
	return false
}

// verbatim marks the bytes that stand for themselves in a JSON string, whatever surrounds them.
var verbatim = func() (table [256]bool) {
	for c := ' '; c < utf8.RuneSelf; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// escapedBytes is the most that each byte of valid UTF-8 takes inside a JSON string.
var escapedBytes = func() (table [256]uint8) {
	for c := range table {
		switch {
		case c == '"' || c == '\\' || c == '\n' || c == '\r' || c == '\t':
			table[c] = 2
		case c < ' ':
			table[c] = uint8(len(`\u0001`))
		default:
			table[c] = 1
		}
	}
	return table
}()

// EscapedSize returns what valid UTF-8 takes inside a JSON string.
func EscapedSize(text string) (size int) {
	for i := range len(text) {
		size += int(escapedBytes[text[i]])
	}
	return size
}

// AppendString appends s as a JSON string. It escapes only what JSON requires, and replaces invalid
// UTF-8 with U+FFFD, so that the result is always fit for a text frame.
func AppendString(dst []byte, s string) []byte {
	dst = append(dst, '"')
	start, measured := 0, false
	for i := 0; i < len(s); i++ {
		c := s[i]
		if verbatim[c] {
			continue
		}
		if c >= utf8.RuneSelf {
			if _, size := utf8.DecodeRuneInString(s[i:]); size > 1 {
				i += size - 1
				continue
			}
		}
		if !measured && escapedBytes[c] > 2 { // No caller has left room for these, and growing by steps is slow.
			dst, measured = slices.Grow(dst, EscapedSize(s[start:])+max(cap(dst)-len(dst)-len(s[start:]), 0)), true
		}
		if start < i {
			dst = append(dst, s[start:i]...)
		}
		dst = appendEscape(dst, c)
		start = i + 1
	}
	return append(append(dst, s[start:]...), '"')
}

func appendEscape(dst []byte, c byte) []byte {
	const hex = "0123456789abcdef"
	switch {
	case c == '"' || c == '\\':
		return append(dst, '\\', c)
	case c == '\n':
		return append(dst, `\n`...)
	case c == '\r':
		return append(dst, `\r`...)
	case c == '\t':
		return append(dst, `\t`...)
	case c >= utf8.RuneSelf:
		return utf8.AppendRune(dst, utf8.RuneError)
	default:
		return append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&0xf])
	}
}

// AppendPayloadString appends m's payload as a JSON string: JSON and text as they were published,
// binary and protobuf as base64.
func AppendPayloadString(dst []byte, m *broker.Message) []byte {
	if !isBinary(m) {
		return AppendString(dst, m.Data)
	}
	dst = base64.StdEncoding.AppendEncode(append(dst, '"'), []byte(m.Data))
	return append(dst, '"')
}

// PayloadStringSize returns the room that AppendPayloadString needs, unless the payload holds
// control characters other than newlines. It is for sizing a frame in one allocation.
func PayloadStringSize(m *broker.Message) int {
	if isBinary(m) {
		return base64.StdEncoding.EncodedLen(len(m.Data)) + 2
	}
	return len(m.Data) + strings.Count(m.Data, `"`) + strings.Count(m.Data, `\`) + strings.Count(m.Data, "\n") + 2
}

func isBinary(m *broker.Message) bool { return m.Type == broker.Binary || m.Type == broker.Protobuf }
