package stripe

import (
	"bytes"
	"errors"
	"slices"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/hwprofiles/disk"
)

// sighting is what this process has found out about a settled segment.
//
// A segment whose writer is still running has had all its commits taken by this
// metadata, so whatever no record names in it is garbage. Any other could hold the
// data of commits that the metadata has lost. Those would be its latest, and so lie
// beyond the last shard that was named when the segment was first seen.
type sighting struct {
	namedEndBytes int64
	// wasteful is set if it wasted space from the first, before any commit that this process saw.
	wasteful bool
	// cleared is set once all that no record names in the segment may be destroyed.
	cleared bool
}

// recall gives each segment its sighting, and takes those in quarantine out of the
// sweep. writers is the running processes. It needs the lock on sweeping.
func (s *Store) recall(segments map[segmentKey]*tally, writers []drive.Writer) error {
	stays, err := s.history.ReleaseSegments(s.meta)
	if err != nil {
		return err
	}
	sightings := make(map[segmentKey]*sighting, len(segments))
	for key, seen := range s.sightings {
		if d := s.drives.Drive(key.drive); d != nil && !d.Online() {
			sightings[key] = seen
		}
	}
	for key, t := range segments {
		if t.seen = s.sightings[key]; t.seen == nil {
			t.seen, t.firstSight = &sighting{namedEndBytes: t.endBytes, cleared: slices.Contains(writers, key.id.Writer())}, true
		}
		sightings[key] = t.seen
		switch staying, wasKept := stays[history.Segment(key.drive, key.id)]; {
		case staying:
			delete(segments, key)
		case wasKept:
			t.seen.cleared = true
		}
	}
	s.sightings = sightings
	return nil
}

// doubt looks into a segment that the sweep wants to work on. It returns the bytes
// that no record names and no commit is known to have freed, and whether there is
// cause to keep them.
func (t *tally) doubt(pace Pace, permit history.Permit, id drive.SegmentID) (unnamedBytes int64, keep bool, err error) {
	if t.seen.cleared || t.drive.OutOfSpace() {
		return 0, false, nil
	}
	// Freed extents leave a file of holes, whereas an object of zeros takes space.
	neverNamed := t.seen.namedEndBytes == 0 && t.info.AllocatedBytes > slackBytes
	namedEnd := (t.seen.namedEndBytes + drive.PageBytes - 1) &^ (drive.PageBytes - 1)
	dataEnd, err := t.endOfData(pace, id, namedEnd)
	if err != nil {
		return 0, false, err
	}
	// A crash leaves the preallocated end of each open segment. A hole there changes no byte.
	if dataEnd < t.info.SizeBytes {
		err = permit.Punch(t.drive, id, []drive.Span{{Start: dataEnd, End: t.info.SizeBytes}})
		if err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return 0, false, err
		}
		if t.info, err = t.drive.Stat(id); err != nil {
			return 0, false, err
		}
	}
	keep = neverNamed || dataEnd > namedEnd || t.seen.wasteful && wasteful(t.info.AllocatedBytes, t.liveBytes)
	return max(0, t.info.AllocatedBytes-t.liveBytes), keep, nil
}

// endOfData returns where a segment's last page that is not all zeros ends, but at
// least from. What cannot be read counts as data.
func (t *tally) endOfData(pace Pace, id drive.SegmentID, from int64) (end int64, err error) {
	if end = t.info.SizeBytes; end <= from || t.info.AllocatedBytes == 0 {
		return from, nil
	}
	stepBytes := min(256<<10, end-from)
	buf, zeros := disk.AlignedBytes(drive.BufferBytes(int(stepBytes))), make([]byte, stepBytes)
	for blank := true; blank && end > from && err == nil; {
		err = pace(func() error {
			const stepsPerTurn = 64
			for step := 0; blank && end > from && step < stepsPerTurn; step++ {
				start := max(from, end-stepBytes)
				data, err := t.drive.Read(drive.Range{Segment: id, Offset: start, Length: int(end - start)}, buf, true)
				switch blank = err == nil && bytes.Equal(data, zeros[:len(data)]); {
				case blank:
					end = start
				case err == nil:
					end = start + int64(roundUp(len(bytes.TrimRight(data, "\x00")), drive.PageBytes))
				}
			}
			return nil
		})
	}
	return end, err
}
