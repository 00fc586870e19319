package hubapi

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
)

// checkKeepsCredentials refuses a block that leaves out a credential which the hub has. Generating would replace or
// drop it, and shut out all who use it, as when the command that made the hub is run again.
func checkKeepsCredentials(hub string, block, former map[string]any) (err error) {
	leftOut := func(path, instead string) {
		err = errors.Join(err, fmt.Errorf("hubs.%s.%s: the hub exists and would lose this: read the hub and edit that block, or write %s", hub, path, instead))
	}
	had, _ := former["pusher"].(map[string]any)
	app, isObject := block["pusher"].(map[string]any)
	if value, present := block["pusher"]; had != nil && present && (isObject || value == nil) {
		overlaps := slices.ContainsFunc(asList(app["extra_keys"]), func(item any) bool {
			pair, _ := item.(map[string]any)
			return fmt.Sprint(pair["key"]) == fmt.Sprint(had["key"])
		})
		for _, key := range []string{"app_id", "key", "secret"} {
			if app[key] == nil && (key == "app_id" || !overlaps) {
				leftOut("pusher."+key, `"" for a new one`)
			}
		}
	}
	if block["access_keys"] == nil && len(asList(former["access_keys"])) > 0 {
		leftOut("access_keys", "[] for none")
	}
	return err
}

// asList takes a lone value for a list of one, as the configuration does.
func asList(value any) []any {
	if items, isList := value.([]any); isList || value == nil {
		return items
	}
	return []any{value}
}

// generateCredentials fills in the credentials that a block leaves out or empty, and returns them. Only a new hub
// gets an access key that it has not asked for with an empty one.
func generateCredentials(block map[string]any, isNew bool) (made []string) {
	fill := func(value any, generate func() string) any {
		if value != nil && value != "" {
			return value
		}
		made = append(made, generate())
		return made[len(made)-1]
	}
	if app, present := block["pusher"]; present && app == nil {
		block["pusher"] = map[string]any{}
	}
	if app, ok := block["pusher"].(map[string]any); ok {
		app["app_id"] = fill(app["app_id"], newAppID)
		app["key"] = fill(app["key"], randomHex(10))
		app["secret"] = fill(app["secret"], randomHex(20))
	}
	if _, present := block["access_keys"]; !present && isNew {
		block["access_keys"] = []any{""}
	}
	keys, _ := block["access_keys"].([]any)
	for i := range keys {
		keys[i] = fill(keys[i], randomHex(32))
	}
	return made
}

func randomBytes(count int) []byte {
	random := make([]byte, count)
	_, _ = rand.Read(random) // It never fails.
	return random
}

func randomHex(bytes int) func() string {
	return func() string { return hex.EncodeToString(randomBytes(bytes)) }
}

// newAppID returns twelve digits, as some of Pusher's SDKs want a number.
func newAppID() string {
	const least = 100_000_000_000
	return strconv.FormatUint(least+binary.BigEndian.Uint64(randomBytes(8))%(9*least), 10)
}
