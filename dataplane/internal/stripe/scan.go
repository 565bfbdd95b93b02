package stripe

import (
	"bytes"
	"errors"

	"github.com/penstock/penstock/meta"
)

// Pace runs one short piece of background work when it is that work's turn. It
// returns the work's error, or its own to stop the job.
type Pace func(work func() error) error

// scanPageExtents is how many records one turn of a scan reads.
const scanPageExtents = 2048

// scan calls visit with each extent of a table after the given ID, and endPage
// (if set) between pages, outside the turn. Each page is a snapshot of its own,
// so that a slow scan does not keep old metadata alive. The extent is valid
// during the call; keep copies it.
func (s *Store) scan(pace Pace, state meta.ExtentState, after meta.ExtentID, visit func(*extent), endPage func(last meta.ExtentID) error) error {
	for more := true; more; {
		err := pace(func() (err error) {
			after, more, err = s.scanPage(state, after, visit)
			return err
		})
		if err == nil && endPage != nil {
			err = endPage(after)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) scanPage(state meta.ExtentState, after meta.ExtentID, visit func(*extent)) (last meta.ExtentID, more bool, err error) {
	start := after.Key(state)
	_, upper := state.Range()
	it, err := s.meta.Scan(append(start[:], 0), upper)
	if err != nil {
		return after, false, err
	}
	e := extent{id: after}
	n := 0
	for ; n < scanPageExtents && it.Next(); n++ {
		e.record = it.Value()
		if e.id, _, err = meta.ParseExtentKey(it.Key()); err == nil {
			err = e.Decode(e.record)
		}
		if err != nil {
			break
		}
		visit(&e)
	}
	return e.id, n == scanPageExtents, errors.Join(err, it.Close())
}

// scanAll visits live extents and then freed ones. Extents only move that way,
// so none that exists throughout is missed; one may be seen twice.
func (s *Store) scanAll(pace Pace, visit func(*extent, meta.ExtentState)) error {
	for _, state := range []meta.ExtentState{meta.ExtentLive, meta.ExtentFreed} {
		if err := s.scan(pace, state, meta.ExtentID{}, func(e *extent) { visit(e, state) }, nil); err != nil {
			return err
		}
	}
	return nil
}

// keep returns a copy of a scanned extent.
func (e *extent) keep() *extent {
	kept, _ := decodeExtent(e.id, bytes.Clone(e.record)) // It has decoded before.
	return kept
}

// Barrier returns once every commit that began earlier has taken effect or
// never will. A commit that failed as unavailable may still be applied, and
// its shards must not be mistaken for garbage.
func (s *Store) Barrier() error {
	key := meta.ExtentID{}.Key(meta.ExtentFreed)
	return s.meta.Commit(&meta.Batch{Writes: []meta.Write{{Key: key[:], Delete: true}}, Frees: true})
}
