package batch

import (
	"sync"
	"time"
)

// companyTime is how long a hub counts as active after a request.
const companyTime = time.Second

// Company tells a node's queues whether several hubs are active. One Redis may hold all partitions, so a long batch
// in any of them holds up the rest. The zero Company is ready, and a nil one finds every hub alone.
type Company struct {
	mu sync.Mutex
	// last is the hub that was seen last, at lastAt. Another was seen at otherAt.
	last            string
	lastAt, otherAt time.Time
}

// meet notes the hubs that have requests in these lines, and reports whether more than one is active.
func (c *Company) meet(lines []*line) bool {
	if c == nil {
		return false
	}
	now := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range lines {
		if hub := l.key.hub; hub != "" && hub[0] != hiddenHub {
			if hub != c.last {
				c.last, c.otherAt = hub, c.lastAt
			}
			c.lastAt = now
		}
	}
	return now.Sub(c.otherAt) < companyTime
}

// hiddenHub begins the names of the hubs that nodes use among themselves.
const hiddenHub = '$'
