package config

import (
	"hash/maphash"
	"strings"
	"sync/atomic"
	"time"
)

const (
	maxHubName  = 128
	hubNameRule = "a hub's name starts with a letter and has up to 128 letters, digits and any of _ - . , ` [ ]"
)

// index answers the lookups that run for each request.
type index struct {
	byKey, byAppID map[string]*Hub
	defaultTPS     *Hub
	stored         storedIndex
	// onDemand and onDemandMQTT are the blocks that all unlisted hubs share.
	onDemand     *Azure
	onDemandMQTT *MQTT
	// recent caches unlisted hubs. It has a fixed size because clients choose the names.
	recent *[256]atomic.Pointer[Hub]
	// defaultRetention is the history.retention that validation chose, or zero if one was given.
	defaultRetention time.Duration
}

// built reports whether the Config has been through validation.
func (i *index) built() bool { return i.recent != nil }

var recentSeed = maphash.MakeSeed()

// Hub returns the hub of that name, in any case. A hub that is not listed exists on
// demand and serves Azure and MQTT clients with a token. Hub returns nil if no hub can have the name.
func (c *Config) Hub(name string) *Hub {
	if !validHubName(name) {
		return nil
	}
	var buffer [maxHubName]byte
	lower := buffer[:copy(buffer[:], name)]
	for i, char := range lower {
		if 'A' <= char && char <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	if hub, ok := c.Hubs[string(lower)]; ok {
		return hub
	}
	if hub := c.index.stored.byName.GetBytes(lower); hub != nil {
		return hub
	}
	if !c.index.built() {
		return &Hub{Name: string(lower), Azure: withDefaults[Azure](), MQTT: withDefaults[MQTT](), Limits: defaultHubLimits()}
	}
	slot := &c.index.recent[maphash.Bytes(recentSeed, lower)%uint64(len(c.index.recent))]
	hub := slot.Load()
	if hub == nil || hub.Name != string(lower) {
		hub = &Hub{Name: string(lower), Azure: c.index.onDemand, MQTT: c.index.onDemandMQTT, Limits: defaultHubLimits()}
		slot.Store(hub)
	}
	return hub
}

// validHubName applies Azure's rule, with hyphens added.
func validHubName(name string) bool {
	for i := range min(len(name), maxHubName) {
		char := name[i]
		letter := 'a' <= char && char <= 'z' || 'A' <= char && char <= 'Z'
		if !letter && (i == 0 || strings.IndexByte("0123456789_-`,.[]", char) < 0) {
			return false
		}
	}
	return name != "" && len(name) <= maxHubName
}

// PusherByKey returns the hub whose Pusher app has key as its key or as an extra key, or nil.
func (c *Config) PusherByKey(key string) *Hub { return find(c.index.byKey, c.index.stored.byKey, key) }

// PusherByAppID returns the hub that is the Pusher app id, or nil.
func (c *Config) PusherByAppID(id string) *Hub {
	return find(c.index.byAppID, c.index.stored.byAppID, id)
}

// DefaultTPS returns the hub served at / and /v1: the file's only TPS hub, or the one with
// tps.default. It returns nil if there is neither.
func (c *Config) DefaultTPS() *Hub { return c.index.defaultTPS }
