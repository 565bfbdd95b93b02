package drive

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// PageBytes is the unit in which a hole gives space back.
const PageBytes = maxAlignBytes

// Span is the bytes of a segment from Start up to End.
type Span struct{ Start, End int64 }

// Segments lists the drive's segments. The settled ones are those that will not
// be written again, and whose shards have all been recorded or given up: no
// record that is committed from now on can be the first to name one of them.
// In a cluster that goes only for this node's writes; see Set.Holds.
func (d *Drive) Segments() (settled, busy []SegmentID, err error) {
	ids, err := d.list()
	if err != nil {
		return nil, nil, err
	}
	// A segment is held from before its file exists, so one that is listed first
	// and found free of holds afterwards is done with.
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, id := range ids {
		if d.holds[id] == 0 {
			settled = append(settled, id)
		} else {
			busy = append(busy, id)
		}
	}
	return settled, busy, nil
}

// list returns the segments in order.
func (d *Drive) list() ([]SegmentID, error) {
	result := make(chan []SegmentID, 1)
	if err := d.do(func(s *service) error {
		ids, err := s.list()
		result <- ids
		return err
	}); err != nil {
		return nil, err
	}
	return <-result, nil
}

func (s *service) list() (ids []SegmentID, err error) {
	if s.owner != nil {
		return s.owner.list()
	}
	names, err := s.files.List(segmentsName)
	for _, name := range names {
		if id, ok := parseSegmentName(name); ok {
			ids = append(ids, id)
		}
	}
	return ids, err
}

// TakeUnused returns the bytes that were left unused at the ends of segments
// that have settled since the last call. It is above zero if any has.
func (d *Drive) TakeUnused() int64 { return d.settledBytes.Swap(0) }

// Stat returns a segment's size and the space that it takes.
func (d *Drive) Stat(id SegmentID) (disk.Info, error) {
	result := make(chan disk.Info, 1)
	err := d.do(func(s *service) error {
		if s.owner != nil {
			a, err := s.owner.ask(request{op: opStat, segment: id}, nil, nil)
			result <- disk.Info{SizeBytes: a.numbers[0], AllocatedBytes: a.numbers[1]}
			return err
		}
		return s.withSegment(id, disk.ReadOnly, func(f disk.File) error {
			info, err := f.Stat()
			result <- info
			return err
		})
	})
	if err != nil {
		return disk.Info{}, err
	}
	return <-result, nil
}

// Punch gives back the whole pages within each span, and takes spans over. It
// returns errors.ErrUnsupported where the file system cannot. A hole needs no
// sync: if a crash undoes it, the space is found unreferenced again.
func (d *Drive) Punch(id SegmentID, spans []Span) error {
	if d.set.preserving.Load() {
		return errPreserved
	}
	const spansPerCall = 64 // Many more could outlast the timeout on a sound drive.
	for some := range slices.Chunk(spans, spansPerCall) {
		if err := d.do(func(s *service) error { return s.punch(id, some) }); err != nil {
			return err
		}
	}
	return nil
}

func (s *service) punch(id SegmentID, spans []Span) error {
	if s.owner != nil {
		return s.owner.punch(id, spans)
	}
	err := s.withSegment(id, 0, func(f disk.File) error {
		for _, span := range spans {
			start, end := (span.Start+PageBytes-1)&^(PageBytes-1), span.End&^(PageBytes-1)
			if start >= end {
				continue
			}
			if err := f.Punch(start, end-start); err != nil {
				return err
			}
		}
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// Remove deletes a settled segment.
func (d *Drive) Remove(id SegmentID) error {
	if d.set.preserving.Load() {
		return errPreserved
	}
	return d.do(func(s *service) error {
		if s.owner != nil {
			return errors.Join(s.owner.tell(request{op: opRemove, segment: id}), s.measure())
		}
		err := s.files.Remove(id.path())
		s.guests.closeIf(func(open SegmentID, _ *guest) bool { return open == id })
		s.reader.forget(id)
		return errors.Join(err, s.measure())
	})
}

// Measure brings the drive's idea of its free space up to date.
func (d *Drive) Measure() error { return d.do((*service).measure) }

func (s *service) withSegment(id SegmentID, flags disk.Flag, use func(disk.File) error) error {
	f, err := s.files.Open(id.path(), flags)
	if err != nil {
		return err
	}
	return errors.Join(use(f), f.Close())
}
