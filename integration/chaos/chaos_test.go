// Package chaos throws random faults at three busy nodes, and then checks all that their clients saw.
package chaos

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"manifold/integration/internal/harness"
	"manifold/integration/internal/history"
	"manifold/integration/internal/traffic"
	"manifold/internal/redistest"
)

var (
	seed       = flag.Uint64("seed", 0, "repeat the schedule of faults of an earlier run; 0 picks one")
	deliveries = flag.Int("deliveries", 10_000, "go on until subscribers have got this many messages")
	faults     = flag.Int("faults", len(deck), "go on until this many faults have been injected")
)

const nodeTimeout = 3 * time.Second

func TestMain(m *testing.M) { harness.Main(m) }

// world is what a fault may harm.
type world struct {
	t      *testing.T
	random *rand.Rand
	run    *traffic.Run
	redis  *redistest.Server
	nodes  []*harness.Node
	// upheavals are the times around each restart or failover of Redis.
	upheavals []period
}

// restartRedis loses all that was written since the last snapshot, if there is one.
func (w *world) restartRedis() {
	from := w.run.Now()
	w.redis.Restart(w.t)
	w.upheavals = append(w.upheavals, period{from, w.run.Now()})
}

// failOver moves the nodes to a promoted replica one by one, while the former primary still takes writes.
func (w *world) failOver() {
	from, former := w.run.Now(), w.redis
	w.run.BeginSplit()
	w.redis = former.Split(w.t)
	for _, node := range w.random.Perm(len(w.nodes)) {
		w.lasting(0, time.Second)
		w.nodes[node].Link.Redirect(w.redis.Addr)
		w.run.Flow() // Its clients are told, and move on.
		w.spread()   // Or none would be on the new primary to miss what the former takes.
		w.run.Flow()
	}
	former.Stop()
	w.run.Flow() // A node that died before it had reached the new primary could not tell anyone.
	w.run.EndSplits()
	w.upheavals = append(w.upheavals, period{from, w.run.Now()})
	w.run.Flow() // Whoever was not told gets a later message now, and the next fault cannot excuse that.
}

// spread sends each subscriber back to the node that it began on.
func (w *world) spread() {
	for _, subscriber := range w.run.Subscribers {
		subscriber.GoHome()
	}
}

// spansUpheaval reports whether Redis may have lost data during a session. Nothing else may end a reliable one.
func (w *world) spansUpheaval(session *history.Session) bool {
	return slices.ContainsFunc(w.upheavals, func(upheaval period) bool {
		return session.Began < upheaval.to && upheaval.from < session.Ended
	})
}

type period struct{ from, to history.Time }

// lasting waits for a random time from least to most.
func (w *world) lasting(least, most time.Duration) {
	time.Sleep(least + time.Duration(w.random.Int64N(int64(most-least))))
}

var deck = []struct {
	name   string
	inject func(w *world, victim, other *harness.Node)
}{
	{"cut a third of the clients", func(w *world, _, _ *harness.Node) {
		for _, subscriber := range w.run.Subscribers {
			if w.random.IntN(3) == 0 {
				subscriber.Cut()
			}
		}
	}},
	{"kill -9", func(w *world, victim, _ *harness.Node) {
		w.run.Kill(victim)
		victim.Restart(w.t)
	}},
	{"kill -9, and another node while clients recover", func(w *world, victim, other *harness.Node) {
		w.run.Kill(victim)
		w.lasting(0, 100*time.Millisecond)
		w.run.Kill(other)
		victim.Restart(w.t)
		other.Restart(w.t)
	}},
	{"kill -9 while cut off from Redis", func(w *world, victim, _ *harness.Node) {
		victim.Link.Silence()
		w.lasting(0, nodeTimeout/4)
		w.run.Kill(victim)
		w.lasting(0, nodeTimeout/4)
		victim.Link.Restore() // what the dead node had sent arrives now
		victim.Restart(w.t)
	}},
	{"SIGTERM", func(w *world, victim, _ *harness.Node) {
		victim.Terminate()
		if code := victim.Wait(w.t); code != 0 {
			w.t.Errorf("exit code %d after SIGTERM", code)
		}
		victim.Restart(w.t)
	}},
	{"cut the Redis link", func(w *world, victim, _ *harness.Node) {
		victim.Link.Cut()
		w.lasting(200*time.Millisecond, nodeTimeout/2)
		victim.Link.Restore()
	}},
	{"silence the Redis link", func(w *world, victim, _ *harness.Node) {
		victim.Link.Silence()
		w.lasting(0, nodeTimeout/2)
		victim.Link.Restore()
	}},
	{"cut the Redis link past the lease", func(w *world, victim, _ *harness.Node) {
		victim.Link.Cut()
		w.lasting(nodeTimeout, nodeTimeout+2*time.Second)
		victim.Link.Restore()
	}},
	{"freeze", func(w *world, victim, _ *harness.Node) {
		victim.Freeze()
		w.lasting(0, nodeTimeout/2)
		victim.Resume()
	}},
	{"freeze past the lease", func(w *world, victim, _ *harness.Node) {
		victim.Freeze()
		w.lasting(nodeTimeout, nodeTimeout+2*time.Second)
		victim.Resume()
	}},
	{"restart Redis from a snapshot", func(w *world, _, _ *harness.Node) {
		if err := w.redis.Client.Save(w.t.Context()).Err(); err != nil {
			w.t.Fatal(err)
		}
		w.lasting(0, time.Second)
		w.restartRedis()
	}},
	{"restart Redis while a node is frozen", func(w *world, victim, _ *harness.Node) {
		victim.Freeze()
		w.restartRedis()
		w.lasting(0, nodeTimeout+time.Second)
		victim.Resume()
	}},
	{"fail over, one node at a time", func(w *world, _, _ *harness.Node) { w.failOver() }},
}

func TestChaosLosesNothingInSilence(t *testing.T) {
	if *seed == 0 {
		*seed = rand.Uint64()
	}
	t.Logf("seed %d", *seed)
	cluster := harness.Start(t, harness.Options{
		Nodes: 3, Links: true,
		Config: "redis: {node_timeout: " + nodeTimeout.String() + "}",
		Hubs:   map[string]string{"chaos": traffic.HubConfig},
	})
	w := &world{t: t, random: rand.New(rand.NewPCG(*seed, 0)), run: traffic.New(t), redis: cluster.Redis, nodes: cluster.Nodes}
	populate(w.run, cluster.Hub(t, "chaos"))

	injected := 0
	for unfinished := func() bool { return injected < *faults || w.run.Deliveries() < *deliveries }; unfinished(); {
		// Dealing from a shuffled deck brings every kind into even a short run.
		for _, card := range w.random.Perm(len(deck)) {
			if !unfinished() {
				break
			}
			w.spread() // Clients gather on the nodes that were spared, where the next fault might miss them all.
			// Half of the faults strike before the cluster has got over the last one.
			if w.random.IntN(2) == 0 || injected == 0 {
				w.run.Flow()
			}
			w.lasting(0, 300*time.Millisecond)
			nodes := w.random.Perm(len(cluster.Nodes))
			injected++
			t.Logf("fault %d at %v, after %d deliveries, on %s: %s", injected, w.run.Now(), w.run.Deliveries(), cluster.Nodes[nodes[0]].Addr, deck[card].name)
			deck[card].inject(w, cluster.Nodes[nodes[0]], cluster.Nodes[nodes[1]])
		}
	}

	w.run.Flow()
	w.run.AwaitRoom(cluster.Hub(t, "chaos")...)
	recorded := w.run.Finish()
	recoveries := 0
	for _, subscriber := range w.run.Subscribers {
		recoveries += subscriber.Recoveries
		for _, session := range subscriber.Sessions {
			if session.Reliable && session.Ending != history.Open && len(session.Subscriptions) > 0 && !w.spansUpheaval(session) {
				t.Errorf("%s ended at %v with %s", session.Name, session.Ended, session.Detail)
			}
		}
	}
	if recoveries == 0 {
		t.Error("no reliable client had to recover")
	}
	t.Logf("%d faults, %d publishes, %d deliveries, %d sessions, %d recoveries",
		injected, len(recorded.Publishes), w.run.Deliveries(), len(recorded.Sessions), recoveries)

	if !t.Failed() {
		checkPlantedFaults(t, recorded)
	}
}

// populate sizes the traffic so that the deliveries and the faults are reached at about the same time.
func populate(run *traffic.Run, hubs []*harness.Hub) {
	copies, interval := 1, 20*time.Millisecond
	if *deliveries / *faults > 5000 {
		copies, interval = 3, 8*time.Millisecond
	}
	for i, hub := range hubs {
		run.Publish(hub, interval)
		run.Publish(hub, interval)
		route := slices.Concat(hubs[i:], hubs[:i])
		for range copies {
			for _, protocol := range traffic.Protocols {
				run.Subscribe(traffic.Behaviour{Protocol: protocol, Hubs: route, Restless: 200 * time.Millisecond, Seed: *seed})
			}
			run.Subscribe(traffic.Behaviour{Protocol: traffic.Reliable, Hubs: route})
		}
	}
}
