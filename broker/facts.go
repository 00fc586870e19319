package broker

import (
	"maps"
	"strings"
	"sync"

	"manifold/broker/internal/engine"
)

// facts are replaced whole, so that they can be read without a lock.
type facts struct {
	user       string
	attributes Attributes
	version    int64
}

var noFacts facts

func (f *facts) with(key string, data engine.List) *facts {
	next := &facts{user: f.user, version: int64(data.Int()), attributes: make(Attributes, len(f.attributes)+1)}
	maps.Copy(next.attributes, f.attributes)
	if value := data.Next(); value != "" {
		next.attributes[strings.Clone(key)] = strings.Clone(value)
	} else {
		delete(next.attributes, key)
	}
	return next
}

const (
	maxSharedAttributes     = 1024
	maxSharedAttributeBytes = 1024
)

// attributeCache lets connections with equal attributes, such as the same roles, share one map.
type attributeCache struct {
	mu     sync.Mutex
	shared map[string]Attributes
}

func (c *attributeCache) unpack(packed string) Attributes {
	list := engine.List(packed)
	if packed == "" || len(packed) > maxSharedAttributeBytes {
		return list.Map()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	attributes := c.shared[packed]
	if attributes == nil {
		if c.shared == nil || len(c.shared) == maxSharedAttributes {
			c.shared = map[string]Attributes{}
		}
		attributes = list.Map()
		c.shared[packed] = attributes
	}
	return attributes
}
