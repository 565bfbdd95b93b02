package pebblestore

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore/internal/mirror"
)

// request is a batch and its waiting caller, who owns both again once answered.
type request struct {
	batch   *meta.Batch
	verdict error
	answer  chan error
}

var requestPool = sync.Pool{New: func() any { return &request{answer: make(chan error, 1)} }}

// queue holds the requests that wait for the committer, and for its sync. The
// latter are here so that a stall can answer them while the committer is stuck.
type queue struct {
	// arrived is signalled when wanted requests are waiting.
	arrived chan struct{}

	mu               sync.Mutex
	waiting, syncing []*request
	wanted           int
	closed           bool
}

// Commit implements meta.Store. A batch that ends with ErrUnavailable may take
// effect later, when writes resume, but always before any later batch.
func (s *Store) Commit(b *meta.Batch) error {
	if s.readOnly.Load() {
		return errReadOnly
	}
	if !b.Frees && s.mirror.Low() {
		return meta.ErrFull
	}
	r := requestPool.Get().(*request)
	defer requestPool.Put(r)
	r.batch = b
	err := s.queue.push(r, s.mirror)
	if err == nil {
		err = <-r.answer
	}
	if err == nil && b.Frees && len(b.Conditions) > 0 {
		s.deletes.Add(int64(len(b.Writes)))
	}
	r.batch = nil
	return err
}

// refusal is the answer to a batch that a stall kept from being applied.
func refusal(stall error) error {
	if errors.Is(stall, mirror.ErrNoSpace) {
		return fmt.Errorf("%w: %w", meta.ErrFull, stall)
	}
	return unavailable(stall)
}

func (q *queue) push(r *request, m *mirror.FS) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return errClosed
	}
	// Asking under the lock means that a later stall will find the request.
	if err := m.Stalled(); err != nil {
		return refusal(err)
	}
	q.waiting = append(q.waiting, r)
	if len(q.waiting) >= q.wanted {
		select {
		case q.arrived <- struct{}{}:
		default:
		}
	}
	return nil
}

// want sets how many requests are worth a signal, and returns how many wait.
func (q *queue) want(n int) int {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.wanted = n
	return len(q.waiting)
}

// gather gives the writers of a burst time to arrive, until expected are there.
func (q *queue) gather(expected int, window time.Duration) {
	defer q.want(1)
	n := q.want(expected)
	const maxYields = 4
	for i, before := 0, 0; i < maxYields && n > before; i++ {
		runtime.Gosched()
		before, n = n, q.want(expected)
	}
	if n >= expected || window <= 0 {
		return
	}
	timer := time.NewTimer(window)
	defer timer.Stop()
	for q.want(expected) < expected {
		select {
		case <-q.arrived:
		case <-timer.C:
			return
		}
	}
}

// take returns the waiting requests, and keeps spare to collect the next.
func (q *queue) take(spare []*request) []*request {
	q.mu.Lock()
	defer q.mu.Unlock()
	group := q.waiting
	q.waiting = spare[:0]
	return group
}

// beginSync hands a group back, after which the committer must not touch it. It
// returns false, having answered the group, if the mirrors are stalled.
func (q *queue) beginSync(group []*request, m *mirror.FS) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if err := m.Stalled(); err != nil {
		answerAll(group, refusal(err))
		return false
	}
	q.syncing = group
	return true
}

// endSync gives each request its verdict, or err if that is not nil.
func (q *queue) endSync(err error) {
	q.mu.Lock()
	group := q.syncing
	q.syncing = nil
	q.mu.Unlock()
	answerAll(group, err)
}

// fail answers everyone who would otherwise wait for a stall to end.
func (q *queue) fail(stall error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	answerAll(q.syncing, unavailable(stall))
	answerAll(q.waiting, refusal(stall))
	q.syncing, q.waiting = nil, nil
}

// close reports whether the queue was open.
func (q *queue) close() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	open := !q.closed
	q.closed = true
	return open
}

func answerAll(group []*request, err error) {
	for _, r := range group {
		if err != nil {
			r.verdict = err
		}
		r.answer <- r.verdict
	}
}
