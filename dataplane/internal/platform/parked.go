package platform

import (
	"time"

	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
)

const (
	// maxParked bounds a worker's memory. Past it, a rejection counts as the endpoint's failure.
	maxParked = 1 << 16
	// parkedSpacing, for each parked key, is the least wait of any. That bounds the rate of retries.
	parkedSpacing = 10 * time.Millisecond
)

// parking holds the keys whose next message the endpoint has rejected. Rounds pass
// over a key's entries while it waits, so that such keys cannot crowd out the others.
type parking map[meta.Subject]parked

type parked struct {
	since         time.Time
	backoff, wait time.Duration
}

func (p parking) holds(subject meta.Subject, now time.Time) bool {
	k, found := p[subject]
	return found && now.Sub(k.since).Abs() < k.wait
}

// takes reports whether an entry's failure is one to park its key for.
func (p parking) takes(it *item) bool {
	if it.done || !remote.Rejected(it.err) {
		return false
	}
	_, found := p[it.subject]
	return found || len(p) < maxParked
}

func (w *worker) park(it *item, now time.Time) {
	if len(w.parked) == 0 {
		w.parked = parking{}
		w.Logger.Warn("an endpoint rejected a message, which will be retried", "queue", w.name(), "error", it.err)
	}
	backoff := min(max(2*w.parked[it.subject].backoff, firstBackoff), maxBackoff)
	w.parked[it.subject] = parked{now, backoff, max(backoff, time.Duration(len(w.parked))*parkedSpacing)}
}
