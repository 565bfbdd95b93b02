package stripe

import (
	"slices"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/meta"
)

// balanceTolerance is how far two drives' fills may differ, as a share of the
// cluster's fill. A fill is the bytes of live shards over the capacity.
const balanceTolerance = 0.1

// burden is what a drive stores, counting the moves that are planned.
type burden struct{ storedBytes, totalBytes float64 }

func (l *burden) fillWith(moreBytes float64) float64 {
	return (l.storedBytes + moreBytes) / l.totalBytes
}

// balance is one pass of Rebalance.
type balance struct {
	store *Store
	loads map[*drive.Drive]*burden
	mean  float64
}

// Rebalance makes one pass over the extents. It spreads those that break the
// node rule, and moves shards from fuller drives to emptier ones, within their
// pools. Call it until it moves nothing: then the drives' fills differ by at most
// a tenth of the mean, as far as the node rule and the sizes of shards allow.
// It does nothing on a single node, or while a member is away.
func (s *Store) Rebalance(pace Pace) (movedBytes int64, err error) {
	if s.cluster == nil || len(s.drives.Online()) < len(s.drives.Drives()) {
		return 0, nil
	}
	b, err := s.weigh(pace)
	if err != nil {
		return 0, err
	}
	err = s.mendAll(pace, b.choose, func(m *mending) { movedBytes += int64(m.mended()) * m.extent.ShardBytes() })
	return movedBytes, err
}

func (s *Store) weigh(pace Pace) (*balance, error) {
	b := &balance{store: s, loads: map[*drive.Drive]*burden{}}
	var all burden
	for _, d := range s.drives.Drives() {
		if total, _ := d.Space(); total > 0 && !d.Draining() {
			b.loads[d] = &burden{totalBytes: float64(total)}
			all.totalBytes += float64(total)
		}
	}
	err := s.scan(pace, meta.ExtentLive, meta.ExtentID{}, func(e *extent) {
		for shard := range e.Locations {
			if l := b.loads[s.driveOf(e, shard)]; l != nil {
				l.storedBytes += float64(e.ShardBytes())
				all.storedBytes += float64(e.ShardBytes())
			}
		}
	}, nil)
	b.mean = all.storedBytes / max(1, all.totalBytes)
	return b, err
}

// choose leaves extents that lack shards to Repair.
func (b *balance) choose(e *extent) mending {
	s := b.store
	if s.lacksShards(e) {
		return mending{}
	}
	if excess := s.crowding(e, 0); excess != 0 && s.hasSpare(e, excess) {
		return mending{moving: excess, evicted: excess}
	}
	homes, sizeBytes := s.homes(e), float64(e.ShardBytes())
	var job mending
	var source *burden
	widest := balanceTolerance * b.mean
	for shard, home := range homes {
		from := b.loads[home]
		if from == nil || from.fillWith(0) <= b.mean {
			continue
		}
		pool, _ := s.drives.Pool(e.Pool)
		for _, d := range s.spares(e, homes, shard) {
			// A move that overshoots would be undone by the next pass.
			to := b.loads[d]
			if to == nil || to.fillWith(sizeBytes) > from.fillWith(-sizeBytes) {
				continue
			}
			if gap := from.fillWith(0) - to.fillWith(0); gap > widest && (e.Pool == "" || slices.Contains(pool, d)) {
				job, source, widest = mending{moving: 1 << shard, evicted: 1 << shard, toward: d}, from, gap
			}
		}
	}
	if source != nil {
		source.storedBytes -= sizeBytes
		b.loads[job.toward].storedBytes += sizeBytes
	}
	return job
}
