package platform

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/penstock/penstock/meta"
)

const (
	// A round delivers at most roundEntries, and removes them in one commit.
	roundEntries = 1024
	// linger lets entries gather between rounds, which keeps commits few.
	linger = 50 * time.Millisecond
	// After a round of busyEntries, they gather for busyLinger, or until none comes for a lull.
	busyEntries      = 64
	busyLinger, lull = 150 * time.Millisecond, 10 * time.Millisecond
	// commitLag is how far the cursor stays behind the clock, since an entry is
	// stamped before it commits. One that takes longer costs a longer scan.
	commitLag = 100 * time.Millisecond
	// sweepInterval is how often a queue that never runs empty is scanned from its start.
	sweepInterval = 30 * time.Second

	firstBackoff, maxBackoff = 100 * time.Millisecond, 10 * time.Second
)

// item is an entry in a round, with what became of it.
type item struct {
	meta.Entry
	stamp   uint64
	subject meta.Subject
	// done says that the entry can go: delivered, or with err given up.
	done bool
	err  error
}

// worker empties one queue.
type worker struct {
	*Dispatcher
	store meta.Store
	id    meta.QueueID
	bell  chan struct{}
	// cursor is the stamp at which scans begin, past the tombstones of what is delivered.
	cursor  uint64
	sweptAt time.Time
	link    *link
	parked  parking
	// passed counts the parked keys' entries that the last read left out, from the stamp firstPassed on.
	passed      int64
	firstPassed uint64
	// items and the arena that they point into are reused by each round.
	items []item
	arena []byte
}

func (w *worker) run(ctx context.Context) {
	defer w.disconnect()
	var backoff time.Duration
	for ctx.Err() == nil {
		taken, err := w.round(ctx)
		if err != nil && ctx.Err() == nil {
			if backoff == 0 {
				w.Logger.Warn("delivery to an endpoint failed, and will be retried", "queue", w.name(), "error", err)
			}
			if slices.ContainsFunc(w.items[:taken], func(it item) bool { return it.done }) {
				backoff = 0 // The endpoint is up, so one key's trouble must not slow the others.
			}
			backoff = min(max(2*backoff, firstBackoff), maxBackoff)
			pause(ctx, backoff/2+rand.N(backoff/2), nil)
			continue
		}
		if backoff = 0; taken == 0 {
			w.items, w.arena = nil, nil
			if len(w.parked) > 0 { // Their writes ring the bell, and give nothing to do.
				pause(ctx, linger, nil)
			}
			pause(ctx, pollInterval, w.bell)
		} else if taken < busyEntries {
			pause(ctx, linger, nil)
		} else if taken < roundEntries {
			w.gather(ctx)
		}
	}
}

// gather waits for a stream of writes to fill a round, and no longer than it lasts.
func (w *worker) gather(ctx context.Context) {
	for end := time.Now().Add(busyLinger); time.Now().Before(end) && ctx.Err() == nil; {
		select {
		case <-w.bell:
			pause(ctx, lull, nil)
		default:
			return
		}
	}
}

func (w *worker) name() string {
	state, _, _ := readState(w.store, w.id) // The name only adorns a log line.
	return state.Tenant + " " + state.URN
}

// round delivers the oldest entries. Its error is that of one which must be tried again.
func (w *worker) round(ctx context.Context) (taken int, err error) {
	backlog, err := w.store.Counters(w.id.StateKey())
	if err != nil || backlog[0] <= 0 {
		w.parked = nil
		return 0, err
	}
	state, record, err := readState(w.store, w.id)
	if err != nil {
		return 0, err
	}
	began := w.Now()
	if err := w.take(began, backlog[0]); err != nil || len(w.items) == 0 {
		return 0, err
	}
	w.deliver(ctx, &state)
	next, retry := w.review()
	if err := w.settle(state, record, ctx.Err() != nil); err != nil {
		return 0, err
	}
	w.cursor = min(next, uint64(began.Add(-commitLag).UnixNano()))
	return len(w.items), retry
}

// review parks and releases keys. It returns the stamp before which nothing
// is left, and an error that the whole endpoint must back off for.
func (w *worker) review() (next uint64, retry error) {
	next, now := min(w.items[len(w.items)-1].stamp, w.firstPassed), w.Now()
	for i := range w.items {
		switch it := &w.items[i]; {
		case it.done:
			delete(w.parked, it.subject)
		case w.parked.takes(it):
			w.park(it, now)
			next = min(next, it.stamp)
		default:
			retry, next = cmp.Or(retry, it.err), min(next, it.stamp)
		}
	}
	return next, retry
}

// take fills items, such that each comes after all waiting entries of its key.
func (w *worker) take(now time.Time, backlog int64) error {
	if now.Sub(w.sweptAt).Abs() > sweepInterval {
		w.cursor, w.sweptAt = 0, now
	}
	for {
		if err := w.read(now); err != nil || w.cursor == 0 {
			return err
		}
		if len(w.items) < roundEntries && int64(len(w.items))+w.passed < backlog {
			// Some were counted but not found, so they committed behind the cursor.
			// Most are just behind it, and each look goes eight times as far back.
			w.cursor -= min(w.cursor, 7*max(uint64(now.UnixNano())-min(w.cursor, uint64(now.UnixNano())), uint64(commitLag)))
			continue
		}
		from, err := w.earliestPredecessor()
		if err != nil || from == w.cursor {
			return err
		}
		w.cursor = from
	}
}

func (w *worker) read(now time.Time) error {
	w.passed, w.firstPassed = 0, math.MaxUint64
	w.items, w.arena = w.items[:0], w.arena[:0]
	lower, upper := w.id.Entries(w.cursor)
	return scan(w.store, lower, upper, func(key, record []byte) (_ bool, err error) {
		var it item
		if it.stamp, it.subject, err = meta.ParseEntryKey(key); err != nil {
			return false, err
		}
		if w.parked.holds(it.subject, now) {
			w.passed, w.firstPassed = w.passed+1, min(w.firstPassed, it.stamp)
			return true, nil
		}
		w.arena = append(w.arena, record...)
		switch err := it.Decode(w.arena[len(w.arena)-len(record):]); {
		case errors.Is(err, meta.ErrCorrupt):
			it.Entry, it.done, it.err = meta.Entry{HasTail: true}, true, err
		case err != nil:
			return false, err
		}
		w.items = append(w.items, it)
		return len(w.items) < roundEntries, nil
	})
}

// earliestPredecessor returns the cursor, unless an item's key has an entry behind it.
func (w *worker) earliestPredecessor() (uint64, error) {
	from := w.cursor
	for i := range w.items {
		it := &w.items[i]
		if it.Previous == 0 || it.Previous >= from {
			continue
		}
		if _, err := w.store.Get(nil, w.id.EntryKey(it.Previous, it.subject)); err == nil {
			from = it.Previous
		} else if !errors.Is(err, meta.ErrNotFound) {
			return 0, err
		}
	}
	return from, nil
}

// settle removes the entries that are done, and records errors, in one commit.
func (w *worker) settle(before queueState, record []byte, stopping bool) error {
	if stopping && !slices.ContainsFunc(w.items, func(it item) bool { return it.done }) {
		return nil
	}
	return meta.Update(w.store, func(tx *meta.Txn) error {
		if current, err := tx.Get(w.id.StateKey()); err != nil || !bytes.Equal(current, record) {
			return cmp.Or(err, errors.New("another node is delivering from this queue"))
		}
		state := before
		for i := range w.items {
			it := &w.items[i]
			if it.err != nil && (it.done || !stopping) {
				state.LastError, state.LastErrorAt = errorText(it.err), w.Now().UTC()
			}
			if it.done {
				if err := w.remove(tx, it, &state); err != nil {
					return err
				}
			}
		}
		after, err := json.Marshal(state)
		tx.Put(w.id.StateKey(), after)
		tx.Add(w.id.StateKey(), meta.Counters{before.Delivered + before.Failed - state.Delivered - state.Failed})
		tx.Frees()
		return err
	})
}

// errorText bounds what an endpoint can have stored.
func errorText(err error) string { return fmt.Sprintf("%.600s", err) }

func (w *worker) remove(tx *meta.Txn, it *item, state *queueState) error {
	tx.Delete(w.id.EntryKey(it.stamp, it.subject))
	if it.HasTail {
		// A tail that has moved on belongs to a later entry, and must not be a
		// condition: a busy key would fail this commit for ever.
		key, own := w.id.TailKey(it.subject), binary.BigEndian.AppendUint64(nil, it.stamp)
		if tail, err := w.store.Get(nil, key); bytes.Equal(tail, own) {
			tx.Expect(key, own)
			tx.Delete(key)
		} else if err != nil && !errors.Is(err, meta.ErrNotFound) {
			return err
		}
	}
	if it.err == nil {
		state.Delivered++
		return nil
	}
	state.Failed++
	failure, err := json.Marshal(Failure{state.Failed, w.Now().UTC(), string(it.Bucket), string(it.Key), it.VersionID().String(), errorText(it.err)})
	tx.Put(w.id.FailureKey(uint16(state.Failed%keptFailures)), failure)
	return err
}
