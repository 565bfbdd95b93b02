package stripe

import (
	"errors"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
)

const (
	// A segment is worked on once it wastes more than a wasteShare-th of what it
	// holds, plus slackBytes for the file system's own blocks.
	wasteShare = 6
	slackBytes = 4 * drive.PageBytes
	// maxSweepSpans bounds the memory of one round of a sweep.
	maxSweepSpans = 1 << 20
)

// tally is what a sweep knows of a settled segment.
type tally struct {
	drive     *drive.Drive
	liveBytes int64
	shards    int
	info      disk.Info
	spans     []drive.Span
}

func wasteful(usedBytes, liveBytes int64) bool {
	return usedBytes > liveBytes+liveBytes/wasteShare+slackBytes
}

// Sweep gives back all space that no record names, whatever left it: deletes,
// failed uploads, repairs or crashes. It compares the drives' segments with the
// extent table, so there are no counts that could go wrong. It returns the
// bytes that extents take on the drives.
func (s *Store) Sweep(pace Pace) (liveBytes int64, err error) {
	garbageBytes := s.GarbageBytes()
	s.garbageBytes.Add(-garbageBytes)
	defer func() {
		if err != nil {
			s.garbageBytes.Add(garbageBytes)
		}
	}()
	segments, err := s.settledSegments()
	if err != nil {
		return 0, err
	}
	err = s.scanAll(pace, func(e *extent, _ meta.ExtentState) {
		liveBytes += e.storedBytes()
		for _, l := range e.Locations {
			if t := segments[segmentOf(l)]; t != nil {
				t.liveBytes += e.ShardBytes()
				t.shards++
			}
		}
	})
	if err != nil {
		return 0, err
	}
	round, spans := map[segmentKey]*tally{}, 0
	for key, t := range segments {
		if err := pace(func() error { s.judge(key, t, round); return nil }); err != nil {
			return 0, err
		}
		if round[key] != nil {
			spans += t.shards
		}
		if spans >= maxSweepSpans {
			if err := s.shrink(pace, round); err != nil {
				return 0, err
			}
			round, spans = map[segmentKey]*tally{}, 0
		}
	}
	return liveBytes, s.shrink(pace, round)
}

// settledSegments passes over drives that fail: their turn comes when they are back.
func (s *Store) settledSegments() (map[segmentKey]*tally, error) {
	segments := map[segmentKey]*tally{}
	for _, d := range s.drives.Online() {
		settled, _, err := d.Segments()
		if err != nil {
			s.log.Warn("listing segments", "drive", d.ID(), "error", err)
		}
		for _, id := range settled {
			segments[segmentKey{d.ID(), id}] = &tally{drive: d}
		}
	}
	// After the listing, since a segment is held from before its file exists.
	held, err := s.heldElsewhere()
	if err != nil {
		return nil, err
	}
	for _, key := range held {
		delete(segments, key)
	}
	return segments, s.Barrier()
}

// judge removes an empty segment, and adds a wasteful one to the round.
func (s *Store) judge(key segmentKey, t *tally, round map[segmentKey]*tally) {
	var err error
	if t.shards == 0 {
		err = t.drive.Remove(key.id)
	} else if t.info, err = t.drive.Stat(key.id); err == nil && wasteful(t.info.AllocatedBytes, t.liveBytes) {
		round[key] = t
	}
	if err != nil && !errors.Is(err, drive.ErrOffline) {
		s.log.Warn("sweeping a segment", "drive", key.drive, "error", err)
	}
}

// shrink punches out the gaps of wasteful segments. Where that is not enough,
// it moves their shards away, and the next sweep finds them empty.
func (s *Store) shrink(pace Pace, round map[segmentKey]*tally) error {
	if len(round) == 0 {
		return nil
	}
	err := s.scanAll(pace, func(e *extent, _ meta.ExtentState) {
		for shard, l := range e.Locations {
			if t := round[segmentOf(l)]; t != nil {
				t.spans = append(t.spans, e.span(shard))
			}
		}
	})
	if err != nil {
		return err
	}
	for key, t := range round {
		err := pace(func() error {
			if t.punchGaps(key.id) {
				delete(round, key)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	if len(round) == 0 {
		return nil
	}
	return s.mendAll(pace, func(e *extent) (job mending) {
		for shard, l := range e.Locations {
			if round[segmentOf(l)] != nil {
				job.moving.add(shard)
			}
		}
		job.compacting = true
		return job
	}, nil)
}

// punchGaps reports whether that left the segment tight enough.
func (t *tally) punchGaps(id drive.SegmentID) bool {
	var gaps []drive.Span
	var end, freedBytes int64
	live := merge(t.spans)
	t.spans = nil
	sizeBytes := (t.info.SizeBytes + drive.PageBytes - 1) &^ (drive.PageBytes - 1)
	for _, span := range append(live, drive.Span{Start: sizeBytes, End: sizeBytes}) {
		if pages := span.Start/drive.PageBytes - (end+drive.PageBytes-1)/drive.PageBytes; pages > 0 {
			gaps = append(gaps, drive.Span{Start: end, End: span.Start})
			freedBytes += pages * drive.PageBytes
		}
		end = span.End
	}
	// A file system keeps many small holes at a cost of its own.
	const maxGaps = 1024
	tight := !wasteful(sizeBytes-freedBytes, totalBytes(live)) && len(gaps) <= maxGaps
	if len(gaps) > maxGaps && !t.drive.Full() {
		gaps = gaps[len(gaps)-1:]
	}
	return errors.Join(t.drive.Punch(id, gaps), t.drive.Measure()) == nil && tight
}
