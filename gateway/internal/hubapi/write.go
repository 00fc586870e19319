package hubapi

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.uber.org/zap"

	"manifold/internal/hubrecord"
)

const maxBlockBytes = 256 << 10

const notDurable = "without redis or data_dir, a stored hub is lost when the node stops"

func (a api) put(c call) error {
	name, err := a.hubName(c)
	if err != nil {
		return err
	}
	generate, err := readGenerate(c)
	if err != nil {
		return err
	}
	body, err := io.ReadAll(http.MaxBytesReader(c.reply, c.Body, maxBlockBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return fail(http.StatusRequestEntityTooLarge, "the body is over %d bytes long", maxBlockBytes)
	} else if err != nil {
		return fail(http.StatusBadRequest, "reading the body: %v", err)
	} else if !utf8.Valid(body) {
		return fail(http.StatusBadRequest, "the body is not valid UTF-8")
	}

	var former hubrecord.Record
	var generated []string
	record, err := a.Store.Change(c.Context(), name, func(latest hubrecord.Record) (block string, err error) {
		if former = latest; !meetsConditions(c.Header, former) {
			return "", errStale(former)
		}
		block, generated, err = a.complete(name, strings.TrimPrefix(string(body), "\ufeff"), former, generate)
		return block, err
	})
	if err != nil {
		return err
	}

	status, what := http.StatusOK, "hub replaced"
	if former.Deleted() {
		status, what = http.StatusCreated, "hub created"
	}
	if record != former {
		changed := changedKeys("", decodeBlock(former.Block), decodeBlock(record.Block))
		a.audit(c, what, zap.String("hub", name), zap.String("etag", strings.Trim(etagOf(record), `"`)), zap.Strings("keys", changed))
	}
	if !a.Store.Durable() {
		a.Log.Warn(notDurable, zap.String("hub", name))
		c.reply.Header().Set("Warning", `299 - "`+notDurable+`"`)
	}
	writeStoredHub(c.reply, status, record, generated)
	return nil
}

func readGenerate(c call) (bool, error) {
	query := c.URL.Query()
	if text := query.Get("generate"); text != "" {
		generate, err := strconv.ParseBool(text)
		if err != nil {
			return false, fail(http.StatusBadRequest, "generate must be true or false")
		}
		return generate, nil
	}
	return query.Has("generate"), nil
}

// complete returns the block to store: the body, with secrets in place of its masks and any generated credentials.
func (a api) complete(name, body string, former hubrecord.Record, generate bool) (block string, generated []string, err error) {
	decoded := decodeBlock(body)
	if decoded == nil {
		_, err = a.Config().ParseHub(name, []byte(body))
		return "", nil, statusError{err, http.StatusBadRequest}
	}
	if key := repeatedKey(body); key != "" {
		return "", nil, fail(http.StatusBadRequest, "hubs.%s: the key %.64q is in one object twice", name, key)
	}
	if err = restoreSecrets(name, decoded, decodeBlock(former.Block)); err != nil {
		return "", nil, statusError{err, http.StatusBadRequest}
	}
	if generate {
		if err = checkKeepsCredentials(name, decoded, decodeBlock(former.Block)); err != nil {
			return "", nil, statusError{err, http.StatusBadRequest}
		}
		generated = generateCredentials(decoded, former.Deleted())
	}
	// A longer block could not be put back from a backup.
	if block = encodeBlock(decoded); len(block) > maxBlockBytes {
		return "", nil, fail(http.StatusRequestEntityTooLarge, "with its secrets, the block is over %d bytes long", maxBlockBytes)
	}
	return block, generated, nil
}

func (a api) remove(c call) error {
	name, err := a.hubName(c)
	if err != nil {
		return err
	}
	_, err = a.Store.Change(c.Context(), name, func(former hubrecord.Record) (string, error) {
		if !meetsConditions(c.Header, former) {
			return "", errStale(former)
		} else if former.Deleted() {
			return "", errNoHub(name)
		}
		return "", nil
	})
	if err == nil {
		a.audit(c, "hub deleted", zap.String("hub", name))
		c.reply.WriteHeader(http.StatusNoContent)
	}
	return err
}

// meetsConditions applies If-Match and If-None-Match.
func meetsConditions(header http.Header, current hubrecord.Record) bool {
	matches := func(values []string) bool {
		return !current.Deleted() && slices.ContainsFunc(strings.Split(strings.Join(values, ","), ","), func(tag string) bool {
			// A proxy that compresses makes a tag weak, and a shell drops its quotes.
			tag = strings.Trim(strings.TrimPrefix(strings.TrimSpace(tag), "W/"), `"`)
			return tag == "*" || `"`+tag+`"` == etagOf(current)
		})
	}
	wanted := header.Values("If-Match")
	return (len(wanted) == 0 || matches(wanted)) && !matches(header.Values("If-None-Match"))
}

func errStale(current hubrecord.Record) error {
	if current.Deleted() {
		return fail(http.StatusPreconditionFailed, "If-Match names a hub that does not exist")
	}
	return fail(http.StatusPreconditionFailed, "the hub exists and its ETag is %s, which If-Match or If-None-Match does not allow: read it again", etagOf(current))
}

// audit logs at warn, so that no usual log.level leaves a change out.
func (a api) audit(c call, what string, fields ...zap.Field) {
	fields = append(fields, zap.String("key", c.operator.Key), zap.Bool("console", c.operator.Session), zap.String("from", c.RemoteAddr))
	if forwarded := c.Header.Get("X-Forwarded-For"); forwarded != "" {
		fields = append(fields, zap.String("forwarded_for", strings.ToValidUTF8(forwarded[:min(len(forwarded), 200)], "")))
	}
	a.Log.Warn(what, fields...)
}

// changedKeys names what differs between two blocks, and never gives a value.
func changedKeys(prefix string, before, after map[string]any) (changed []string) {
	for _, key := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(slices.Collect(maps.Keys(before)), slices.Collect(maps.Keys(after)))))) {
		was, wasBlock := before[key].(map[string]any)
		now, isBlock := after[key].(map[string]any)
		_, had := before[key]
		_, has := after[key]
		if wasBlock && isBlock {
			changed = append(changed, changedKeys(prefix+key+".", was, now)...)
		} else if had != has || !reflect.DeepEqual(before[key], after[key]) {
			changed = append(changed, prefix+key)
		}
	}
	return changed
}
