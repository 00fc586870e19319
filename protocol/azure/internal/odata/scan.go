package odata

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

type tokenKind byte

const (
	tokenEnd tokenKind = iota
	tokenWord
	tokenLiteral
	tokenPunctuation
)

type token struct {
	kind    tokenKind
	text    string // as written
	literal value
	offset  int
}

// is reports whether the token is a keyword, in any case, or a punctuation mark.
func (t token) is(text string) bool { return strings.EqualFold(t.text, text) }

func (t token) String() string {
	if t.kind == tokenEnd {
		return "the end of the filter"
	}
	return fmt.Sprintf("%.40q", t.text)
}

// fail returns an error about the token.
func (t token) fail(format string, args ...any) error {
	return fmt.Errorf("%s at position %d", fmt.Sprintf(format, args...), t.offset)
}

// scan returns the first token at or after offset.
func scan(text string, offset int) (token, error) {
	rest := strings.TrimLeft(text[offset:], " \t\r\n")
	t := token{offset: len(text) - len(rest)}
	switch {
	case rest == "":
		return t, nil
	case rest[0] == '(' || rest[0] == ')' || rest[0] == ',':
		t.kind, t.text = tokenPunctuation, rest[:1]
		return t, nil
	case rest[0] == '\'':
		return scanString(t, rest)
	case rest[0] == '-' || rest[0] == '+' || isDigit(rest[0]):
		t.kind, t.text = tokenLiteral, firstWord(rest)
		number, err := strconv.ParseInt(t.text, 10, 64)
		if err != nil {
			return t, t.fail("%v is not a 64-bit integer", t)
		}
		t.literal = integer(number)
		return t, nil
	case isLetter(rest[0]):
		t.kind, t.text = tokenWord, firstWord(rest)
		return t, nil
	default:
		character, _ := utf8.DecodeRuneInString(rest)
		return t, t.fail("unexpected character %q", character)
	}
}

func scanString(t token, rest string) (token, error) {
	for i := 1; i < len(rest); i++ {
		if rest[i] != '\'' {
			continue
		}
		if i+1 < len(rest) && rest[i+1] == '\'' {
			i++
			continue
		}
		t.kind, t.text = tokenLiteral, rest[:i+1]
		t.literal = str(strings.ReplaceAll(rest[1:i], "''", "'"))
		if len(t.literal.text) > maxLiteralBytes {
			return t, t.fail("a string is longer than %d bytes", maxLiteralBytes)
		}
		return t, nil
	}
	return t, t.fail("a string has no closing quote")
}

// firstWord returns text's first byte with the letters and digits that follow it.
func firstWord(text string) string {
	end := 1
	for end < len(text) && (isLetter(text[end]) || isDigit(text[end])) {
		end++
	}
	return text[:end]
}

func isDigit(c byte) bool  { return '0' <= c && c <= '9' }
func isLetter(c byte) bool { return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || c == '_' }
