package stripe

import (
	"errors"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/history"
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
	// endBytes is where the last of its shards ends.
	endBytes   int64
	seen       *sighting
	firstSight bool
	info       disk.Info
	spans      []drive.Span
}

func wasteful(usedBytes, liveBytes int64) bool {
	return usedBytes > liveBytes+liveBytes/wasteShare+slackBytes
}

// Sweep gives back all space that no record names, whatever left it: deletes,
// failed uploads, repairs or crashes. It compares the drives' segments with the
// extent table, so there are no counts that could go wrong. What no commit is
// known to have freed goes through the quarantine first. It returns the bytes
// that extents take on the drives.
func (s *Store) Sweep(pace Pace) (liveBytes int64, err error) {
	s.sweeping.Lock()
	defer s.sweeping.Unlock()
	garbageBytes := s.GarbageBytes()
	s.garbageBytes.Add(-garbageBytes)
	defer func() {
		if err != nil {
			s.garbageBytes.Add(garbageBytes)
		}
	}()
	segments, writers, err := s.settledSegments()
	if err != nil {
		return 0, err
	}
	err = s.scanAll(pace, func(e *extent, _ meta.ExtentState) {
		liveBytes += e.storedBytes()
		for shard, l := range e.Locations {
			if t := segments[segmentOf(l)]; t != nil {
				t.liveBytes += e.ShardBytes()
				t.shards++
				t.endBytes = max(t.endBytes, e.span(shard).End)
			}
		}
	})
	if err != nil {
		return 0, err
	}
	if err := s.recall(segments, writers); err != nil {
		return 0, err
	}
	if err := s.keepWasteful(pace, segments); err != nil || len(segments) == 0 {
		return liveBytes, err
	}
	if err := s.removeOrQuarantine(pace, segments); err != nil {
		return 0, err
	}
	round, spans := map[segmentKey]*tally{}, 0
	for key, t := range segments {
		if round[key], spans = t, spans+t.shards; spans >= maxSweepSpans {
			if err := s.shrink(pace, round); err != nil {
				return 0, err
			}
			round, spans = map[segmentKey]*tally{}, 0
		}
	}
	return liveBytes, s.shrink(pace, round)
}

// settledSegments passes over drives that fail: their turn comes when they are back.
// It also returns the running processes.
func (s *Store) settledSegments() (map[segmentKey]*tally, []drive.Writer, error) {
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
	held, writers, err := s.heldElsewhere()
	if err != nil {
		return nil, nil, err
	}
	for _, key := range held {
		delete(segments, key)
	}
	return segments, append(writers, s.drives.Writer()), s.Barrier()
}

// keepWasteful takes the segments out of the sweep that need no work.
func (s *Store) keepWasteful(pace Pace, segments map[segmentKey]*tally) error {
	for key, t := range segments {
		var failure error
		if err := pace(func() error { t.info, failure = t.drive.Stat(key.id); return nil }); err != nil {
			return err
		}
		wastes := failure != nil || wasteful(t.info.AllocatedBytes, t.liveBytes)
		t.seen.wasteful = t.seen.wasteful || t.firstSight && wastes
		if s.failed(key, failure) || t.shards > 0 && !wastes {
			delete(segments, key)
		}
	}
	return nil
}

// failed logs a segment's failure, which leaves that segment to the next sweep.
func (s *Store) failed(key segmentKey, err error) bool {
	if err != nil && !errors.Is(err, drive.ErrOffline) {
		s.log.Warn("sweeping a segment", "drive", key.drive, "error", err)
	}
	return err != nil
}

// removeOrQuarantine puts doubtful segments into the quarantine and removes empty
// ones. It takes both out of the sweep.
func (s *Store) removeOrQuarantine(pace Pace, segments map[segmentKey]*tally) error {
	permit, err := s.history.Permit(s.meta)
	if err != nil {
		return err
	}
	doubtful := map[history.Item]int64{}
	for key, t := range segments {
		unnamedBytes, keep, failure := t.doubt(pace, permit, key.id)
		err := pace(func() error {
			switch {
			case failure != nil:
			case keep:
				doubtful[history.Segment(key.drive, key.id)] = unnamedBytes
			case t.shards == 0:
				failure = permit.Remove(t.drive, key.id)
			}
			return nil
		})
		if err != nil {
			return err
		}
		if failure == nil && !keep {
			t.seen.cleared = true
		}
		if s.failed(key, failure) || keep || t.shards == 0 || !wasteful(t.info.AllocatedBytes, t.liveBytes) {
			delete(segments, key)
		}
	}
	return s.history.Keep(s.meta, doubtful)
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
	permit, err := s.history.Permit(s.meta)
	if err != nil {
		return err
	}
	for key, t := range round {
		err := pace(func() error {
			if t.punchGaps(permit, key.id) {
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
func (t *tally) punchGaps(permit history.Permit, id drive.SegmentID) bool {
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
	return errors.Join(permit.Punch(t.drive, id, gaps), t.drive.Measure()) == nil && tight
}
