package pebblestore

import (
	"bytes"
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/penstock/penstock/meta"
)

const (
	// maxCachedCounters bounds the committer's cache of counters.
	maxCachedCounters = 8192
	// burstGap is the idle time after which earlier concurrency predicts nothing.
	burstGap = 20 * time.Millisecond
)

// committer is the state of the goroutine that writes.
type committer struct {
	store *Store
	batch *pebble.Batch
	// it reads the database and the batch. It is nil until a group needs it.
	it  *pebble.Iterator
	key []byte
	// counters caches sums, which nearly every group rewrites. changed lists
	// those that the present group has added to.
	counters map[string]*counter
	changed  []*counter
}

type counter struct {
	storedKey []byte
	sums      meta.Counters
	changed   bool
}

func (s *Store) runCommitter() {
	for s.readOnly.Load() {
		select {
		case <-s.stop:
			return
		case <-time.After(s.cfg.RetryInterval / 10):
			s.becomeWritable()
		}
	}
	c := committer{store: s, counters: map[string]*counter{}}
	var group []*request
	for stopping := false; !stopping; {
		idleSince := time.Now()
		select {
		case <-s.queue.arrived:
		case <-s.stop:
			stopping = true
		}
		waiting := s.queue.want(1)
		if waiting == 0 {
			continue
		}
		if waiting > 1 || len(group) > 1 && time.Since(idleSince) < burstGap {
			s.queue.gather(len(group), s.cfg.CommitWindow)
		}
		group = s.queue.take(group)
		c.commit(group)
	}
}

// commit applies a group with one sync, and answers it.
func (c *committer) commit(group []*request) {
	s := c.store
	c.batch = s.db.NewIndexedBatch()
	defer func() { _ = c.batch.Close() }()
	for _, r := range group {
		r.verdict = c.stage(r.batch)
	}
	c.stageCounters()
	if c.it != nil {
		_ = c.it.Close() // Its errors have become verdicts.
		c.it = nil
	}
	if !s.queue.beginSync(group, s.mirror) {
		clear(c.counters)
		return
	}
	var err error
	if !c.batch.Empty() {
		if err = s.db.Apply(c.batch, pebble.Sync); err == nil {
			err = s.mirror.Abandoned()
		}
		if err == nil {
			s.publish()
		}
	}
	if err != nil || len(c.counters) > maxCachedCounters {
		clear(c.counters)
	}
	s.queue.endSync(unavailable(err))
}

// stage adds all of a batch to the group, or none of it.
func (c *committer) stage(b *meta.Batch) error {
	if err := checkSize(b, c.batch.Len()); err != nil {
		return err
	}
	for i, condition := range b.Conditions {
		if err := c.check(condition, i == 0); err != nil {
			return err
		}
	}
	for _, a := range b.Additions {
		if err := c.loadCounter(a.Key); err != nil {
			return err
		}
	}
	for _, w := range b.Writes {
		c.key = appendKey(c.key[:0], valueSpace, w.Key)
		c.write(c.key, w.Value, w.Delete)
	}
	for _, a := range b.Additions {
		counter := c.counters[string(a.Key)]
		for i, delta := range a.Delta {
			counter.sums[i] += delta
		}
		if !counter.changed {
			counter.changed, c.changed = true, append(c.changed, counter)
		}
	}
	return nil
}

// checkSize keeps a group far below the 4 GiB at which pebble panics.
func checkSize(b *meta.Batch, groupBytes int) error {
	const maxGroupBytes, entryBytes = 1 << 30, 64
	size := 0
	for _, w := range b.Writes {
		size += len(w.Key) + len(w.Value) + entryBytes
	}
	for _, a := range b.Additions {
		size += len(a.Key) + entryBytes
	}
	if groupBytes+size > maxGroupBytes {
		return fmt.Errorf("%w: no room for a batch of %d bytes", meta.ErrUnavailable, size)
	}
	return nil
}

// write cannot fail for a batch of the size that checkSize allows.
func (c *committer) write(key, value []byte, remove bool) {
	if remove {
		_ = c.batch.Delete(key, nil)
	} else {
		_ = c.batch.Set(key, value, nil)
	}
}

// reader returns an iterator without bounds. With refresh, it sees the writes
// staged since it was last used.
func (c *committer) reader(refresh bool) (_ *pebble.Iterator, err error) {
	options := pebble.IterOptions{UseL6Filters: true}
	if c.it == nil {
		c.it, err = c.batch.NewIter(&options)
	} else if refresh {
		c.it.SetOptions(&options)
	}
	return c.it, unavailable(err)
}

func (c *committer) check(condition meta.Condition, refresh bool) error {
	it, err := c.reader(refresh)
	if err != nil {
		return err
	}
	var holds bool
	switch condition.Kind {
	case meta.Empty:
		holds, err = c.isEmpty(condition.Key, condition.Value)
	case meta.Equals, meta.Absent:
		c.key = appendKey(c.key[:0], valueSpace, condition.Key)
		var value []byte
		value, holds, err = find(it, c.key)
		if condition.Kind == meta.Absent {
			holds = !holds
		} else {
			holds = holds && bytes.Equal(value, condition.Value)
		}
	default:
		err = fmt.Errorf("pebblestore: unknown kind of condition %d", condition.Kind)
	}
	if err == nil && !holds {
		return meta.ErrConflict
	}
	return err
}

func (c *committer) isEmpty(lower, upper []byte) (bool, error) {
	options := bounds(lower, upper)
	it, err := c.batch.NewIter(&options)
	if err != nil {
		return false, unavailable(err)
	}
	empty := !it.First()
	c.store.noteLitter(it, options.LowerBound, options.UpperBound)
	return empty, unavailable(it.Close())
}

func (c *committer) loadCounter(key []byte) error {
	if c.counters[string(key)] != nil {
		return nil
	}
	it, err := c.reader(false)
	if err != nil {
		return err
	}
	loaded := &counter{storedKey: appendKey(nil, counterSpace, key)}
	value, _, err := find(it, loaded.storedKey)
	if err != nil {
		return err
	}
	if loaded.sums, err = decodeCounters(value); err == nil {
		c.counters[string(key)] = loaded
	}
	return err
}

func (c *committer) stageCounters() {
	for _, counter := range c.changed {
		c.key = appendCounters(c.key[:0], counter.sums)
		c.write(counter.storedKey, c.key, counter.sums == meta.Counters{})
		counter.changed = false
	}
	c.changed = c.changed[:0]
}
