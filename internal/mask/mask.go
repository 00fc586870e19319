// Package mask hides the secrets in a configuration or a text that is shown. It holds no state.
package mask

import (
	"maps"
	"net/url"
	"slices"
	"strings"

	"manifold/internal/redisurl"
)

// Stars stands for a secret.
const Stars = "********"

// Hide returns a field's text as its mask tag lets it be shown: "all", "url", "redis", or none.
func Hide(text, tag string) string {
	switch tag {
	case "all":
		return Stars
	case "url":
		return hideInURL(text)
	case "redis":
		if target, err := redisurl.Parse(text); err == nil {
			return target.Masked
		}
		return Stars
	default:
		return text
	}
}

// hideInURL hides the user, the password and the query's values, as any of them may be a key.
func hideInURL(text string) string {
	parsed, err := url.Parse(text)
	if err != nil {
		return Stars
	}
	shown := parsed.Scheme + "://"
	if parsed.User != nil {
		shown += Stars + "@"
	}
	shown += parsed.Host + strings.NewReplacer("%7B", "{", "%7D", "}").Replace(parsed.EscapedPath())
	var parameters []string
	query, unreadable := url.ParseQuery(parsed.RawQuery)
	for _, name := range slices.Sorted(maps.Keys(query)) {
		for _, value := range query[name] {
			if value == "" {
				parameters = append(parameters, Stars)
			} else {
				parameters = append(parameters, name+"="+Stars)
			}
		}
	}
	if unreadable != nil { // Such a parameter is sent, though ParseQuery leaves it out.
		parameters = append(parameters, Stars)
	}
	if len(parameters) > 0 {
		shown += "?" + strings.Join(parameters, "&")
	}
	return shown
}

// shortestPart is the least of a secret that HideSecrets finds. Less could be an ordinary word.
const shortestPart = 16

// HideSecrets hides each secret in a text, in either case, as a hub's name is put in lower case. It also hides a
// secret's start, as the text may quote only that.
func HideSecrets(text string, secrets []string) string {
	for _, secret := range secrets {
		for at := 0; at+shortestPart <= len(text); at++ {
			length := 0
			for length < len(secret) && at+length < len(text) && lower(text[at+length]) == lower(secret[length]) {
				length++
			}
			if length >= shortestPart {
				text = text[:at] + Stars + text[at+length:]
			}
		}
	}
	return text
}

func lower(char byte) byte {
	if 'A' <= char && char <= 'Z' {
		return char + 'a' - 'A'
	}
	return char
}
