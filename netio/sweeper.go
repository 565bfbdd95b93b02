package netio

import (
	"slices"
	"sync"
	"time"
)

// sweepInterval bounds for how long netpoll can read ahead of a busy handler.
const sweepInterval = 5 * time.Millisecond

// sweeper visits the polled sockets that were recently active, and detaches
// those that are flooded or overdue, so that a request arms no timer of its
// own. A socket found waiting leaves the list until it wakes or its deadline
// comes: idle connections cost nothing, and an idle server does not tick.
type sweeper struct {
	mu      sync.Mutex
	added   []*socket
	running bool // a sweep is due or under way
	timer   *time.Timer

	watched []*socket // belongs to the sweep under way
}

func (w *sweeper) add(s *socket) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.added = append(w.added, s)
	switch {
	case w.running:
	case w.timer == nil:
		w.timer = time.AfterFunc(sweepInterval, w.sweep)
	default:
		w.timer.Reset(sweepInterval)
	}
	w.running = true
}

func (w *sweeper) sweep() {
	w.mu.Lock()
	w.watched = append(w.watched, w.added...)
	clear(w.added)
	w.added = w.added[:0]
	w.mu.Unlock()

	now := time.Now()
	w.watched = slices.DeleteFunc(w.watched, func(s *socket) bool { return !s.inspect(now) })

	w.mu.Lock()
	defer w.mu.Unlock()
	w.running = len(w.watched)+len(w.added) > 0
	if w.running {
		w.timer.Reset(sweepInterval)
	}
}
