package wire

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"manifold/broker"
)

func TestPayloadAsString(t *testing.T) {
	for _, c := range []struct {
		kind       broker.PayloadType
		data, want string
	}{
		{broker.JSON, "{\"a\": \"<\\\\>&\"}\n", `"{\"a\": \"<\\\\>&\"}\n"`},
		{broker.Text, "用户\u2028", "\"用户\u2028\""},
		{broker.Text, "", `""`},
		{broker.Binary, "\x00\xff", `"AP8="`},
		{broker.Protobuf, "\n\x01a", `"CgFh"`},
	} {
		m := &broker.Message{Type: c.kind, Data: c.data}
		if got := string(AppendPayloadString(nil, m)); got != c.want || PayloadStringSize(m) != len(got) {
			t.Errorf("%q: got %s (sized %d), want %s", c.data, got, PayloadStringSize(m), c.want)
		}
	}
}

func TestNestingLimitIsExact(t *testing.T) {
	nest := func(n int, inner string) string { return strings.Repeat("[", n) + inner + strings.Repeat("]", n) }
	for text, want := range map[string]error{
		nest(MaxDepth, `"[{\"["`):                nil,
		nest(1, strings.Repeat("{},", 500)+"{}"): nil,
		nest(MaxDepth, `{}`):                     ErrTooDeep,
		`["\\",` + nest(MaxDepth, "") + "]":      ErrTooDeep,
		strings.Repeat("[", 1<<20):               ErrTooDeep,
	} {
		if got := CheckJSON(text); !errors.Is(got, want) {
			t.Errorf("%.40s (%d bytes): got %v, want %v", text, len(text), got, want)
		}
	}
}

var seeds = []string{
	"", " 1 ", "01", "-", "1e", "1.", "{}x", `{"a":[1,true,null]}`, `{"a":1,}`, "[1,]", "]]][[[", `"\ud800"`, `"\x"`,
	"\"\xff\"", "\"\x00\x1f\t\r\x7f\"", "\ufeff{}", "\ufffd😀\xf0\x9f",
}

func FuzzCheckJSON(f *testing.F) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		err := CheckJSON(text)
		if want := utf8.ValidString(text) && json.Valid([]byte(text)); (err == nil) != want && !errors.Is(err, ErrTooDeep) {
			t.Fatalf("%q: got %v, but encoding/json says %v", text, err, want)
		}
	})
}

func FuzzAppendString(f *testing.F) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		encoded := AppendString(nil, text)
		var decoded string
		if err := json.Unmarshal(encoded, &decoded); err != nil || !utf8.Valid(encoded) || decoded != string([]rune(text)) {
			t.Fatalf("%q became %s: %v", text, encoded, err)
		}
	})
}
