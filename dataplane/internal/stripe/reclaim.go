package stripe

import (
	"cmp"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/meta"
)

// segmentKey names a segment among all drives.
type segmentKey struct {
	drive uuid.UUID
	id    drive.SegmentID
}

func segmentOf(l meta.Location) segmentKey { return segmentKey{l.Drive, drive.SegmentID(l.Segment)} }

func (e *extent) span(shard int) drive.Span {
	start := e.Locations[shard].Offset
	return drive.Span{Start: start, End: start + e.ShardBytes()}
}

// packed reports whether the extent's copies lie unaligned among others.
func (e *extent) packed() bool { return e.AlignBytes == 1 }

func (e *extent) storedBytes() int64 { return e.ShardBytes() * int64(len(e.Locations)) }

// Drops counts the calls that may have freed an extent. It runs ahead of their
// commits, so call Reclaim once more after it has stopped changing.
func (s *Store) Drops() int64 {
	heard, _ := s.hearsay.counts()
	return s.drops.Load() + heard
}

// GarbageBytes is the space that has become unreferenced since the last Sweep
// began, and that only a Sweep gives back.
func (s *Store) GarbageBytes() int64 {
	for _, d := range s.drives.Drives() {
		s.garbageBytes.Add(d.TakeUnused())
	}
	return s.garbageBytes.Load()
}

// Reclaim punches holes where freed extents were, and deletes their records.
// Then it deletes the cloud objects that nothing holds. It returns the number
// of extents that are being read, plus one if it ran out of time for the cloud.
// A node that cannot be asked what it reads stops it with an error.
func (s *Store) Reclaim(pace Pace) (pinned int, err error) {
	if err := s.DropLists(pace); err != nil {
		return 0, err
	}
	var ids, inCloud []meta.ExtentID
	holes := map[segmentKey][]drive.Span{}
	free := func(e *extent) {
		if ids = append(ids, e.id); e.Cloud.Present() {
			inCloud = append(inCloud, e.id)
		}
		if e.packed() {
			s.garbageBytes.Add(e.storedBytes())
			return
		}
		for shard, l := range e.Locations {
			holes[segmentOf(l)] = append(holes[segmentOf(l)], e.span(shard))
		}
	}
	pinned, err = s.scanUnpinned(pace, free, func() error {
		if err := s.punchAllFreed(pace, holes); err != nil {
			return err
		}
		clear(holes)
		page, holders := ids, inCloud
		ids, inCloud = nil, nil
		return pace(func() error { return s.forget(page, holders) })
	})
	// Records that cannot be read keep only their own space.
	if _, failure := CountGaps(err); failure != nil {
		return pinned, failure
	}
	unfinished, failure := s.reclaimCloud(pace)
	if unfinished {
		pinned++
	}
	return pinned, cmp.Or(failure, err)
}

// scanUnpinned visits the freed extents that no node reads, and counts the others.
func (s *Store) scanUnpinned(pace Pace, visit func(*extent), endPage func() error) (pinned int, err error) {
	var doubtful []*extent
	err = s.scan(pace, meta.ExtentFreed, meta.ExtentID{}, func(e *extent) {
		switch {
		case s.pins.add(e.id, 0) > 0:
			pinned++
		case s.cluster != nil:
			doubtful = append(doubtful, e.keep())
		default:
			visit(e)
		}
	}, func(meta.ExtentID) error {
		if len(doubtful) == 0 {
			return endPage()
		}
		elsewhere, err := s.pinnedElsewhere(doubtful)
		if err != nil {
			return err
		}
		pinned += len(elsewhere)
		for _, e := range doubtful {
			if !elsewhere[e.id] {
				visit(e)
			}
		}
		doubtful = nil
		return endPage()
	})
	return pinned, err
}

func (s *Store) punchAllFreed(pace Pace, holes map[segmentKey][]drive.Span) error {
	if len(holes) == 0 {
		return nil
	}
	permit, err := s.history.Permit(s.meta)
	if err != nil {
		return err
	}
	for key, spans := range holes {
		if err := pace(func() error { s.punchFreed(permit, key, spans); return nil }); err != nil {
			return err
		}
	}
	return nil
}

// punchFreed leaves what it cannot give back to the next Sweep, which also
// removes the segments that it empties.
func (s *Store) punchFreed(permit history.Permit, key segmentKey, spans []drive.Span) {
	d := s.drives.Drive(key.drive)
	if d == nil {
		return
	}
	spans = merge(spans)
	leftBytes := int64(1)
	if errors.Join(permit.Punch(d, key.id, spans), d.Measure()) != nil {
		leftBytes = totalBytes(spans)
	}
	s.garbageBytes.Add(leftBytes)
}

func (s *Store) forget(ids, inCloud []meta.ExtentID) error {
	return meta.Update(s.meta, func(tx *meta.Txn) error {
		tx.Frees()
		for _, id := range inCloud {
			if err := dropHold(tx, id); err != nil {
				return err
			}
		}
		for _, id := range ids {
			key := id.Key(meta.ExtentFreed)
			tx.Delete(key[:])
		}
		return nil
	})
}

// merge sorts spans, and joins those that touch, in place.
func merge(spans []drive.Span) []drive.Span {
	slices.SortFunc(spans, func(a, b drive.Span) int { return cmp.Compare(a.Start, b.Start) })
	merged := spans[:0]
	for _, span := range spans {
		if n := len(merged); n > 0 && span.Start <= merged[n-1].End {
			merged[n-1].End = max(merged[n-1].End, span.End)
		} else {
			merged = append(merged, span)
		}
	}
	return merged
}

func totalBytes(spans []drive.Span) (n int64) {
	for _, span := range spans {
		n += span.End - span.Start
	}
	return n
}
