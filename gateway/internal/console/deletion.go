package console

import (
	"context"
	"errors"
	"sync"
	"time"

	"manifold/broker"
	"manifold/gateway/internal/hubstore"
)

const (
	// A tail whose log has failed waits up to readingTimeout to learn whether its hub was deleted.
	readingTimeout = 5 * time.Second
	// closesDelay is how long a deleted hub's tail waits for the nodes to report the closes.
	closesDelay = time.Second
)

var errHubDeleted = errors.New("the hub was deleted")

// StoredHubs is the node's copy of the hubs that were made at run time.
type StoredHubs interface {
	Get(name string) hubstore.Stored
	AwaitReading(context.Context)
}

// readLog gives a feed the hub's log until ctx ends, the log fails or the hub is deleted.
func (c *Console) readLog(ctx context.Context, hub broker.Hub, f *feed) error {
	first := c.stored.Get(hub.Name())
	deleted := func() bool {
		now := c.stored.Get(hub.Name())
		return now.NewerThan(first.Record) && (now.Deleted() || (!first.Deleted() && now.Created != first.Created))
	}
	reading, stop := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		defer stop()
		for pause(reading, tailHeartbeat) {
			if deleted() {
				return
			}
		}
	})
	err := hub.TailWithCloses(reading, func() { close(f.started) }, f.addMessage, f.addLoggedClose)
	stop()
	watching.Wait()

	// A deletion cuts the log, which this node may notice before it knows of the deletion.
	if ctx.Err() == nil && !deleted() && c.broker.Ready() == nil {
		briefly, cancel := context.WithTimeout(ctx, readingTimeout)
		defer cancel()
		c.stored.AwaitReading(briefly)
	}
	if !deleted() {
		return err
	}
	if f.filter.needsEvents() && pause(ctx, closesDelay) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.release(0)
	}
	return errHubDeleted
}
