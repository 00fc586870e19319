package memory

import (
	"context"
	"slices"
	"sort"
	"time"

	"manifold/broker/internal/engine"
)

// readerPatience is how long after a Read the log is kept for its reader's next.
const readerPatience = 5 * time.Second

type log struct {
	batches []loggedBatch
	bytes   int
	trimmed uint64
	read    time.Time
}

type loggedBatch struct {
	records []engine.Record
	last    uint64
	bytes   int
	time    time.Time
}

// keepLog appends the batch under way and trims. With no link to lose, only a recovery or a tail
// ever reads this log, so without either nothing is kept.
func (p *partition) keepLog() {
	log := &p.log
	if p.recoverable == 0 && p.now.Sub(log.read) > readerPatience {
		log.batches, log.bytes, log.trimmed = nil, 0, p.position
		return
	}
	if len(p.records) > 0 {
		batch := loggedBatch{records: slices.Clone(p.records), last: p.position, time: p.now}
		for i := range batch.records {
			record := &batch.records[i]
			if data := engine.List(record.Data); record.Kind == engine.Joined {
				record.Data = engine.Pack(data.Next()) // The snapshot stays out.
			}
			batch.bytes += record.Size()
		}
		log.batches, log.bytes = append(log.batches, batch), log.bytes+batch.bytes
	}
	for len(log.batches) > 0 {
		oldest := &log.batches[0]
		if p.now.Sub(oldest.time) <= p.settings.Retention && log.bytes <= p.settings.MaxLogBytes {
			return
		}
		log.trimmed, log.bytes = oldest.last, log.bytes-oldest.bytes
		*oldest, log.batches = loggedBatch{}, log.batches[1:]
	}
	log.batches = nil
}

// Read implements engine.Partition.
func (p *partition) Read(_ context.Context, span engine.Span) (engine.Page, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.log.read = time.Now()
	batches := p.log.batches
	firstPast := func(position uint64) int {
		return sort.Search(len(batches), func(i int) bool { return batches[i].last > position })
	}
	batches = batches[firstPast(span.After):]
	batches = batches[:firstPast(span.Through)]

	count := 0
	for bytes := 0; count < len(batches) && bytes < engine.PageBytes; count++ {
		if span.Backward {
			bytes += batches[len(batches)-1-count].bytes
		} else {
			bytes += batches[count].bytes
		}
	}
	if span.Backward {
		batches = batches[len(batches)-count:]
	}
	page := engine.Page{Epoch: p.settings.Node, Trimmed: p.log.trimmed, Head: p.position}
	for _, batch := range batches[:count] {
		page.Records = append(page.Records, batch.records...)
	}
	return page, nil
}
