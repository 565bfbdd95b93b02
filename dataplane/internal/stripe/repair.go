package stripe

import (
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// RebuildAfter is how long a drive may be away before its shards are rebuilt on
// others. An extent that could not survive another failure does not wait,
// except for drive.RestartGrace if the drive is on another node.
const RebuildAfter = 5 * time.Minute

// Health is what the extents' records say about their protection, given the
// drives that are in service. It knows nothing of rot.
type Health struct {
	Extents, Bytes int64
	// Degraded extents have shards out of reach. Of those, Unreadable ones have
	// fewer than k left, and no copy in a cloud pool.
	Degraded, Unreadable int64
	// Survives is how many more drives may fail before some extent is unreadable,
	// and is negative if one is. It is erasure.MaxShards if none depends on drives.
	Survives int
	// SurvivesNodes is the same for whole nodes, and 0 on a single node. Crowded
	// extents have more shards on one node than the node rule allows.
	SurvivesNodes int
	Crowded       int64
	// Underprotected extents were written when the node's scheme had less parity than now.
	Underprotected int64
	// Gaps counts the ranges of records that could not be read. The extents in them
	// are in none of the other figures, and may be on any drive.
	Gaps int
	// HighestParity is the highest m of any extent.
	HighestParity int
	// Widest is the most drives that one extent needs.
	Widest int
	// RepairBytes is the size of the extents that Repair would work on.
	RepairBytes int64
	// DriveBytes is the size of the shards on each drive.
	DriveBytes map[uuid.UUID]int64

	// margins holds, for extents that can be repaired, how many more failures
	// each would survive.
	margins map[int]bool
	// vanished is the segments that drives in service should have, and do not.
	vanished map[segmentKey]bool
}

// DegradedWrites counts the extents that were stored with shards missing.
func (s *Store) DegradedWrites() int64 {
	_, heard := s.hearsay.counts()
	return s.degradedWrites.Load() + heard
}

// lacksShards also counts those whose drive left service after it took them,
// since a survey that followed may have come before their record.
func (s *Store) lacksShards(e *extent) bool {
	for shard := range e.Locations {
		if s.driveOf(e, shard) == nil {
			return true
		}
	}
	return false
}

// Survey reads every extent's record.
func (s *Store) Survey(pace Pace) (Health, error) {
	named := map[segmentKey]bool{}
	h, err := s.survey(pace, nil, named)
	if err != nil {
		return h, err
	}
	// A segment exists before any record names it, so a later listing has it.
	for _, d := range s.drives.Drives() {
		settled, busy, err := d.Segments()
		if err != nil {
			maps.DeleteFunc(named, func(key segmentKey, _ bool) bool { return key.drive == d.ID() })
		}
		for _, id := range append(settled, busy...) {
			delete(named, segmentKey{d.ID(), id})
		}
	}
	if len(named) == 0 {
		return h, nil
	}
	return s.survey(pace, named, map[segmentKey]bool{})
}

// Recount is a Survey that asks no drive, and so misses segments that have vanished.
func (s *Store) Recount(pace Pace) (Health, error) { return s.survey(pace, nil, map[segmentKey]bool{}) }

func (s *Store) survey(pace Pace, vanished, named map[segmentKey]bool) (Health, error) {
	h := Health{Survives: erasure.MaxShards, DriveBytes: map[uuid.UUID]int64{}, margins: map[int]bool{}, vanished: vanished}
	if s.cluster != nil {
		h.SurvivesNodes = erasure.MaxShards
	}
	err := s.scanAll(pace, func(e *extent, state meta.ExtentState) {
		// In a cluster any node may be reading it, until Reclaim has found otherwise.
		if state == meta.ExtentFreed && s.cluster == nil && s.pins.add(e.id, 0) == 0 {
			return
		}
		for shard, l := range e.Locations {
			if !l.Missing() {
				h.DriveBytes[l.Drive] += e.ShardBytes()
			}
			if s.driveOf(e, shard) != nil {
				named[segmentOf(l)] = true
			}
		}
		if state == meta.ExtentLive {
			s.count(&h, e)
		}
	})
	h.Gaps, err = CountGaps(err)
	return h, err
}

func (s *Store) count(h *Health, e *extent) {
	job, margin := s.assess(e, h.vanished)
	h.Extents++
	h.Widest = max(h.Widest, len(e.Locations))
	if !e.NoDrives {
		h.HighestParity = max(h.HighestParity, e.Parity)
	}
	h.Bytes += e.SizeBytes
	if margin < e.Parity {
		h.Degraded++
	}
	if !e.OwnScheme && !e.NoDrives && e.Parity < s.scheme.Parity {
		h.Underprotected++
	}
	if s.crowding(e, 0) != 0 {
		h.Crowded++
	}
	if !e.Cloud.Present() {
		h.Survives = min(h.Survives, margin)
		if s.cluster != nil {
			h.SurvivesNodes = min(h.SurvivesNodes, s.nodesToSpare(e, margin))
		}
		if margin < 0 {
			h.Unreadable++
		}
	}
	if job.shards() != 0 {
		h.RepairBytes += e.SizeBytes
		h.margins[margin] = true
	}
}

// assess returns how many more failures an extent would survive, and what can
// be done for it now.
func (s *Store) assess(e *extent, vanished map[segmentKey]bool) (job mending, margin int) {
	var away, restarting, readOnly shardSet
	inPlace := false
	for shard, l := range e.Locations {
		d := s.drives.Drive(l.Drive)
		if d != nil && d.ReadOnly() {
			readOnly.add(shard)
		}
		switch {
		case l.Missing() || d == nil:
			job.lost.add(shard)
		case !d.Online() && (d.Draining() || d.AwayFor() > RebuildAfter):
			job.lost.add(shard)
		case !d.Online():
			away.add(shard)
			if d.Remote() && d.AwayFor() <= drive.RestartGrace {
				restarting.add(shard)
			}
		case vanished[segmentOf(l)]:
			job.lost.add(shard)
			inPlace = inPlace || takesData(d)
		case d.Draining():
			job.moving.add(shard)
		}
	}
	margin = e.Parity - (job.lost | away).count()
	if margin < 0 { // Drives that take no writes are counted on only as a last resort.
		margin = min(0, margin+readOnly.count())
	}
	switch {
	case margin == 0:
		job.lost |= away &^ restarting
	case margin < 0: // Nothing can be rebuilt, but what is left must not hold up a drain.
		job.lost, inPlace = 0, false
	}
	job.evicted = s.crowding(e, job.shards()) &^ away
	job.moving |= job.evicted
	if job.shards() == 0 || !inPlace && !s.hasSpare(e, job.shards()) {
		return mending{}, margin
	}
	return job, margin
}

// Repair rebuilds the shards that a survey found lost, least protected extents
// first, and moves those of draining drives and crowded nodes. It tells progress
// the size of each extent that it tried, and how that went. The records are its
// only state, so it may be stopped anywhere.
func (s *Store) Repair(pace Pace, h Health, progress func(sizeBytes int64, err error)) error {
	for _, level := range slices.Sorted(maps.Keys(h.margins)) {
		err := s.mendAll(pace, func(e *extent) mending {
			if job, margin := s.assess(e, h.vanished); margin == level {
				return job
			}
			return mending{}
		}, func(m *mending) { progress(m.extent.SizeBytes, m.err) })
		if err != nil {
			return err
		}
	}
	return nil
}
