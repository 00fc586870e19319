package command

import (
	"strconv"
	"strings"
	"unicode"
)

// printable escapes what would let another party's text start a line, reorder one or
// send a terminal commands.
func printable(text string) string {
	var out strings.Builder
	for _, char := range text {
		if unicode.In(char, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(char), "'"))
		} else {
			out.WriteRune(char)
		}
	}
	return out.String()
}
