package pgstore

import (
	"slices"
	"sync"
	"time"
)

// call is a caller that waits for its answer.
type call[T any] struct {
	what     T
	weight   int
	deadline time.Time
	done     chan error
}

// queue gathers concurrent calls into groups. Callers block, which bounds it.
type queue[T any] struct {
	mu      sync.Mutex
	arrived sync.Cond
	waiting []*call[T]
	closed  bool
}

// groupWeight is the most that calls in one group weigh, unless one is alone.
const groupWeight = 4096

func newQueue[T any]() *queue[T] {
	q := &queue[T]{}
	q.arrived.L = &q.mu
	return q
}

func (q *queue[T]) submit(what T, weight int, deadline time.Time) error {
	c := &call[T]{what, weight, deadline, make(chan error, 1)}
	q.mu.Lock()
	if q.closed {
		q.mu.Unlock()
		return errClosed
	}
	q.waiting = append(q.waiting, c)
	q.mu.Unlock()
	q.arrived.Signal()
	return <-c.done
}

// wait blocks until there is a call, or returns false if there never will be.
func (q *queue[T]) wait() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) == 0 && !q.closed {
		q.arrived.Wait()
	}
	return len(q.waiting) > 0
}

// take returns the oldest calls, which may be none.
func (q *queue[T]) take() []*call[T] {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := 0
	for weight := 0; n < len(q.waiting); n++ {
		if weight += q.waiting[n].weight; n > 0 && weight > groupWeight {
			break
		}
	}
	group := slices.Clone(q.waiting[:n])
	q.waiting = slices.Delete(q.waiting, 0, n)
	return group
}

// expire returns a group to the front, and fails all calls whose time is up.
func (q *queue[T]) expire(group []*call[T], cause error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	now := time.Now()
	q.waiting = slices.DeleteFunc(append(group, q.waiting...), func(c *call[T]) bool {
		expired := q.closed || now.After(c.deadline)
		if expired {
			c.done <- cause
		}
		return expired
	})
}

func (q *queue[T]) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.arrived.Broadcast()
}

// serve passes groups to try until the queue is closed. If try succeeds it has
// answered them; if it fails it has had no effect, and may be repeated.
func (q *queue[T]) serve(pause func(failures int) bool, try func([]*call[T]) error) {
	for failures := 0; q.wait(); {
		group := q.take()
		if len(group) == 0 {
			continue
		}
		switch err := try(group); {
		case err == nil:
			failures = 0
		case transient(err):
			q.expire(group, storeError(err))
			pause(failures)
			failures++
		default:
			answer(group, storeError(err))
		}
	}
}

func answer[T any](group []*call[T], err error) {
	for _, c := range group {
		c.done <- err
	}
}
