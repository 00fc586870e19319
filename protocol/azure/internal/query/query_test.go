package query

import (
	"net/url"
	"slices"
	"strings"
	"testing"
)

func TestNamesIgnoreCaseAndValuesAreNotSplit(t *testing.T) {
	q, err := Parse("Filter=a+b%20c;d&excluded=1,2&EXCLUDED=3&&flag")
	if err != nil {
		t.Fatal(err)
	}
	if got := q.Get("filter"); got != "a b c;d" {
		t.Errorf("filter is %q", got)
	}
	if got := q.All("excluded"); !slices.Equal(got, []string{"1,2", "3"}) {
		t.Errorf("excluded is %q", got)
	}
	if q.Once("filter", "flag", "absent") != nil || q.Once("excluded") == nil {
		t.Error("only excluded is repeated")
	}
}

func TestBrokenQueryIsRefusedWithoutItsValue(t *testing.T) {
	for _, raw := range []string{"access_token=secret%zz", "a%=secret", strings.Repeat("a=secret&", maxParameters)} {
		if _, err := Parse(raw); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.40s: got %v", raw, err)
		}
	}
}

func FuzzQuery(f *testing.F) {
	for _, seed := range []string{"", "a=1&A=2", "a=%zz", "a=b+c&&=", "%61=%2B;"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		q, err := Parse(raw)
		reference, referenceErr := url.ParseQuery(raw)
		if referenceErr != nil {
			return
		}
		if err != nil {
			t.Fatalf("%q: %v", raw, err)
		}
		for name, values := range reference {
			for _, value := range values {
				if !slices.Contains(q.All(name), value) {
					t.Fatalf("%q lost %q=%q", raw, name, value)
				}
			}
		}
	})
}
