// Package odata compiles the filters of Azure's REST API, such as
//
//	userId ne 'ann' and not ('admins' in groups)
//
// The scanner cuts the text into tokens, and the parser turns these straight into closures, checking
// types as it goes. A filter that compiles therefore cannot fail on any connection.
package odata

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"manifold/broker"
)

// A filter runs for every connection in a message's audience, so its cost is bounded.
const (
	maxBytes        = 64 << 10
	maxLiteralBytes = 4 << 10
	maxClauses      = 100 // joined by and and or
	maxDepth        = 100
	maxOperations   = 1000 // operators, functions and identifiers; a list of literals is free
)

// quotedBytes is how much of a filter an error repeats.
const quotedBytes = 1 << 10

// Compile returns the filter that text describes; an empty text selects everyone. The filter is safe
// for concurrent use. An error's text is the whole message of Azure's 400 reply.
func Compile(text string) (broker.Filter, error) {
	root, err := parse(text)
	if err != nil {
		return nil, &syntaxError{filter: text, cause: err}
	}
	return root.holds, nil
}

type syntaxError struct {
	filter string
	cause  error
}

func (e *syntaxError) Error() string {
	filter := e.filter
	if len(filter) > quotedBytes {
		filter = filter[:quotedBytes] + "..."
	}
	filter = strings.ToValidUTF8(filter, string(utf8.RuneError))
	return fmt.Sprintf("Invalid syntax for '%s': %v (Parameter 'filter')", filter, e.cause)
}
