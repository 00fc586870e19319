package hubs_test

import (
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"manifold/integration/internal/harness"
)

const (
	onDisk  = withFileHub + "data_dir: data\n"
	records = "manifold:v1:{hubs}:records"
)

func inRedis(t *testing.T, c *harness.Cluster, command ...any) any {
	t.Helper()
	answer, err := c.Redis.Client.Do(t.Context(), command...).Result()
	if err != nil {
		t.Fatal(err)
	}
	return answer
}

func TestFlushedRedisIsRefilledForANewNode(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Nodes: 2, Config: withFileHub})
	create(t, c.Nodes[0], "shop")
	create(t, c.Nodes[1], "gone")
	remove(t, c.Nodes[0], "gone")
	inRedis(t, c, "FLUSHALL")
	c.AwaitLog(t, "was refilled")

	added := c.Add(t, harness.Current)
	delivers(t, app(t, added, "shop"), app(t, added, "shop"))
	awaitStored(t, added, "shop")
}

// The copy that is put back has as many changes as the nodes have seen, so only its digest gives it away.
func TestOlderCopyInRedisIsBroughtUpToDate(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Nodes: 2, Config: withFileHub})
	first := c.Nodes[0]
	create(t, first, "gone")
	create(t, first, "changed")
	inRedis(t, c, "COPY", records, "snapshot")
	remove(t, first, "gone")
	call(t, first, http.MethodPut, "hubs/changed", appBlock("changed", `, "azure": {}`)).Expect(t, http.StatusOK)
	create(t, first, "new")
	inRedis(t, c, "HSET", "snapshot", ":changes", 5)
	inRedis(t, c, "RENAME", "snapshot", records)
	c.AwaitLog(t, "was refilled")

	for _, node := range []*harness.Node{c.Add(t, harness.Current), first, c.Nodes[1]} {
		awaitStored(t, node, "changed", "new")
		if !call(t, node, http.MethodGet, "hubs/changed", "").Get("azure").Exists() {
			t.Error("the change was undone")
		}
	}
}

func TestNodesRestartedAgainstAnEmptyRedisKeepTheirHubs(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Nodes: 2, Config: onDisk})
	sleeper, other := c.Nodes[0], c.Nodes[1]
	create(t, sleeper, "gone")
	create(t, sleeper, "shop")
	sleeper.Kill()
	remove(t, other, "gone")
	create(t, other, "late")
	other.Kill()
	inRedis(t, c, "FLUSHALL")

	// The node with the older copy comes first, and fills Redis with that.
	sleeper.Restart(t)
	awaitStored(t, sleeper, "gone", "shop")
	client := app(t, sleeper, "gone").Pusher()
	other.Restart(t)
	for _, node := range c.Nodes {
		awaitStored(t, node, "late", "shop")
	}
	expectClosedForGood(t, client)
	delivers(t, app(t, sleeper, "late"), app(t, other, "late"))
}

func TestNodeThatSleptThroughADeletionDoesNotUndoIt(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Nodes: 2, Config: onDisk})
	sleeper, other := c.Nodes[0], c.Nodes[1]
	create(t, sleeper, "gone")
	sleeper.Freeze()
	remove(t, other, "gone")
	inRedis(t, c, "DEL", records)
	sleeper.Resume()
	for _, node := range c.Nodes {
		awaitStored(t, node)
	}
}

func TestCopiesThatWereChangedApartServeTheSameHubForOneKey(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Nodes: 2, Config: onDisk})
	first, second := c.Nodes[0], c.Nodes[1]
	second.Kill()
	call(t, first, http.MethodPut, "hubs/older", appBlock("shop", "")).Expect(t, http.StatusCreated)
	first.Kill()
	inRedis(t, c, "FLUSHALL")
	second.Restart(t)
	call(t, second, http.MethodPut, "hubs/newer", appBlock("shop", "")).Expect(t, http.StatusCreated)
	first.Restart(t)

	for _, node := range c.Nodes {
		awaitStored(t, node, "newer", "older")
		list := call(t, node, http.MethodGet, "hubs", "")
		if !strings.Contains(list.Get(`hubs.#(name=="newer").problem`).Str, `used by the hub "older"`) || list.Get(`hubs.#(name=="older").problem`).Exists() {
			t.Errorf("the hubs are listed as %s", list)
		}
		expectCounts(t, node, 2, 1)
	}
	remove(t, first, "older")
	harness.Until(t, "the other hub is served", func() bool { return !strings.Contains(call(t, second, http.MethodGet, "hubs", "").Body, "problem") })
	expectCounts(t, second, 1, 0)
}

func TestKillDuringWritesLosesNoAcknowledgedHub(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Config: onDisk}).Nodes[0]
	var acknowledged []string
	for round := range 3 {
		var writers sync.WaitGroup
		var mu sync.Mutex
		var count atomic.Int64
		for writer := range 4 {
			writers.Go(func() {
				for i := range 50 {
					name := fmt.Sprintf("h%d-%d-%d", round, writer, i)
					if reply, err := node.Admin().Try(request(node, http.MethodPut, "hubs/"+name, appBlock(name, ""))); err != nil || reply.Status != 201 {
						return
					}
					mu.Lock()
					acknowledged = append(acknowledged, name)
					mu.Unlock()
					count.Add(1)
				}
			})
		}
		harness.Until(t, "some hubs are made", func() bool { return count.Load() >= 10 })
		node.Kill()
		writers.Wait()
		node.Restart(t)
		stored := storedNames(t, node)
		for _, name := range acknowledged {
			if !slices.Contains(stored, name) {
				t.Fatalf("%s was acknowledged, and is gone", name)
			}
		}
	}
	delivers(t, app(t, node, acknowledged[0]), app(t, node, acknowledged[0]))

	files := 0
	err := filepath.WalkDir(filepath.Join(filepath.Dir(node.ConfigFile), "data"), func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if files++; err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
		return err
	})
	if err != nil || files != 2 {
		t.Errorf("found %d files: %v", files, err)
	}
}

func TestWithoutRedisHubsAreKeptAndCannotBeChanged(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, harness.Options{Links: true, Config: onDisk}).Nodes[0]
	create(t, node, "shop")
	node.Link.Cut()
	call(t, node, http.MethodDelete, "hubs/shop", "").Expect(t, http.StatusServiceUnavailable)
	awaitStored(t, node, "shop")

	node.Relaunch(t)
	harness.Eventually(t, func() error {
		response, err := http.DefaultClient.Do(request(node, http.MethodGet, "hubs/shop", ""))
		if err == nil {
			err = response.Body.Close()
		}
		return err
	})
	awaitStored(t, node, "shop")
	if got := call(t, node, http.MethodGet, "backup", "").Expect(t, http.StatusOK); got.Get("hubs.shop.pusher.secret").Str != "stored-secret-of-shop" {
		t.Errorf("the backup is %s", got.Body)
	}
}

// This pins the stored format.
func TestRecordInFormatV1IsServed(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Nodes: 2, Config: withFileHub})
	inRedis(t, c, "HSET", records, "shop", "1700000000000 40 1700000000000 "+appBlock("shop", ""), "gone", "1700000000001 2 1700000000000 ",
		"later", `1700000000000 100 1700000000000 {"a_key_of_a_later_release": {}}`, ":digest", 142, ":changes", 3)
	awaitStored(t, c.Nodes[0], "later", "shop")
	delivers(t, app(t, c.Nodes[0], "shop"), app(t, c.Nodes[1], "shop"))
	c.AwaitLog(t, "kept, but not served", "later")
}

func expectCounts(t *testing.T, node *harness.Node, stored, unserved float64) {
	t.Helper()
	metrics := node.Metrics(t)
	if got := [2]float64{metrics["manifold_stored_hubs"], metrics["manifold_stored_hubs_unserved"]}; got != [2]float64{stored, unserved} {
		t.Errorf("the hubs that are stored and not served number %v, want %v and %v", got, stored, unserved)
	}
}

func TestOlderCopyDoesNotGiveADeletedHubsHistoryToTheNext(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, harness.Options{Nodes: 2, Config: withFileHub})
	node, block := c.Nodes[0], appBlock("shop", `, "history": [{"match": "**"}]`)
	call(t, node, http.MethodPut, "hubs/shop", block).Expect(t, http.StatusCreated)
	hub := app(t, node, "shop")
	hub.Trigger("news", "old", "1")
	inRedis(t, c, "SAVE")
	remove(t, node, "shop")
	call(t, node, http.MethodPut, "hubs/shop", block).Expect(t, http.StatusCreated)
	c.Redis.Restart(t)
	c.AwaitLog(t, "was refilled")
	harness.Until(t, "the history is empty", func() bool {
		page := hub.PusherAPI(http.MethodGet, "/channels/news/history", nil, "")
		return page.Status == http.StatusOK && page.Get("messages.#").Int() == 0
	})
}
