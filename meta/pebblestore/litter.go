package pebblestore

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// litterSteps is how many dead entries a walk may step over before its range is
// compacted. Left alone, pebble keeps them until other writes push them out.
const litterSteps = 4096

// litter is a range of stored keys that holds far more dead entries than live.
type litter struct{ lower, upper []byte }

// noteLitter has the range that an iterator walked compacted, if it was mostly
// dead entries and no other range is being compacted. It keeps the bounds.
func (s *Store) noteLitter(it *pebble.Iterator, lower, upper []byte) {
	steps := it.Stats().ForwardStepCount
	if steps[pebble.InternalIterCall] < litterSteps+4*steps[pebble.InterfaceCall] || s.readOnly.Load() {
		return
	}
	if it.Valid() {
		upper = append(bytes.Clone(it.Key()), 0)
	}
	select {
	case s.littered <- litter{lower, upper}:
	default:
	}
}

// runSweeper compacts littered ranges, for at most a tenth of the time. While the
// drives are full it compacts whatever has been deleted instead, since no other
// writes come to push that out.
func (s *Store) runSweeper() {
	ticker := time.NewTicker(s.cfg.RetryInterval)
	defer ticker.Stop()
	// Deletes from before the start are not counted, so the first round needs none.
	var enoughDeletes, lastDeletes int64
	for {
		var littered *litter
		select {
		case <-s.stop:
			return
		case l := <-s.littered:
			littered = &l
		case <-ticker.C:
		}
		start := time.Now()
		// A few last deletes may be all that is needed, so a pause also begins a round.
		waiting := s.deletes.Load()
		paused := waiting > 0 && waiting == lastDeletes
		lastDeletes = waiting
		switch low := s.mirror.Low(); {
		case !low && littered != nil:
			s.compact(func(*database) []litter { return []litter{*littered} })
		case low && !s.readOnly.Load() && (waiting >= enoughDeletes || paused && s.topLevelHasRoom()):
			// Each round that fails leaves a table in the top level, and pebble stops
			// all writes at 32 of those. So the next waits for twice the deletes.
			deletes := s.deletes.Swap(0)
			if s.compact(wholeInPieces) {
				deletes = 0
			}
			enoughDeletes = max(1, 2*deletes)
		}
		select {
		case <-s.stop:
		case <-time.After(9 * time.Since(start)):
		}
	}
}

func (s *Store) topLevelHasRoom() bool {
	v, err := s.acquireView()
	if err != nil {
		return false
	}
	defer v.release()
	return v.db.Metrics().Levels[0].Sublevels < stopWritesSublevels/2
}

// wholeInPieces cuts all keys into ranges that each cover one table of the last
// level, so that each compaction needs little room.
func wholeInPieces(db *database) (pieces []litter) {
	lower := []byte{0}
	if levels, err := db.SSTables(); err == nil {
		for _, table := range levels[len(levels)-1] {
			pieces = append(pieces, litter{lower, append(slices.Clone(table.Largest.UserKey), 0)})
			lower = pieces[len(pieces)-1].upper
		}
	}
	return append(pieces, litter{lower, []byte{0xff}})
}

// compact reports whether it compacted all the ranges.
func (s *Store) compact(ranges func(*database) []litter) bool {
	v, err := s.acquireView()
	if err != nil {
		return false
	}
	// The view itself would keep dead entries alive.
	db := v.db
	db.refs.Add(1)
	defer db.release()
	v.release()
	ctx, cancel := context.WithCancel(context.Background())
	// pebble repeats a compaction of its own that has no room, and this one would wait behind it for ever.
	failedBefore := db.Metrics().Compact.FailedCount
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	watching.Go(func() {
		defer cancel()
		for db.Metrics().Compact.FailedCount == failedBefore {
			select {
			case <-s.stop:
				return
			case <-ctx.Done():
				return
			case <-time.After(s.cfg.RetryInterval):
			}
		}
	})
	for _, l := range ranges(db) {
		if err := db.Compact(ctx, l.lower, l.upper, false); err != nil {
			if ctx.Err() == nil {
				s.cfg.Logger.Warn("cannot compact deleted metadata", "cause", err)
			}
			return false
		}
	}
	return true
}
