package redis

import (
	"embed"
	"fmt"
	"maps"
	"slices"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"manifold/broker/internal/engine"
)

//go:embed lua
var sources embed.FS

var (
	applyFiles = []string{"common", "log", "routes", "notices", "topics", "connections", "recovery", "leases", "apply"}

	// A Redis that is out of memory refuses growScript before it starts. It still runs upkeepScript,
	// the same text, so that leases are renewed and the log is trimmed until there is room again.
	growScript   = assemble("", applyFiles...)
	upkeepScript = assemble(" flags=allow-oom", applyFiles...)
	queryScript  = assemble(" flags=no-writes", "common", "query")
)

// constants are the scripts' view of package engine.
func constants() map[string]any {
	return map[string]any{
		"CHAINED": engine.Chained, "DIRECT": engine.Direct, "ANNOUNCE": engine.Announce,
		"MEMBER": engine.Member, "COUNTED": engine.Counted, "NOTICED": engine.Noticed,
		"RETAINED": engine.Retained, "IDLE": engine.Idle, "FORCED": engine.Forced, "REQUESTED": engine.Requested,

		"OK": string(engine.OK), "NOT_FOUND": string(engine.NotFound), "DUPLICATE": string(engine.Duplicate),
		"STALE": string(engine.Stale), "OVER_QUOTA": string(engine.OverQuota), "TOPIC_FULL": string(engine.TopicFull),
		"OVER_LIMIT": string(engine.OverLimit), "LEASE_LOST": string(engine.LeaseLost), "FAILED": string(engine.Failed),

		"LEAVE_HOLD": engine.LeaveHold.Milliseconds(), "MISS_WINDOW": engine.MissWindow.Milliseconds(),
		"COUNT_EACH_UP_TO": engine.CountEachUpTo, "COUNT_INTERVAL": engine.CountInterval.Milliseconds(),
		"REMEMBERED_REQUESTS": engine.RememberedRequests, "MAX_ATTRIBUTES": engine.MaxAttributes,
		"NOTICES_PER_CLAIM": engine.NoticesPerClaim, "CLAIM_BYTES": engine.ClaimBytes,
		"NOTICE_BYTES": engine.NoticeBytes, "PAGE_BYTES": engine.PageBytes,
		"SWEEP_BUDGET": engine.SweepBudget, "BATCH_BUDGET": engine.BatchBudget,

		"CAUSE_EXPIRED": engine.CauseExpired, "DETAIL_EXPIRED": engine.DetailExpired,
		"CAUSE_NODE_LOST": engine.CauseNodeLost, "DETAIL_NODE_LOST": engine.DetailNodeLost,
	}
}

func assemble(flags string, files ...string) *goredis.Script {
	var text strings.Builder
	text.WriteString("#!lua" + flags + "\n")
	values := constants()
	for _, name := range slices.Sorted(maps.Keys(values)) {
		fmt.Fprintf(&text, "local %s = %#v\n", name, values[name])
	}
	for _, file := range files {
		source, err := sources.ReadFile("lua/" + file + ".lua")
		if err != nil {
			panic(err)
		}
		text.Write(source)
	}
	return goredis.NewScript(text.String())
}
