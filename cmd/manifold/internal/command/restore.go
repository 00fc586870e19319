package command

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
)

type hubsRestore struct {
	File string `arg:"" help:"What \"manifold hubs backup\" wrote, or - for standard input."`
	hubsFlags
}

// Help adds to the command's --help.
func (*hubsRestore) Help() string {
	return `It makes or replaces each hub of the backup, and leaves other hubs alone. It can safely be run again.

Example:

  manifold hubs restore hubs.json`
}

// Run runs the command.
func (h *hubsRestore) Run(ctx context.Context) error {
	api, err := h.api()
	if err != nil {
		return err
	}
	defer api.gateway.close()
	text, err := readInput(ctx, h.File, maxBackupBytes)
	if err != nil {
		return err
	}
	saved, ok := parseBackup(text)
	if !ok {
		return fmt.Errorf(`%s is not a whole backup in format 1, as "manifold hubs backup" writes: nothing was restored`, h.File)
	}
	r := restoration{api: api, left: saved.Hubs, refused: map[string]error{}}
	total := len(r.left)
	err = r.run(ctx)
	warn(r.warning)
	for _, name := range slices.Sorted(maps.Keys(r.refused)) {
		fmt.Fprintf(os.Stderr, "the hub %q was not restored: %v\n", name, r.refused[name])
	}
	summary := fmt.Sprintf("restored %d of %d hubs", total-len(r.left), total)
	if err != nil {
		return fmt.Errorf("%s, and then stopped (run it again to finish): %w", summary, err)
	} else if len(r.left) > 0 {
		return errors.New(summary)
	}
	fmt.Fprintln(os.Stderr, summary)
	return nil
}

// restoration puts back the hubs of one backup.
type restoration struct {
	api hubsAPI
	// left has the blocks that are not yet restored, and refused the gateway's last word on each that was tried.
	left    map[string]json.RawMessage
	refused map[string]error
	warning string
}

// run fails only with an error that is not about one hub, and so would meet all the others too.
func (r *restoration) run(ctx context.Context) error {
	if err := r.putAll(ctx); err != nil {
		return err
	}
	for _, name := range r.waitingForEachOther() {
		if _, err := r.api.hub(ctx, http.MethodPut, name, "", nil, withoutClaims(r.left[name])); err != nil {
			return err
		}
		r.refused[name] = errors.New("it has a made-up app id and key for now, so that another hub could have its own back")
	}
	return r.putAll(ctx)
}

// putAll goes round again while that helps, as one hub may give up a key that another needs.
func (r *restoration) putAll(ctx context.Context) error {
	for before := -1; before != len(r.left); {
		before = len(r.left)
		for _, name := range slices.Sorted(maps.Keys(r.left)) {
			var block bytes.Buffer
			_ = json.Compact(&block, r.left[name]) // It has been parsed.
			reply, err := r.api.send(ctx, http.MethodPut, "hubs/"+escapeSegment(name), nil, block.Bytes())
			switch status := statusOf(err); {
			case err == nil && reply.Header.Get("Manifold-Source") == "":
				return r.api.errStranger()
			case err == nil:
				delete(r.left, name)
				delete(r.refused, name)
				r.warning = reply.warning()
			case status == http.StatusBadRequest, status == http.StatusConflict, status == http.StatusRequestEntityTooLarge:
				r.refused[name] = err
			default:
				return err
			}
		}
	}
	return nil
}

// holder finds, in a refusal, the hub that has an app id, a key or tps.default.
var holder = regexp.MustCompile(`is already used by the hub "([^"]+)"|the hub "([^"]+)" is already the default`)

// waitingForEachOther returns the hubs that hold what another needs back, as after a swap of keys. It leaves out
// each hub that could not be restored even so, which therefore stays as it is.
func (r *restoration) waitingForEachOther() []string {
	holders := map[string][]string{}
	for name, refusal := range r.refused {
		for _, match := range holder.FindAllStringSubmatch(refusal.Error(), -1) {
			holders[name] = append(holders[name], match[1]+match[2])
		}
	}
	for before := -1; before != len(holders); {
		before = len(holders)
		maps.DeleteFunc(holders, func(_ string, others []string) bool {
			return slices.ContainsFunc(others, func(other string) bool { return holders[other] == nil })
		})
	}
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(slices.Collect(maps.Values(holders))...))))
}

// withoutClaims returns a valid block with nothing in it that another hub could want.
func withoutClaims(text json.RawMessage) []byte {
	var block map[string]any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&block) // The gateway has found it valid.
	if app, ok := block["pusher"].(map[string]any); ok {
		app["app_id"], app["key"] = randomHex(10), randomHex(10)
		delete(app, "extra_keys")
	}
	if tps, ok := block["tps"].(map[string]any); ok {
		delete(tps, "default")
	}
	text, _ = json.Marshal(block)
	return text
}
