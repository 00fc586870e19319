package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sort"
	"strings"
	"sync/atomic"

	"manifold/config/internal/document"
	"manifold/config/internal/shelves"
)

// This file has what a Config does for stored hubs: those that are made at run time, and are not in Hubs.

// storedIndex is copied for each change, which costs about the same with 10,000 hubs as with 10.
type storedIndex struct {
	byName, byKey, byAppID *shelves.Map[*Hub]
	// sorted has the file's hubs too. It is filled at its first use.
	sorted *atomic.Pointer[[]*Hub]
}

func find(first map[string]*Hub, then *shelves.Map[*Hub], name string) *Hub {
	if hub := first[name]; hub != nil {
		return hub
	}
	return then.Get(name)
}

// Listed returns the hub of the file or the stored hub that has this lower-case name, or nil.
func (c *Config) Listed(name string) *Hub { return find(c.Hubs, c.index.stored.byName, name) }

// AllHubs yields the file's hubs and the stored ones in the order of their names, beginning after one. It needs
// a Config that has been loaded or completed.
func (c *Config) AllHubs(after string) iter.Seq[*Hub] {
	x := &c.index.stored
	if !c.index.built() {
		return slices.Values([]*Hub{})
	}
	if x.sorted.Load() == nil {
		hubs := slices.AppendSeq(slices.Collect(maps.Values(c.Hubs)), x.byName.Values())
		slices.SortFunc(hubs, func(a, b *Hub) int { return strings.Compare(a.Name, b.Name) })
		x.sorted.Store(&hubs)
	}
	hubs := *x.sorted.Load()
	return slices.Values(hubs[sort.Search(len(hubs), func(i int) bool { return hubs[i].Name > after }):])
}

// ParseHub reads and validates one hub's block, as JSON, for a node with this configuration. No variable is
// replaced in it. The error has a line for each mistake, which begins with the key's path.
func (c *Config) ParseHub(name string, block []byte) (*Hub, error) {
	if !validHubName(name) {
		return nil, errors.New("hubs: " + hubNameRule)
	}
	name = strings.ToLower(name)
	var compact bytes.Buffer
	if err := json.Compact(&compact, block); err != nil {
		return nil, fmt.Errorf("hubs.%s: not valid JSON: %w", name, err)
	} else if compact.Bytes()[0] != '{' {
		return nil, fmt.Errorf("hubs.%s: expected a JSON object, as in {\"azure\": {}}", name)
	}

	// The hub is checked as the only one of a copy, whose index takes its claims.
	hub, alone := withDefaults[Hub](), *c
	alone.Hubs = map[string]*Hub{name: hub}
	alone.index = index{byKey: map[string]*Hub{}, byAppID: map[string]*Hub{}, onDemand: withDefaults[Azure](), onDemandMQTT: withDefaults[MQTT]()}
	l := &loader{Document: document.NewLiteral(), config: &alone, retentionGiven: true}
	l.DecodeAt("hubs."+name, compact.Bytes(), hub, setDefaults)
	if hub.Name = name; l.Err() == nil {
		if checkHub(l, hub); hub.Pusher != nil && len(hub.AccessKeys) == 0 { // A file may do this, as it always could.
			checkPusherHoldsNoKey(l, "hubs."+name+".pusher", hub.Pusher)
		}
		l.checkRetention([]*Hub{hub})
		checkDevelopment(l)
	}
	if err := l.Err(); err != nil {
		return nil, err
	}
	return hub, nil
}

// WithHub returns a copy in which the stored hub of that name is one from ParseHub or, for nil, is gone. It fails
// if the file has a hub of that name, or if another hub has claimed what this one does.
func (c *Config) WithHub(name string, hub *Hub) (*Config, error) {
	if c.Hubs[name] != nil {
		return nil, fmt.Errorf("hubs.%s: the configuration file has this hub, so only the file can change it", name)
	}
	next := *c
	x := &next.index
	if former := x.stored.byName.Get(name); former != nil {
		x.release(former)
	}
	if hub != nil {
		if err := x.claim(hub); err != nil {
			return nil, err
		}
	}
	x.stored.sorted = new(atomic.Pointer[[]*Hub])
	return &next, nil
}

func (x *index) release(hub *Hub) {
	x.stored.byName = x.stored.byName.Without(hub.Name)
	if x.defaultTPS == hub {
		x.defaultTPS = nil
	}
	if app := hub.Pusher; app != nil {
		x.stored.byAppID = x.stored.byAppID.Without(app.AppID)
		x.stored.byKey = x.stored.byKey.Without(app.Key)
		for _, pair := range app.ExtraKeys {
			x.stored.byKey = x.stored.byKey.Without(pair.Key)
		}
	}
}

func (x *index) claim(hub *Hub) (taken error) {
	path := "hubs." + hub.Name
	x.stored.byName = x.stored.byName.With(hub.Name, hub)
	if hub.TPS != nil && hub.TPS.Default {
		if x.defaultTPS != nil {
			taken = fmt.Errorf("%s.tps.default: the hub %q is already the default", path, x.defaultTPS.Name)
		}
		x.defaultTPS = hub
	}
	claim := func(key, name string, file map[string]*Hub, stored *shelves.Map[*Hub]) *shelves.Map[*Hub] {
		if owner := find(file, stored, name); owner != nil {
			taken = errors.Join(taken, fmt.Errorf("%s.pusher.%s: is already used by the hub %q", path, key, owner.Name))
		}
		return stored.With(name, hub)
	}
	if app := hub.Pusher; app != nil {
		x.stored.byAppID = claim("app_id", app.AppID, x.byAppID, x.stored.byAppID)
		x.stored.byKey = claim("key", app.Key, x.byKey, x.stored.byKey)
		for i, pair := range app.ExtraKeys {
			x.stored.byKey = claim(fmt.Sprintf("extra_keys[%d].key", i), pair.Key, x.byKey, x.stored.byKey)
		}
	}
	return taken
}
