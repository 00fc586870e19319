package redis

import (
	"context"
	"fmt"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"manifold/broker/internal/engine"
)

// Apply implements engine.Partition. Besides the batch, the script gets the node's clock and its count of
// dials, for servers that do not let it call TIME or INFO.
func (p *partition) Apply(ctx context.Context, batch *engine.Batch) (engine.Reply, error) {
	const fixedValues = 4
	arguments := append(make([]any, 0, fixedValues+len(batch.Ops)), &p.base, &p.clock, &p.dials, batch.Heads(p.settings.Node))
	for i := range batch.Ops {
		arguments = append(arguments, batch.Ops[i].Data())
	}

	list, err := p.run(ctx, p.scripts.forBatch(batch.Ops), arguments...)
	if goredis.HasErrorPrefix(err, "OOM") {
		return engine.Reply{}, fmt.Errorf("%w: %w", engine.ErrFull, err)
	} else if err != nil {
		return engine.Reply{}, err
	}
	reply := engine.DecodeReply(list)
	p.clock.catchUp(reply.Now)
	if reply.Replicas > 0 {
		p.awaitReplicas(ctx, reply.Replicas)
	}
	return reply, nil
}

// awaitReplicas gives the replicas a moment to copy a new lease before anything is acknowledged under it.
// A node must serve even if they do not, or if WAIT is denied, so the outcome is ignored.
func (p *partition) awaitReplicas(ctx context.Context, replicas int) {
	server := p.client
	if cluster, ok := server.(*goredis.ClusterClient); ok {
		primary, err := cluster.MasterForKey(ctx, p.keys[0])
		if err != nil {
			return
		}
		server = primary
	}
	_, _ = server.Pipelined(ctx, func(pipe goredis.Pipeliner) error {
		// WAIT covers only what came before the last write on its own connection.
		pipe.HIncrBy(ctx, p.keys[0], "waits", 1)
		pipe.Do(ctx, "WAIT", replicas, max(min(p.settings.LinkTimeout/4, time.Second).Milliseconds(), 1))
		return nil
	})
}
