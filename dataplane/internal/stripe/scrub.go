package stripe

import (
	"bytes"
	"errors"
	"slices"
	"sync"

	"github.com/penstock/penstock/meta"
)

// Finding is what reading all of an extent's blocks showed.
type Finding struct {
	ID meta.ExtentID
	// SizeBytes is the extent's payload.
	SizeBytes int64
	// Absent shards are on no drive in service. Damaged ones are, but have a
	// block that cannot be read or fails its sum. Mended ones were written anew.
	Absent, Damaged, Mended int
	// Lost is set if some stripe has fewer than k good blocks, and no cloud pool
	// has the bytes.
	Lost bool
	// AwaitsDrives is set with Lost if drives that are away could still make up for it.
	AwaitsDrives bool
}

// ScrubOptions adjusts a Scrub. The functions may be nil.
type ScrubOptions struct {
	// After resumes from a checkpoint.
	After meta.ExtentID
	// Mend writes damaged shards anew.
	Mend bool
	// Report hears of every extent, sound or not.
	Report func(Finding)
	// Checkpoint is told now and then that everything up to an ID is done.
	Checkpoint func(meta.ExtentID) error
}

// Scrub reads every block of every live extent from its device, parity too.
// It does not read cloud pools, which charge for that or have archived the bytes.
// It ends with Gaps if it has had to pass over some of the extents' records.
func (s *Store) Scrub(pace Pace, opts ScrubOptions) error {
	var jobs []*mending
	return s.scan(pace, meta.ExtentLive, opts.After, func(e *extent) {
		jobs = append(jobs, &mending{extent: e.keep(), scrubbed: true})
	}, func(meta.ExtentID) error {
		page := jobs
		jobs = nil
		return inTurns(pace, page, func(turn []*mending) error {
			if err := s.scrub(turn, opts); err != nil || opts.Checkpoint == nil {
				return err
			}
			return opts.Checkpoint(turn[len(turn)-1].extent.id)
		})
	})
}

func (s *Store) scrub(jobs []*mending, opts ScrubOptions) error {
	findings, errs := make([]Finding, len(jobs)), make([]error, len(jobs))
	workers := mendPackedWorkers
	if slices.ContainsFunc(jobs, func(m *mending) bool { return !m.extent.packed() }) {
		workers = mendWorkers
	}
	inParallel(len(jobs), workers, func(i int) { findings[i], errs[i] = s.inspect(jobs[i]) })
	if err := errors.Join(errs...); err != nil {
		return err
	}
	if opts.Mend {
		if err := s.mend(slices.DeleteFunc(slices.Clone(jobs), func(m *mending) bool { return m.lost == 0 })); err != nil {
			return err
		}
	}
	for i, finding := range findings {
		finding.Lost = finding.Lost && !jobs[i].extent.Cloud.Present()
		if finding.Mended = jobs[i].mended(); opts.Report != nil {
			opts.Report(finding)
		}
	}
	return nil
}

// inspect reads an extent, and marks as lost the shards with damage that can be
// mended. An extent that was moved or freed meanwhile only looks damaged, so its
// record is read again before that is believed.
func (s *Store) inspect(m *mending) (Finding, error) {
	hanging := m.lost
	for m.lost = 0; ; hanging = 0 {
		finding, mendable, err := s.readThrough(m.extent, hanging)
		if err != nil || finding.Damaged == 0 && !finding.Lost {
			return finding, err
		}
		now, err := s.load(m.extent.id, meta.ExtentLive)
		switch {
		case errors.Is(err, ErrGone):
			return Finding{ID: finding.ID, SizeBytes: finding.SizeBytes}, nil
		case err != nil:
			return finding, err
		case bytes.Equal(now.record, m.extent.record):
			m.lost = mendable
			return finding, nil
		}
		m.extent = now
	}
}

// ErrStarved ends a scrub that could not read for what the process lacks. It says nothing against the data.
var ErrStarved = errors.New("blocks could not be read for want of file descriptors or memory; raise the process's limits")

// readThrough takes the hanging shards for damaged, without reading them. The
// mendable shards are those that are damaged in a stripe which is not lost.
func (s *Store) readThrough(e *extent, hanging shardSet) (finding Finding, mendable shardSet, err error) {
	finding = Finding{ID: e.id, SizeBytes: e.SizeBytes}
	if e.NoDrives {
		return finding, 0, nil
	}
	var absent, damaged shardSet
	certain := false
	for stripe := range e.Stripes() {
		f, err := s.fetchWhole(e, stripe)
		if err != nil {
			return finding, 0, err
		}
		f.fromDevice, f.checking = true, true
		missed := f.readAll(e.allShards() &^ hanging)
		f.release()
		if f.starved != 0 {
			return finding, 0, ErrStarved
		}
		damaged, absent = damaged|f.damaged|hanging, absent|missed&^f.damaged
		if missed.count() <= e.Parity {
			mendable |= f.damaged | hanging
			continue
		}
		finding.Lost = true
		certain = certain || f.gone().count() > e.Parity
	}
	for shard := range e.Locations {
		if d := s.sourceOf(e, shard); d != nil && d.ReadOnly() { // It was read, but is to be rebuilt.
			absent.add(shard)
		}
	}
	finding.Damaged, finding.Absent, finding.AwaitsDrives = damaged.count(), absent.count(), finding.Lost && !certain
	return finding, mendable, nil
}

// maxSuspects bounds the queue. Damage beyond it waits for a read or a scrub.
const maxSuspects = 4096

// suspects is the extents in which reads have met damage, each with its shards
// that hang.
type suspects struct {
	mu  sync.Mutex
	ids map[meta.ExtentID]shardSet
}

func (q *suspects) add(id meta.ExtentID, hanging shardSet) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.ids == nil {
		q.ids = map[meta.ExtentID]shardSet{}
	}
	if len(q.ids) < maxSuspects {
		q.ids[id] |= hanging
	}
}

func (q *suspects) take() map[meta.ExtentID]shardSet {
	q.mu.Lock()
	defer q.mu.Unlock()
	ids := q.ids
	q.ids = nil
	return ids
}

// MendSuspects scrubs the extents in which reads have met damage. Those that an
// error or an absent drive keeps it from mending wait for the next call.
func (s *Store) MendSuspects(pace Pace, report func(Finding)) (failure error) {
	var jobs []*mending
	taken := s.suspects.take()
	for id, hanging := range taken {
		switch e, err := s.load(id, meta.ExtentLive); {
		case errors.Is(err, ErrGone):
		case err != nil:
			if failure = err; !errors.Is(err, meta.ErrCorrupt) {
				s.suspects.add(id, hanging)
			}
		case s.awaitsDrive(e, hanging):
			s.suspects.add(id, hanging)
		case hanging.count() <= e.Parity:
			jobs = append(jobs, &mending{extent: e, scrubbed: true, lost: hanging})
		}
	}
	done := 0
	err := inTurns(pace, jobs, func(turn []*mending) error {
		err := s.scrub(turn, ScrubOptions{Mend: true, Report: report})
		if err == nil {
			done += len(turn)
		}
		return err
	})
	for i, m := range jobs {
		if hanging := taken[m.extent.id]; i >= done || m.mended() == 0 && s.awaitsDrive(m.extent, hanging) {
			s.suspects.add(m.extent.id, hanging)
		}
	}
	return errors.Join(failure, err)
}

// awaitsDrive reports whether one of the shards is on a member that is away.
func (s *Store) awaitsDrive(e *extent, shards shardSet) bool {
	for shard, l := range e.Locations {
		if d := s.drives.Drive(l.Drive); shards.has(shard) && d != nil && !d.Online() {
			return true
		}
	}
	return false
}
