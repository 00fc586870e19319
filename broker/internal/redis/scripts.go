package redis

import (
	"cmp"
	"embed"
	"fmt"
	"maps"
	"regexp"
	"strings"
	"unicode"

	goredis "github.com/redis/go-redis/v9"

	"manifold/broker/internal/engine"
	"manifold/internal/hubrecord"
)

// A script is several files of lua/ in a row. Each file is a block of its own, and opens with two comments:
// "Gives" lists the names that it sets for later files, and "Needs" those that it takes from earlier ones.
// All files also have the constants below, and call, band and base. A test holds the comments to the code.
//
//go:embed lua
var sources embed.FS

var (
	applyFiles = []string{
		"lists", "keys", "details", "server", "batch", "replies", "settled", "nodes", "epoch", "segments", "log", "snapshots",
		"listings", "routes", "reroute", "schedule", "notices", "entries", "stored", "retained", "history", "expiry", "rewind", "publish", "ids",
		"wills", "bookmarks", "subscribed", "states", "announce", "topics", "connections", "recovery", "rates", "charge",
		"purge", "leases", "apply", "trim", "answer",
	}
	queryFiles = []string{"lists", "keys", "details", "server", "segments", "entries", "queryhistory", "rates", "query"}
	hubsFiles  = []string{"lists", "hubs"}
)

// Redis makes all of a script's functions anew for each call, which costs more than a few publishes do. So a file
// runs only if the batch may need it. These tables have the condition for each file that has one, in Lua.
var (
	inEveryScript = map[string]string{"epoch": "not settled", "trim": "outcome.trim"}

	whenOnlyPublishing = with(inEveryScript, "false",
		"details", "snapshots", "listings", "reroute", "notices", "expiry", "rewind", "wills", "bookmarks", "subscribed", "states",
		"announce", "topics", "connections", "recovery", "purge", "leases")
	// Every publish in a partition with history is noted.
	whenNotStoring = with(whenOnlyPublishing, "state.history", "schedule", "entries", "stored", "retained", "history")
)

// with returns the conditions, and one more for some files.
func with(conditions map[string]string, condition string, files ...string) map[string]string {
	conditions = maps.Clone(conditions)
	for _, file := range files {
		conditions[file] = condition
	}
	return conditions
}

type scripts struct {
	// A Redis that is out of memory refuses grow before it starts. It still runs upkeep, the same text,
	// so that leases are renewed and the log is trimmed until there is room again.
	grow, upkeep *goredis.Script
	// publish is grow for a batch of publishes, and store for one whose messages may be kept.
	publish, store *goredis.Script
	query, hubs    *goredis.Script
}

func newScripts(settings *engine.Settings) scripts {
	return scripts{
		publish: assemble("", settings, applyFiles, whenNotStoring),
		store:   assemble("", settings, applyFiles, whenOnlyPublishing),
		grow:    assemble("", settings, applyFiles, inEveryScript),
		upkeep:  assemble(" flags=allow-oom", settings, applyFiles, inEveryScript),
		query:   assemble(" flags=no-writes", settings, queryFiles, nil),
		// A full Redis must still be refilled, and take the change that deletes a hub.
		hubs: assemble(" flags=allow-oom", settings, hubsFiles, nil),
	}
}

const (
	// Lua's stack holds the arguments of a call, and has room for 8,000.
	mostArguments = 4000
	// A partition's log may always hold this part of a maxmemory.
	leastLogPart = 1.0 / 64
)

// constants are the scripts' view of package engine, and of the node's settings. Times are in ms.
func constants(settings *engine.Settings) map[string]any {
	return map[string]any{
		"CHAINED": engine.Chained, "DIRECT": engine.Direct, "ANNOUNCE": engine.Announce, "AS_MEMBER": engine.AsMember,
		"COUNTED": engine.Counted, "NOTICED": engine.Noticed, "WITH_RETAINED": engine.WithRetained, "IDLE": engine.Idle,
		"FORCED": engine.Forced, "REQUESTED": engine.Requested, "DROPPABLE": engine.Droppable,
		"FORWARDED": engine.Forwarded, "NESTED": engine.Nested, "RESUMING": engine.Resuming,
		"KEPT": engine.Kept, "WITH_REWIND": engine.WithRewind, "OWN_TTL": engine.OwnTTL, "FILTERED": engine.Filtered,

		"OK": string(engine.OK), "NOT_FOUND": string(engine.NotFound), "DUPLICATE": string(engine.Duplicate),
		"STALE": string(engine.Stale), "OVER_QUOTA": string(engine.OverQuota), "TOPIC_FULL": string(engine.TopicFull),
		"OVER_LIMIT": string(engine.OverLimit), "LEASE_LOST": string(engine.LeaseLost), "FAILED": string(engine.Failed),
		"ASKING": string(engine.Asking), "HUB_FULL": string(engine.HubFull), "OVER_RATE": string(engine.OverRate),
		"OVER_SHARE": string(engine.OverShare), "OVER_BURST": string(engine.OverBurst), "TAG_BITS": hubrecord.TagBits,

		"ANSWER_WITHIN": engine.AnswerWithin.Milliseconds(), "MAX_FORMER_IDS": engine.MaxFormerIDs,
		"BOOKMARK_OVERHEAD": engine.BookmarkOverhead, "FORGOTTEN_BITS": engine.ForgottenBits, "FORGOTTEN_FOR": engine.ForgottenFor.Milliseconds(),
		"CAUSE_UNAUTHORIZED": engine.CauseUnauthorized, "CAUSE_SERVER_CLOSED": engine.CauseServerClosed,

		"LEAVE_HOLD": engine.LeaveHold.Milliseconds(), "MISS_WINDOW": engine.MissWindow.Milliseconds(),
		"COUNT_EACH_UP_TO": engine.CountEachUpTo, "COUNT_INTERVAL": engine.CountInterval.Milliseconds(),
		"REMEMBERED_REQUESTS": engine.RememberedRequests, "MAX_ATTRIBUTES": engine.MaxAttributes,
		"NOTICES_PER_CLAIM": engine.NoticesPerClaim, "CLAIM_BYTES": engine.ClaimBytes, "NOTICE_BYTES": engine.NoticeBytes,
		"TOPIC_ACCOUNT": engine.TopicAccount, "TOPIC_NOTICES": engine.TopicNotices, "PAGE_BYTES": engine.PageBytes,
		"SWEEP_BUDGET": engine.SweepBudget, "BREAKABLE": engine.Breakable,
		"READ_BUDGET": engine.ReadBudget, "LEVEL": engine.Level, "KEEP_BYTES": engine.KeepBytes,
		"MOST_ARGUMENTS": mostArguments, "LEAST_LOG_PART": leastLogPart,
		"ITEM_OVERHEAD": engine.ItemOverhead, "HISTORY_OVERHEAD": engine.HistoryOverhead,
		"REWIND_BYTES": engine.RewindBytes, "REWIND_REACH": engine.RewindReach,

		"MAX_WILLS": engine.MaxWills, "MAX_WILL_BYTES": engine.MaxWillBytes, "OUTDATED": string(engine.Outdated),
		"HAS_STATE": engine.HasState, "FOLLOWING": engine.Following, "NOT_IN_TOPIC": string(engine.NotInTopic),
		"STATES_PER_SNAPSHOT": engine.StatesPerSnapshot, "ANNOUNCE_JOIN": engine.AnnounceJoin, "ANNOUNCE_LEAVE": engine.AnnounceLeave,
		"SUBSCRIPTION_ACCOUNT": engine.SubscriptionAccount, "ROLE_PREFIX": engine.RolePrefix,

		"CAUSE_EXPIRED": engine.CauseExpired, "DETAIL_EXPIRED": engine.DetailExpired,
		"CAUSE_NODE_LOST": engine.CauseNodeLost, "DETAIL_NODE_LOST": engine.DetailNodeLost,

		"NODE_TIMEOUT": settings.NodeTimeout.Milliseconds(), "RETENTION": settings.Retention.Milliseconds(),
		"MAX_LOG_BYTES": settings.MaxLogBytes, "MAX_NOTICES": settings.MaxNotices,
		"PUBLISH_ID_LIFE": settings.PublishIDLife.Milliseconds(), "MAX_PUBLISH_IDS": settings.MaxPublishIDs,
	}
}

// forBatch returns the smallest script that can run the operations.
func (s *scripts) forBatch(ops []engine.Op) *goredis.Script {
	grows, onlyPublishes, stores := false, true, false
	for i := range ops {
		op := &ops[i]
		grows = grows || op.Grows()
		switch op.Code {
		case engine.CodePublish:
			stores = stores || op.MayBeKept()
		case engine.CodeOnce, engine.CodeCharge, engine.CodeSkip:
		default:
			onlyPublishes = false
		}
	}
	switch {
	case !grows:
		return s.upkeep
	case !onlyPublishes:
		return s.grow
	case stores:
		return s.store
	default:
		return s.publish
	}
}

// assemble runs a file that is in onlyIf only if that Lua expression holds. Otherwise what it gives is nil.
func assemble(flags string, settings *engine.Settings, files []string, onlyIf map[string]string) *goredis.Script {
	var text strings.Builder
	text.WriteString("#!lua" + flags + "\nlocal call, band, base = redis.call, bit.band, ARGV[1]\n")
	values := constants(settings)
	for _, file := range files {
		source := readSource(file)
		if gives := declared(source, "Gives"); len(gives) > 0 {
			text.WriteString("local " + strings.Join(gives, ", ") + "\n")
		}
		if condition := cmp.Or(onlyIf[file], "true"); condition != "false" {
			text.WriteString("if " + condition + " then\n" + withValues(source, values) + "end\n")
		}
	}
	return goredis.NewScript(text.String())
}

// withValues writes each constant's value in the place of its name. As locals they would cost every call some
// time, and Lua allows only 200.
func withValues(source string, values map[string]any) string {
	var text strings.Builder
	for source != "" {
		token := firstToken(source)
		if value, found := values[token]; found {
			fmt.Fprintf(&text, "(%#v)", value)
		} else {
			text.WriteString(token)
		}
		source = source[len(token):]
	}
	return text.String()
}

// firstToken returns the comment, string, word or single byte with which Lua source begins.
func firstToken(source string) string {
	switch {
	case strings.HasPrefix(source, "--"):
		return source[:strings.IndexByte(source, '\n')]
	case source[0] == '\'':
		return source[:strings.IndexByte(source[1:], '\'')+2]
	}
	end := strings.IndexFunc(source, func(c rune) bool { return c != '_' && !unicode.IsLetter(c) && !unicode.IsDigit(c) })
	return source[:max(end, 1)]
}

func readSource(file string) string {
	source, err := sources.ReadFile("lua/" + file + ".lua")
	if err != nil {
		panic(err) // The files are part of the binary.
	}
	return string(source)
}

// A list of names goes on in the next comment line if it ends with a comma.
var declaration = regexp.MustCompile(`(?m)^-- (Needs|Gives): ((?:.*,\n--)*.*)`)

// declared returns the names in a file's "Needs" or "Gives".
func declared(source, which string) []string {
	head, _, _ := strings.Cut(source, "\n\n")
	for _, found := range declaration.FindAllStringSubmatch(head, -1) {
		if found[1] == which && found[2] != "nothing" {
			return strings.FieldsFunc(found[2], func(r rune) bool { return strings.ContainsRune(", -\n", r) })
		}
	}
	return nil
}
