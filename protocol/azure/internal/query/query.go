// Package query reads a query string as Azure does: names ignore case, and a semicolon is text.
//
// Unlike URL.Query it never skips what it cannot decode. A send that lost its filter in that way
// would go to everyone.
package query

import (
	"fmt"
	"net/url"
	"strings"
)

// maxParameters bounds the work of one request.
const maxParameters = 10000

// Query holds decoded parameters in their order. They may share memory with the query string.
type Query []parameter

type parameter struct{ name, value string }

// Parse decodes a query string. Its errors hold no value, which could be a token.
func Parse(raw string) (Query, error) {
	if raw == "" {
		return nil, nil
	}
	count := strings.Count(raw, "&") + 1
	if count > maxParameters {
		return nil, fmt.Errorf("the query has %d parameters (the limit is %d)", count, maxParameters)
	}
	query := make(Query, 0, count)
	for pair := range strings.SplitSeq(raw, "&") {
		escapedName, escapedValue, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(escapedName)
		value, valueErr := url.QueryUnescape(escapedValue)
		if nameErr != nil || valueErr != nil {
			return nil, fmt.Errorf("the query parameter %.24q has a broken escape; write a percent sign as %%25", escapedName)
		}
		query = append(query, parameter{name, value})
	}
	return query, nil
}

// Get returns the first value of name, or "".
func (q Query) Get(name string) string {
	for _, p := range q {
		if p.is(name) {
			return p.value
		}
	}
	return ""
}

// All returns every value of name.
func (q Query) All(name string) []string {
	var values []string
	for _, p := range q {
		if p.is(name) {
			values = append(values, p.value)
		}
	}
	return values
}

// Once returns an error if one of names is given more than once.
func (q Query) Once(names ...string) error {
	for _, name := range names {
		seen := false
		for _, p := range q {
			if !p.is(name) {
				continue
			}
			if seen {
				return fmt.Errorf("the query parameter %s may be given only once", name)
			}
			seen = true
		}
	}
	return nil
}

func (p parameter) is(name string) bool {
	return len(p.name) == len(name) && strings.EqualFold(p.name, name)
}
