// Package redis is the engine that nodes share. Each partition is one hash tag, changed only by the
// script in lua/, and reaches each node through one sharded pub/sub channel.
package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"manifold/broker/internal/engine"
	"manifold/config"
)

// formatVersion is in every key. A change to what is stored needs a new one, and a migration.
const formatVersion = "v1"

// tags has one hash tag near the middle of each sixteenth of a Cluster's slots.
var tags = [engine.Partitions]string{
	"0aa", "1ab", "2bb", "3ba", "4db", "5da", "6fb", "7fa", "8fd", "9fc", "aai", "bdc", "cbk", "dbc", "edj", "fad",
}

// Engine is a node's access to Redis.
type Engine struct {
	client   goredis.UniversalClient
	prefix   string
	settings engine.Settings
}

// New prepares an engine without reaching for Redis, so a node can start while Redis is down.
func New(target *config.Redis, settings engine.Settings) (*Engine, error) {
	client, err := newClient(target, settings.LinkTimeout)
	if err != nil {
		return nil, err
	}
	return &Engine{client: client, prefix: target.Prefix, settings: settings}, nil
}

// Partition implements engine.Engine.
func (e *Engine) Partition(index int) engine.Partition {
	base := e.base(index)
	return &partition{Engine: e, base: base, keys: []string{base + "state", base + "absent"}}
}

// base returns what a partition's keys and channels begin with.
func (e *Engine) base(index int) string {
	return e.prefix + ":" + formatVersion + ":{" + tags[index] + "}:"
}

// Close implements engine.Engine.
func (e *Engine) Close() error { return e.client.Close() }

// Probe checks that Redis answers, can run the engine's scripts, and will keep their keys.
func Probe(ctx context.Context, target *config.Redis) error {
	store, err := New(target, engine.Settings{LinkTimeout: 5 * time.Second})
	if err != nil {
		return err
	}
	defer store.Close()
	if err := store.client.Ping(ctx).Err(); err != nil {
		return fmt.Errorf("no answer to PING: %w", err)
	}
	if _, err := store.Partition(0).Query(ctx, engine.Query{Ask: engine.AskNodes}); err != nil {
		return fmt.Errorf("it answers, but cannot run Manifold's scripts (they need Redis 7.0 or later): %w", err)
	}
	// An ACL that allows scripts often denies these.
	channel := store.base(0) + "feed:"
	feed := store.client.SSubscribe(ctx, channel)
	defer feed.Close()
	_, subscribing := feed.ReceiveTimeout(ctx, store.settings.LinkTimeout)
	if err := cmp.Or(store.client.Info(ctx, "replication").Err(), subscribing, store.client.SPublish(ctx, channel, "").Err()); err != nil {
		return fmt.Errorf("it answers, but Manifold needs INFO, SSUBSCRIBE and SPUBLISH too: %w", err)
	}
	for index := range engine.Partitions { // Each primary of a Cluster has its own settings.
		hazards, err := store.Partition(index).Query(ctx, engine.Query{Ask: "hazard"})
		if err != nil {
			return fmt.Errorf("partition %d cannot be read: %w", index, err)
		}
		if len(hazards) > 0 {
			return errors.New("it answers, but " + hazards[0])
		}
	}
	return nil
}

type partition struct {
	*Engine
	base string
	// keys are declared to every script. The second never exists, so a Cluster refuses the script
	// while the slot is moving, rather than failing it halfway at the first key that has moved.
	keys []string
}

// failed makes a Cluster client look again at who serves which slot.
func (p *partition) failed(ctx context.Context, err error) error {
	if cluster, ok := p.client.(*goredis.ClusterClient); ok && ctx.Err() == nil {
		cluster.ReloadState(ctx)
	}
	return err
}
