package redistest

import (
	"context"
	"net/url"
	"slices"
	"testing"

	"manifold/internal/testproc"
)

const slotCount = 16384

// Cluster is a Redis Cluster of three primaries.
type Cluster struct {
	Servers []*Server

	options Options
	buses   []string // the port of each server's cluster bus
	owners  [slotCount]*Server
}

// StartCluster returns once every server knows the owner of every slot.
func StartCluster(t testing.TB, options Options) *Cluster {
	t.Helper()
	const size = 3
	c := &Cluster{options: options}
	for i := range size {
		server := c.start(t)
		first, last := i*slotCount/size, (i+1)*slotCount/size-1
		server.do(t, "CLUSTER", "ADDSLOTSRANGE", first, last)
		server.do(t, "CLUSTER", "SET-CONFIG-EPOCH", i+1)
		for slot := first; slot <= last; slot++ {
			c.owners[slot] = server
		}
		c.introduce(t, server)
	}
	for _, server := range c.Servers {
		server.awaitText(t, "cluster_state:ok", "CLUSTER", "INFO")
	}
	return c
}

func (c *Cluster) start(t testing.TB) *Server {
	t.Helper()
	bus := testproc.Port(testproc.Address(t))
	c.buses = append(c.buses, bus)
	return Start(t, c.options.with("cluster-enabled yes", "cluster-port "+bus, "cluster-allow-replica-migration no"))
}

func (c *Cluster) introduce(t testing.TB, server *Server) {
	t.Helper()
	for i, other := range c.Servers {
		server.do(t, "CLUSTER", "MEET", "127.0.0.1", testproc.Port(other.Addr), c.buses[i])
	}
	c.Servers = append(c.Servers, server)
}

// AddReplica returns the primary of a slot, and a new replica of it that has all of its data. The
// cluster is then fit only for a failover: Keys and MoveSlot take every server for a primary.
func (c *Cluster) AddReplica(t testing.TB, slot int) (primary, replica *Server) {
	t.Helper()
	primary, replica = c.owners[slot], c.start(t)
	c.introduce(t, replica)
	id := primary.Client.ClusterMyID(context.Background()).Val()
	replica.awaitText(t, "OK", "CLUSTER", "REPLICATE", id)
	replica.awaitText(t, "master_link_status:up", "INFO", "replication")
	for _, server := range c.Servers {
		server.awaitText(t, replica.Addr, "CLUSTER", "REPLICAS", id)
	}
	return primary, replica
}

// URL returns the value for Manifold's redis.url.
func (c *Cluster) URL() string { return seedURL("+cluster", c.Servers, url.Values{}) }

// Keys returns the keys that match a glob, from all servers.
func (c *Cluster) Keys(t testing.TB, pattern string) []string {
	t.Helper()
	var keys []string
	for _, server := range c.Servers {
		keys = append(keys, server.Keys(t, pattern)...)
	}
	return keys
}

// Slot returns the slot of a key.
func (c *Cluster) Slot(t testing.TB, key string) int {
	t.Helper()
	slot, err := c.Servers[0].Client.ClusterKeySlot(context.Background(), key).Result()
	if err != nil {
		t.Fatalf("find the slot of %q: %v", key, err)
	}
	return int(slot)
}

// MoveSlot migrates a slot to the next server a few keys at a time, as a resharding does.
func (c *Cluster) MoveSlot(t testing.TB, slot int) {
	t.Helper()
	ctx := context.Background()
	from := c.owners[slot]
	to := c.Servers[(slices.Index(c.Servers, from)+1)%len(c.Servers)]
	fromID, toID := from.Client.ClusterMyID(ctx).Val(), to.Client.ClusterMyID(ctx).Val()
	to.do(t, "CLUSTER", "SETSLOT", slot, "IMPORTING", fromID)
	from.do(t, "CLUSTER", "SETSLOT", slot, "MIGRATING", toID)
	for {
		keys, err := from.Client.ClusterGetKeysInSlot(ctx, slot, 10).Result()
		if err != nil {
			t.Fatalf("list the keys of slot %d: %v", slot, err)
		}
		if len(keys) == 0 {
			break
		}
		command := []any{"MIGRATE", "127.0.0.1", testproc.Port(to.Addr), "", 0, testproc.Patience.Milliseconds()}
		if password := to.options.Password; password != "" {
			command = append(command, "AUTH", password)
		}
		command = append(command, "KEYS")
		for _, key := range keys {
			command = append(command, key)
		}
		from.do(t, command...)
	}
	to.do(t, "CLUSTER", "SETSLOT", slot, "NODE", toID)
	for _, server := range c.Servers {
		server.do(t, "CLUSTER", "SETSLOT", slot, "NODE", toID)
	}
	c.owners[slot] = to
}
