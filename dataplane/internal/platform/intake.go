package platform

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/penstock/penstock/meta"
)

const (
	// commitLag is how far the cursor stays behind the clock, since an entry is
	// stamped before it commits. One that takes longer costs a longer scan.
	commitLag = 100 * time.Millisecond
	// sweepInterval is how often a queue that never runs empty is scanned from its start.
	sweepInterval = 30 * time.Second

	// A worker reads no further while it knows of maxKnownEntries, or has maxParkedKeys.
	maxKnownEntries, maxParkedKeys = 1 << 19, 1 << 16
	// Past maxKeptEntries it keeps only an entry's stamp, and reads the rest again to send it.
	maxKeptEntries = 4 * roundEntries
)

// item is an entry of the queue, with what became of it.
type item struct {
	meta.Entry
	stamp   uint64
	subject meta.Subject
	// decoded says that Entry is filled in.
	decoded bool
	// done says that the entry can go: delivered, or with err given up.
	done bool
	err  error
}

func (it *item) decode(record []byte) error {
	err := it.Decode(record)
	if it.decoded = err == nil; !it.decoded {
		it.Entry = meta.Entry{HasTail: true}
	}
	return err
}

// queued is an entry that a worker knows of. Its item is nil unless it is kept in memory.
type queued struct {
	stamp uint64
	item  *item
}

// keyQueue is the entries of one key that are in the store. While it has unfinished
// ones, it is in exactly one place: among the ready keys, in a flight, or resting.
type keyQueue struct {
	subject meta.Subject
	// entries are in order. The first finished of them only wait for their removal.
	entries  []queued
	finished int
	flying   bool
	// parked is set from a failure until the key's next message is finished, or the last that is to be dropped.
	parked  *parkedRecord
	retryAt time.Time
	// dropThrough is the stamp up to which the operator has given entries up.
	dropThrough uint64
}

func (k *keyQueue) unfinished() []queued { return k.entries[k.finished:] }

// find returns where an entry is, or belongs, among those that are not yet under way.
func (k *keyQueue) find(stamp uint64) (index int, found bool) {
	started := k.finished
	if k.flying {
		started++
	}
	if slices.ContainsFunc(k.entries[:started], func(q queued) bool { return q.stamp == stamp }) {
		return 0, true
	}
	index, found = slices.BinarySearchFunc(k.entries[started:], stamp, func(q queued, stamp uint64) int { return cmp.Compare(q.stamp, stamp) })
	return started + index, found
}

// intake is what a worker has read of its queue.
type intake struct {
	keys map[meta.Subject]*keyQueue
	// known counts the entries of all keys, and kept those that have an item.
	known, kept int
	// cursor is the stamp at which scans begin, past what is known and the tombstones of what is delivered.
	cursor  uint64
	sweptAt time.Time
	// behind says that the store may have entries that are not known.
	behind bool
}

func (w *worker) wantsEntries() bool {
	return len(w.ready) < roundEntries/2 && w.known < maxKnownEntries && w.parkedKeys-w.unreadKeys < maxParkedKeys
}

func (w *worker) knows(subject meta.Subject, stamp uint64) (found bool) {
	if k := w.keys[subject]; k != nil {
		_, found = k.find(stamp)
	}
	return found
}

// read takes up new entries, such that each comes after all waiting entries of its key.
func (w *worker) read(now time.Time) error {
	backlog, err := w.store.Counters(w.id.StateKey())
	if err != nil {
		return err
	}
	if now.Sub(w.sweptAt).Abs() > sweepInterval {
		w.cursor, w.sweptAt = 0, now
	}
	var items []*item
	if unknown := int(backlog[0]) - w.known; unknown > 0 {
		if items, err = w.search(now, unknown); err != nil {
			return err
		}
		w.cursor = uint64(now.Add(-commitLag).UnixNano())
	}
	for _, it := range items {
		w.admit(it)
	}
	w.behind = len(items) == roundEntries
	if w.behind {
		w.cursor = min(w.cursor, items[len(items)-1].stamp)
	} else {
		w.forgetUnread()
	}
	return nil
}

// search returns a round of unknown entries, moving the cursor back as far as that takes.
func (w *worker) search(now time.Time, unknown int) ([]*item, error) {
	for {
		items, err := w.scanUnknown()
		if err != nil || w.cursor == 0 {
			return items, err
		}
		if len(items) < min(roundEntries, unknown) {
			// Some were counted but not found, so they committed behind the cursor.
			// Most are just behind it, and each look goes eight times as far back.
			w.cursor -= min(w.cursor, 7*max(uint64(now.UnixNano())-min(w.cursor, uint64(now.UnixNano())), uint64(commitLag)))
			continue
		}
		from, err := w.earliestPredecessor(items)
		if err != nil || from == w.cursor {
			return items, err
		}
		w.cursor = from
	}
}

func (w *worker) scanUnknown() (items []*item, err error) {
	lower, upper := w.id.Entries(w.cursor)
	err = scan(w.store, lower, upper, func(key, record []byte) (bool, error) {
		stamp, subject, err := meta.ParseEntryKey(key)
		if err != nil || w.knows(subject, stamp) {
			return true, err
		}
		it := &item{stamp: stamp, subject: subject}
		_ = it.decode(bytes.Clone(record)) // Sending meets the error again, and it concerns only this key.
		items = append(items, it)
		return len(items) < roundEntries, nil
	})
	return items, err
}

// earliestPredecessor returns the cursor, unless an item's key has an unknown entry behind it.
func (w *worker) earliestPredecessor(items []*item) (uint64, error) {
	from := w.cursor
	for _, it := range items {
		if it.Previous == 0 || it.Previous >= from || w.knows(it.subject, it.Previous) {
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

// admit adds an entry to its key's.
func (w *worker) admit(it *item) {
	k := w.keys[it.subject]
	if k == nil {
		k = &keyQueue{subject: it.subject}
		w.keys[it.subject] = k
	}
	entry := queued{stamp: it.stamp}
	if k.parked != nil {
		w.changedKeys[k.subject] = true
	} else if w.kept < maxKeptEntries {
		entry.item = it
		w.kept++
	}
	index, _ := k.find(it.stamp)
	k.entries = slices.Insert(k.entries, index, entry)
	w.known++
	switch {
	case len(k.unfinished()) > 1:
	case k.parked != nil:
		w.unreadKeys--
		w.rest(k, time.Time{}) // It has rested while there was no worker.
	default:
		w.ready = append(w.ready, k)
	}
}
