package redis

import (
	"context"
	"fmt"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"manifold/broker/internal/engine"
)

// Apply implements engine.Partition.
func (p *partition) Apply(ctx context.Context, batch *engine.Batch) (engine.Reply, error) {
	const fixedValues, valuesPerOp = 9, 8
	settings := &p.settings
	arguments := append(make([]any, 0, fixedValues+valuesPerOp*len(batch.Ops)),
		p.base, settings.Node, batch.Serial, batch.Epoch, settings.NodeTimeout.Milliseconds(),
		settings.Retention.Milliseconds(), settings.MaxLogBytes, settings.MaxNotices, batch.Published)
	script := upkeepScript
	for i := range batch.Ops {
		op := &batch.Ops[i]
		if op.Code.Grows() {
			script = growScript
		}
		// Pointers go into an interface without an allocation, and the library reads through them.
		arguments = append(arguments, (*string)(&op.Code), (*int)(&op.Flags), &op.Hub, &op.Conn, &op.Term, &op.Name, &op.Data, &op.Number)
	}

	list, err := p.run(ctx, script, arguments...)
	if goredis.HasErrorPrefix(err, "OOM") {
		return engine.Reply{}, fmt.Errorf("%w: %w", engine.ErrFull, err)
	} else if err != nil {
		return engine.Reply{}, err
	}
	return engine.Reply{
		Epoch: list.Next(), Position: list.Uint(), Published: list.Uint(),
		Statuses: list.Next(), Snapshots: list.Next() != "", Claimed: list.Next(),
		SweepIn: delay(list.Int()), ClaimIn: delay(list.Int()), Backlog: list.Int(), Dropped: list.Int(),
	}, nil
}

func delay(milliseconds int) time.Duration {
	if milliseconds < 0 {
		return engine.Never
	}
	return time.Duration(milliseconds) * time.Millisecond
}

func (p *partition) run(ctx context.Context, script *goredis.Script, arguments ...any) (engine.List, error) {
	text, err := script.Run(ctx, p.client, p.keys, arguments...).Text()
	if err != nil {
		return "", p.failed(ctx, err)
	}
	return engine.List(text), nil
}
