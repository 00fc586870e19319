// Package serial runs one connection's slow requests in order, away from the goroutine that reads
// its socket, so that pings and acknowledgements are not held up behind them.
package serial

import "sync"

// Limit bounds the jobs of a Queue, the running one included. A job always fits an idle queue.
type Limit struct {
	Jobs int
	// Bytes caps the sum of the jobs' sizes. Zero: no cap.
	Bytes int
}

// Queue runs jobs one at a time, in the order in which they were added. The zero Queue is ready for
// use, and an idle one owns no goroutine and no buffer. Its methods are safe for concurrent use, and
// may be called from a job.
type Queue struct {
	mu     sync.Mutex
	busy   *backlog // nil while idle
	closed bool
}

type backlog struct {
	waiting []job
	bytes   int // of the waiting jobs and the running one
}

type job struct {
	run  func()
	size int
}

// Add queues run, which holds on to size bytes. It never blocks. It returns false, and drops the
// job, if the queue is at its limit or closed.
func (q *Queue) Add(limit Limit, size int, run func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed || !q.fits(limit, size) {
		return false
	}
	q.push(job{run, size})
	return true
}

// Idle reports whether no job is running or waiting. If so, the only goroutine that adds jobs may do
// the next one itself without breaking their order.
func (q *Queue) Idle() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.busy == nil
}

// Finish closes the queue, and has last run after the jobs that it already holds, whatever the
// limit. On a closed queue it still runs last.
func (q *Queue) Finish(last func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.push(job{run: last})
}

// Stop closes the queue and drops the waiting jobs, even one from Finish. It does not wait for the running one.
func (q *Queue) Stop() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	if q.busy != nil {
		q.busy.waiting = nil
	}
}

func (q *Queue) fits(limit Limit, size int) bool {
	b := q.busy
	return b == nil || (len(b.waiting)+1 < limit.Jobs && (limit.Bytes == 0 || b.bytes+size <= limit.Bytes))
}

func (q *Queue) push(j job) {
	if q.busy != nil {
		q.busy.waiting = append(q.busy.waiting, j)
		q.busy.bytes += j.size
		return
	}
	q.busy = &backlog{bytes: j.size}
	go q.work(j)
}

func (q *Queue) work(j job) {
	for more := true; more; j, more = q.next(j) {
		j.run()
	}
}

func (q *Queue) next(done job) (job, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	b := q.busy
	b.bytes -= done.size
	if len(b.waiting) == 0 {
		q.busy = nil
		return job{}, false
	}
	j := b.waiting[0]
	b.waiting[0] = job{}
	b.waiting = b.waiting[1:]
	return j, true
}
