package wire

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"manifold/broker"
)

func TestBodyIsTypedAndChecked(t *testing.T) {
	for _, c := range []struct {
		contentType, body string
		kind              broker.PayloadType
		status            int
	}{
		{"application/json", `{"a": 1}`, broker.JSON, 0},
		{`Application/JSON;charset="UTF-8"`, "1", broker.JSON, 0},
		{"text/plain; charset=utf-8", "", broker.Text, 0},
		{"text/plain; charset=ISO-8859-1", "ascii", broker.Text, 0},
		{"application/octet-stream", "\xff", broker.Binary, 0},
		{"application/x-protobuf", "\n\x01a", broker.Protobuf, 0},
		{"application/json", "", 0, 400},
		{"application/json", "{", 0, 400},
		{"text/plain; charset=ISO-8859-1", "\xe9", 0, 400},
		{"application/x-protobuf", "\n\x05a", 0, 400},
		{"text/plain", "123456789", 0, 413},
		{"text/plain; charset=utf-16", "a", 0, 415},
		{"application/x-www-form-urlencoded", "a", 0, 415},
		{"", "a", 0, 415},
	} {
		r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", strings.NewReader(c.body))
		r.Header.Set("Content-Type", c.contentType)
		kind, data, err := ReadPayload(r, 8)
		if kind != c.kind || (err == nil) != (c.status == 0) || (err == nil && data != c.body) || (err != nil && Status(err) != c.status) {
			t.Errorf("%s %q: got %c %q, %v", c.contentType, c.body, kind, data, err)
		}
	}
}

func TestOversizedBodyIsNotReadWhole(t *testing.T) {
	const limit = 100_000
	for _, c := range []struct{ size, declared, read int }{
		{limit, limit, limit}, {limit, -1, limit}, {limit + 1, limit + 1, 0}, {10 * limit, -1, limit + 1},
	} {
		body := strings.NewReader(strings.Repeat("x", c.size))
		data, err := ReadBody(&http.Request{Body: io.NopCloser(body), ContentLength: int64(c.declared)}, limit)
		if fits := c.size <= limit; (fits && len(data) != c.size) || (!fits && Status(err) != http.StatusRequestEntityTooLarge) {
			t.Errorf("%+v: got %d bytes, %v", c, len(data), err)
		}
		if read := c.size - body.Len(); read != c.read {
			t.Errorf("%+v: read %d bytes", c, read)
		}
	}
}

func TestPartOfABodyIsNeverReturned(t *testing.T) {
	for cause, status := range map[error]int{io.ErrUnexpectedEOF: 400, os.ErrDeadlineExceeded: 408} {
		body := io.MultiReader(strings.NewReader("part"), iotest.ErrReader(cause))
		if data, err := ReadBody(&http.Request{Body: io.NopCloser(body), ContentLength: 8}, 8); data != "" || err == nil || Status(err) != status {
			t.Errorf("%v: got %q, %v", cause, data, err)
		}
	}
}

func TestCompressedBodyIsRefused(t *testing.T) {
	_, err := ReadBody(&http.Request{Header: http.Header{"Content-Encoding": {"gzip"}}, Body: http.NoBody}, 8)
	if Status(err) != http.StatusUnsupportedMediaType {
		t.Errorf("got %v", err)
	}
}

func TestPathIsDecodedOnce(t *testing.T) {
	got, err := SplitPath("/a%2Fb/a+b/a%252Fb//../%E7%94%A8/")
	if want := []string{"a/b", "a+b", "a%2Fb", "", "..", "用"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, path := range []string{"/100%", "/%ff"} {
		if got, err := SplitPath(path); err == nil {
			t.Errorf("%s gave %q", path, got)
		}
	}
}

func FuzzSplitPath(f *testing.F) {
	for _, seed := range []string{"", "a/b", "a b", "100%", "a%2Fb", "用户", "\xff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		got, err := SplitPath("/a/" + url.PathEscape(name) + "/b")
		if (err == nil) != utf8.ValidString(name) || (err == nil && !slices.Equal(got, []string{"a", name, "b"})) {
			t.Fatalf("%q came back as %q, %v", name, got, err)
		}
	})
}
