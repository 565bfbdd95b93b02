package pebblestore

import (
	"bytes"
	"context"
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

// runSweeper compacts littered ranges, for at most a tenth of the time.
func (s *Store) runSweeper() {
	for {
		select {
		case <-s.stop:
			return
		case l := <-s.littered:
			start := time.Now()
			s.compact(l)
			select {
			case <-s.stop:
			case <-time.After(9 * time.Since(start)):
			}
		}
	}
}

func (s *Store) compact(l litter) {
	v, err := s.acquireView()
	if err != nil {
		return
	}
	// The view itself would keep dead entries alive.
	db := v.db
	db.refs.Add(1)
	defer db.release()
	v.release()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go func() {
		select {
		case <-s.stop:
			cancel()
		case <-ctx.Done():
		}
	}()
	if err := db.Compact(ctx, l.lower, l.upper, false); err != nil && ctx.Err() == nil {
		s.cfg.Logger.Warn("cannot compact deleted metadata", "cause", err)
	}
}
