package stripe

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/penstock/penstock/meta"
)

// Pace runs one short piece of background work when it is that work's turn. It
// returns the work's error, or its own to stop the job.
type Pace func(work func() error) error

// scanPageExtents is how many records one turn of a scan reads.
const scanPageExtents = 2048

// Gaps is the error of a scan that has read all but so many ranges of records.
// Whatever they name is unknown, so nothing may be freed for want of a name.
type Gaps int

func (g Gaps) Error() string {
	return fmt.Sprintf("%d range(s) of the extent table cannot be read; save the rest with 'penstock admin metadata backup'", int(g))
}

// CountGaps separates the gaps of a scan that came to its end from any other error.
func CountGaps(err error) (int, error) {
	if gaps, ok := errors.AsType[Gaps](err); ok {
		return int(gaps), nil
	}
	return 0, err
}

// scanner is one scan of a table of extents.
type scanner struct {
	meta  meta.Store
	visit func(*extent)
	// next is the first key that has not been passed, and nil after the end.
	next, upper []byte
	last        meta.ExtentID
	gaps        Gaps
}

// scan calls visit with each extent of a table after the given ID, and endPage
// (if set) between pages, outside the turn. Each page is a snapshot of its own,
// so that a slow scan does not keep old metadata alive. The extent is valid
// during the call; keep copies it. Records that cannot be read are passed over,
// and the scan then ends with Gaps.
func (s *Store) scan(pace Pace, state meta.ExtentState, after meta.ExtentID, visit func(*extent), endPage func(last meta.ExtentID) error) error {
	start := after.Key(state)
	sc := scanner{meta: s.meta, visit: visit, next: append(start[:], 0), last: after}
	_, sc.upper = state.Range()
	for sc.next != nil {
		err := pace(sc.readPage)
		if err == nil && endPage != nil {
			err = endPage(sc.last)
		}
		if err != nil {
			return err
		}
	}
	if sc.gaps > 0 {
		return sc.gaps
	}
	return nil
}

func (sc *scanner) readPage() error {
	it, err := sc.meta.Scan(bytes.Clone(sc.next), sc.upper)
	if err != nil {
		return err
	}
	var e extent
	n := 0
	for ; n < scanPageExtents && it.Next(); n++ {
		sc.next, e.record = append(append(sc.next[:0], it.Key()...), 0), it.Value()
		if e.id, _, err = meta.ParseExtentKey(it.Key()); err != nil || e.Decode(e.record) != nil {
			sc.gaps++
			continue
		}
		sc.last = e.id
		sc.visit(&e)
	}
	err = it.Close()
	if gap, ok := errors.AsType[meta.Gap](err); ok {
		sc.gaps++
		sc.next, err = gap.End(sc.next)
	} else if n < scanPageExtents {
		sc.next = nil
	}
	return err
}

// scanAll visits live extents and then freed ones. Extents only move that way,
// so none that exists throughout is missed; one may be seen twice.
func (s *Store) scanAll(pace Pace, visit func(*extent, meta.ExtentState)) error {
	var all Gaps
	for _, state := range []meta.ExtentState{meta.ExtentLive, meta.ExtentFreed} {
		gaps, err := CountGaps(s.scan(pace, state, meta.ExtentID{}, func(e *extent) { visit(e, state) }, nil))
		if err != nil {
			return err
		}
		all += Gaps(gaps)
	}
	if all > 0 {
		return all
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
