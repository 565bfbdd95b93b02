package stripe

import (
	"errors"
	"slices"
	"sync"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/meta"
)

const (
	// One turn of mending takes this much data, or one extent if that is more.
	mendTurnBytes       = 64 << 20
	mendTurnPackedBytes = 4 << 20
	mendTurnExtents     = 512
	// mendWorkers extents are read at once; mendPackedWorkers if they are small.
	mendWorkers       = 4
	mendPackedWorkers = 16
)

// mending is the job of writing some of an extent's shards anew. Repair,
// draining and compaction are all this one job: write and sync the shards
// elsewhere, then point the record at them. The old ones become garbage.
type mending struct {
	extent *extent
	// lost shards are computed from the others. Moving ones are sound.
	lost, moving shardSet
	// evicted is the moving shards that must leave a drive that would keep them,
	// for toward if that is set.
	evicted shardSet
	toward  *drive.Drive
	// compacting keeps moving shards on their drives.
	compacting bool
	// scrubbed is set if all the extent's damage is known.
	scrubbed bool

	// targets is the drive for each shard that is to be written, and placed is
	// where each is, once it is durable.
	targets []*drive.Drive
	placed  []meta.Location
	err     error
}

func (m *mending) shards() shardSet { return m.lost | m.moving }

// mendAll scans the live extents, and mends those for which choose names shards.
// It tells done, if set, of each one that it tried. Gaps are left for a survey to report.
func (s *Store) mendAll(pace Pace, choose func(*extent) mending, done func(*mending)) error {
	var jobs []*mending
	_, err := CountGaps(s.scan(pace, meta.ExtentLive, meta.ExtentID{}, func(e *extent) {
		if job := choose(e); job.shards() != 0 {
			job.extent = e.keep()
			jobs = append(jobs, &job)
		}
	}, func(meta.ExtentID) error {
		page := jobs
		jobs = nil
		return inTurns(pace, page, func(turn []*mending) error {
			err := s.mend(turn)
			for _, job := range turn {
				if err == nil && done != nil {
					done(job)
				}
			}
			return err
		})
	}))
	return err
}

// inTurns cuts jobs into pieces of bounded size, and paces the work on them.
func inTurns(pace Pace, jobs []*mending, work func([]*mending) error) error {
	for len(jobs) > 0 {
		n := 0
		for cost := int64(0); n < min(len(jobs), mendTurnExtents) && cost < mendTurnBytes; n++ {
			switch e := jobs[n].extent; {
			case e.NoDrives:
			case e.packed():
				cost += e.SizeBytes * (mendTurnBytes / mendTurnPackedBytes)
			default:
				cost += e.SizeBytes
			}
		}
		if err := pace(func() error { return work(jobs[:n]) }); err != nil {
			return err
		}
		jobs = jobs[n:]
	}
	return nil
}

// mend does one turn's jobs with one commit. A job's own failure is in its err.
func (s *Store) mend(jobs []*mending) error {
	if len(jobs) == 0 {
		return nil
	}
	session, err := s.currentSession()
	if err != nil {
		return err
	}
	var packed, striped []*mending
	for _, m := range jobs {
		switch {
		case !s.chooseTargets(m):
		case m.extent.packed():
			packed = append(packed, m)
		default:
			striped = append(striped, m)
		}
	}
	sinks := make([][]*sink, len(striped)+1)
	defer func() {
		for _, k := range slices.Concat(sinks...) {
			k.shard.Release()
		}
	}()
	inParallel(len(striped), mendWorkers, func(i int) { sinks[i] = s.rewriteStriped(striped[i]) })
	sinks[len(striped)] = s.rewritePacked(packed)
	syncSinks(slices.Concat(sinks...))
	return meta.Update(s.meta, func(tx *meta.Txn) error {
		tx.Frees()
		session.stage(tx)
		for _, m := range jobs {
			if err := s.stageMove(tx, m); err != nil {
				return err
			}
		}
		return nil
	})
}

func inParallel(n, workers int, work func(i int)) {
	slots := make(chan struct{}, workers)
	var running sync.WaitGroup
	for i := range n {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			work(i)
		})
	}
	running.Wait()
}

// replacesInPlace reports whether the job frees as much as it takes, and so may
// use a full drive's headroom.
func (m *mending) replacesInPlace() bool { return m.compacting || m.scrubbed }

// mended counts the shards that were written anew.
func (m *mending) mended() (n int) {
	for _, l := range m.placed {
		if !l.Missing() {
			n++
		}
	}
	return n
}

// errNoTarget means that every drive that could take a shard has one already.
var errNoTarget = errors.New("no drive is free to take the shard")

// chooseTargets gives each shard a drive that holds no other shard of the
// extent: its own if that will do. It reports whether any shard got one.
func (s *Store) chooseTargets(m *mending) (found bool) {
	e := m.extent
	m.targets, m.placed = make([]*drive.Drive, e.Shards()), make([]meta.Location, e.Shards())
	homes := s.homes(e)
	for shard := range e.Shards() {
		if !m.shards().has(shard) {
			continue
		}
		if d := s.target(m, homes, shard); d != nil {
			m.targets[shard], homes[shard], found = d, d, true
		} else {
			m.err = errNoTarget
		}
	}
	return found
}

// target returns the drive for a shard, or nil.
func (s *Store) target(m *mending, homes []*drive.Drive, shard int) *drive.Drive {
	own := s.driveOf(m.extent, shard)
	if own != nil && !m.evicted.has(shard) && (m.compacting || takesData(own) || m.scrubbed && !own.Draining()) {
		return own
	}
	spares := s.spares(m.extent, homes, shard)
	if m.toward != nil {
		spares = slices.DeleteFunc(spares, func(d *drive.Drive) bool { return d != m.toward })
	}
	if len(spares) == 0 || m.compacting {
		return nil
	}
	return s.pickSpare(spares, m.extent.Pool)
}

// pickSpare returns a spare in the pool. If there is none, any will do:
// protection comes before placement.
func (s *Store) pickSpare(spares []*drive.Drive, pool string) *drive.Drive {
	members, _ := s.drives.Pool(pool)
	if inside := slices.DeleteFunc(slices.Clone(spares), func(d *drive.Drive) bool { return !slices.Contains(members, d) }); len(inside) > 0 {
		spares = inside
	}
	if s.cluster != nil {
		if order := byRoom(spares); len(order) > 0 {
			return order[0]
		}
	}
	return spares[s.turn.Add(1)%uint64(len(spares))]
}

func takesData(d *drive.Drive) bool { return d.Online() && !d.Full() && !d.Draining() }

// stageMove points the record at the new shards, unless the extent has been
// freed or moved meanwhile.
func (s *Store) stageMove(tx *meta.Txn, m *mending) error {
	if m.mended() == 0 {
		return nil
	}
	key := m.extent.id.Key(meta.ExtentLive)
	record, err := tx.Get(key[:])
	if errors.Is(err, meta.ErrNotFound) {
		s.garbageBytes.Add(m.extent.storedBytes())
		return nil
	}
	if err != nil {
		return err
	}
	now, err := decodeExtent(m.extent.id, record)
	if err != nil || !slices.Equal(now.Locations, m.extent.Locations) {
		return err
	}
	for shard, l := range m.placed {
		if !l.Missing() {
			if s.driveOf(now, shard) != nil {
				s.garbageBytes.Add(now.ShardBytes())
			}
			now.Locations[shard] = l
		}
	}
	tx.Put(key[:], now.Append(nil))
	return nil
}
