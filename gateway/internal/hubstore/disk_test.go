package hubstore

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
	"go.uber.org/goleak"
	"go.uber.org/zap"

	"manifold/config"
	"manifold/internal/hubrecord"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// loneNode is a node with no clients and nothing stored.
type loneNode struct{}

func (loneNode) UseConfig(*config.Config)                  {}
func (loneNode) Recheck(map[string]bool)                   {}
func (loneNode) CloseClients(map[string]bool)              {}
func (loneNode) Purge(context.Context, string, bool) error { return nil }
func (loneNode) Reachable() bool                           { return true }
func (loneNode) Outdated() bool                            { return false }

func openIn(t *testing.T, folder string) (*Store, *config.Config, error) {
	t.Helper()
	file, err := (&config.Config{AccessKeys: []string{strings.Repeat("k", 32)}, DataDir: folder}).Complete()
	if err != nil {
		t.Fatal(err)
	}
	return Open(file, zap.NewNop())
}

func TestFolderServesOneNodeAtATimeAndKeepsItsHubs(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "new", "data")
	store, _, err := openIn(t, folder)
	if err != nil {
		t.Fatal(err)
	}
	store.Start(loneNode{}, nil)
	if _, err = store.Change(t.Context(), "shop", func(hubrecord.Record) (string, error) { return `{"tps": {}}`, nil }); err != nil {
		t.Fatal(err)
	}
	if _, _, err = openIn(t, folder); err == nil || !strings.Contains(err.Error(), "another node is using") {
		t.Errorf("a second node got %v", err)
	}
	if err = store.Close(); err != nil {
		t.Fatal(err)
	}

	store, inForce, err := openIn(t, folder)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	if hub := inForce.Listed("shop"); hub == nil || hub.TPS == nil {
		t.Errorf("the hub came back as %+v", hub)
	}
}

// Starting empty would pass for a node without hubs, and a later write would cover what is there.
func TestFileThatCannotBeReadStopsTheNode(t *testing.T) {
	withRecord := func(bucket, record string) func(string) error {
		return func(path string) error {
			db, err := bolt.Open(path, 0o600, nil)
			if err != nil {
				return err
			}
			defer db.Close()
			return db.Update(func(tx *bolt.Tx) error {
				hubs, _ := tx.CreateBucket([]byte(bucket))
				return hubs.Put([]byte("shop"), []byte(record))
			})
		}
	}
	for want, write := range map[string]func(path string) error{
		"cannot be opened":         func(path string) error { return os.WriteFile(path, []byte(strings.Repeat("x", 10000)), 0o600) },
		`has the format "hubs-v2"`: withRecord("hubs-v2", "1 1 1 {}"),
		"is not in format v1":      withRecord("hubs-v1", "a secret"),
	} {
		folder := t.TempDir()
		if err := write(filepath.Join(folder, diskFile)); err != nil {
			t.Fatal(err)
		}
		if _, _, err := openIn(t, folder); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// Damage to a page that is not in use does no harm, so a file may also open with all of its records.
func TestDamagedFileIsNamedWithTheWayOut(t *testing.T) {
	var records []hubrecord.Record
	for i := range 30 {
		block := fmt.Sprintf(`{"a": %q}`, strings.Repeat("x", 200+i/29*9000))
		records = append(records, hubrecord.Record{Name: fmt.Sprintf("hub%02d", i), Version: 1, Tag: 1, Created: 1, Block: block})
	}
	d, _, err := openDisk(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	// Twice, as bbolt goes back one write if the page that names the last is damaged.
	for range 2 {
		if err = d.write(records...); err != nil {
			t.Fatal(err)
		}
	}
	whole, err := os.ReadFile(d.db.Path())
	if err != nil {
		t.Fatal(err)
	}
	page := os.Getpagesize()
	if err = os.Truncate(d.db.Path(), int64(2*page)); err != nil {
		t.Fatal(err)
	}
	if err = d.write(records...); err == nil || !strings.Contains(err.Error(), damageRemedy) {
		t.Errorf("a write to a file that was cut meanwhile got %v", err)
	}
	if err = d.close(); err != nil {
		t.Fatal(err)
	}

	random := rand.NewChaCha8([32]byte{})
	for kind, damage := range map[string]func(file []byte, at int) []byte{
		"cut":    func(file []byte, at int) []byte { return file[:at+100] },
		"zeroed": func(file []byte, at int) []byte { clear(file[at : at+page]); return file },
		"random": func(file []byte, at int) []byte { _, _ = random.Read(file[at : at+page]); return file },
	} {
		refused := 0
		for at := 0; at < len(whole); at += page {
			path := filepath.Join(t.TempDir(), diskFile)
			if err = os.WriteFile(path, damage(slices.Clone(whole), at), 0o600); err != nil {
				t.Fatal(err)
			}
			d, read, err := openDisk(filepath.Dir(path))
			if err == nil {
				if err = d.close(); err != nil || !slices.Equal(read, records) {
					t.Errorf("%s at %d: it opened with other records (%v)", kind, at, err)
				}
			} else if refused++; !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), damageRemedy) {
				t.Errorf("%s at %d: %v", kind, at, err)
			}
		}
		if refused == 0 {
			t.Errorf("no %s file was refused", kind)
		}
	}
}
