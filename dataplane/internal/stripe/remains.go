package stripe

import (
	"slices"

	"github.com/penstock/penstock/dataplane/internal/drive"
)

func (e *extent) allShards() shardSet { return 1<<e.Shards() - 1 }

// remainsOf returns the wanted blocks of a stripe that is lost for good, so that the
// extent's other stripes can be mended or moved. A block that is gone becomes zeros,
// which fail its sum as it did before. It returns nil if there is any doubt: a drive
// that comes back could save the stripe, but not once its shard has been replaced.
func (s *Store) remainsOf(e *extent, stripe int, wanted shardSet) *fetch {
	if s.history.RecentlyRewound() {
		return nil
	}
	f, err := s.fetchWhole(e, stripe)
	if err != nil {
		return nil
	}
	f.fromDevice, f.checking = true, true
	missed := f.readAll(e.allShards())
	gone := f.gone()
	certain := gone.count() > e.Parity
	for shard := range e.Locations {
		if (wanted & missed).has(shard) {
			certain = certain && (gone.has(shard) || s.driveOf(e, shard) == nil)
			f.blocks[shard] = make([]byte, e.BlockLen(stripe))
		}
	}
	if !certain {
		f.release()
		return nil
	}
	s.suspects.add(e.id, 0) // The record will look whole, so the loss must be reported.
	return f
}

// gone returns the blocks that failed, and that no later read will get: they are
// damaged, or their drive has been replaced, or is dead and being drained.
func (f *fetch) gone() shardSet {
	s, e, gone := f.store, f.extent, f.rotten
	for shard, l := range e.Locations {
		d := s.drives.Drive(l.Drive)
		abandoned := l.Missing() || d == nil || d.Draining() && s.sourceOf(e, shard) == nil
		if abandoned && f.failed.has(shard) || (f.damaged&^f.rotten).has(shard) && s.failsAlone(e, shard, f.stripe) {
			gone.add(shard)
		}
	}
	return gone
}

// failsAlone tells a bad sector or a vanished segment from a drive that has just
// been pulled out, whose reads give the same errors.
func (s *Store) failsAlone(e *extent, shard, stripe int) bool {
	d := s.driveOf(e, shard)
	if d == nil {
		return false
	}
	l := e.Locations[shard]
	segment := drive.SegmentID(l.Segment)
	settled, busy, err := d.Segments()
	if err != nil || !slices.Contains(append(settled, busy...), segment) {
		return err == nil
	}
	buf := s.memory.atOnce(e.slotBytes(stripe))
	defer buf.release()
	read := func(offset int64, length int) error {
		_, err := d.Read(drive.Range{Segment: segment, Offset: offset, Length: length}, buf.bytes, true)
		return err
	}
	elsewhere := []int64{0, l.Offset, l.Offset + e.ShardBytes() - 1}
	if !slices.ContainsFunc(elsewhere, func(offset int64) bool { return read(offset, 1) == nil }) {
		return false
	}
	err = read(l.Offset+int64(stripe)*int64(e.BlockBytes), e.BlockLen(stripe))
	return err != nil && isDamage(err)
}
