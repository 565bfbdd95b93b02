package stripe

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// perNode is the node rule: the most shards of an extent that one node may hold.
func (s *Store) perNode(scheme erasure.Scheme) int {
	switch {
	case s.cluster == nil:
		return math.MaxInt
	case scheme.Data == 1:
		return 1
	}
	return max(1, scheme.Parity)
}

// onNode counts the drives, which may be nil, that are on a node.
func onNode(drives []*drive.Drive, node uuid.UUID) (n int) {
	for _, d := range drives {
		if d != nil && d.Node() == node {
			n++
		}
	}
	return n
}

// byRoom returns the drives in service in a random order that favours room. The
// weight is the free bytes times their share of the drive, so that an empty
// drive catches up with the others instead of filling in step with them.
func byRoom(drives []*drive.Drive) []*drive.Drive {
	type lot struct {
		drive *drive.Drive
		rank  float64
	}
	lots := make([]lot, 0, 16)
	for _, d := range drives {
		if total, free := d.Space(); d.Online() {
			lots = append(lots, lot{d, rand.ExpFloat64() * float64(total+1) / (float64(free+1) * float64(free+1))})
		}
	}
	slices.SortFunc(lots, func(a, b lot) int { return cmp.Compare(a.rank, b.rank) })
	order := make([]*drive.Drive, len(lots))
	for i := range lots {
		order[i] = lots[i].drive
	}
	return order
}

// usable counts the drives that one extent could use, of those that pass.
func (s *Store) usable(drives []*drive.Drive, scheme erasure.Scheme, pass func(*drive.Drive) bool) (n int) {
	taken := map[uuid.UUID]int{}
	for _, d := range drives {
		if pass(d) && taken[d.Node()] < s.perNode(scheme) {
			taken[d.Node()]++
			n++
		}
	}
	return n
}

func isOn(d *drive.Drive) func(meta.Location) bool {
	return func(l meta.Location) bool { return l.Drive == d.ID() }
}

// homes returns the member that each shard is on, in service or not, or nil.
func (s *Store) homes(e *extent) []*drive.Drive {
	homes := make([]*drive.Drive, len(e.Locations))
	for shard, l := range e.Locations {
		if !l.Missing() {
			homes[shard] = s.drives.Drive(l.Drive)
		}
	}
	return homes
}

// spares returns the drives that could take a shard from its home: they take
// data, hold no shard of the extent, and keep the node rule.
func (s *Store) spares(e *extent, homes []*drive.Drive, shard int) (spares []*drive.Drive) {
	for _, d := range s.drives.Drives() {
		if !takesData(d) || slices.Contains(homes, d) || slices.ContainsFunc(e.Locations, isOn(d)) {
			continue
		}
		if onNode(homes, d.Node())-onNode(homes[shard:shard+1], d.Node()) < s.perNode(e.Scheme) {
			spares = append(spares, d)
		}
	}
	return spares
}

// hasSpare reports whether any of the shards has somewhere else to go.
func (s *Store) hasSpare(e *extent, shards shardSet) bool {
	homes := s.homes(e)
	for shard := range homes {
		if shards.has(shard) && len(s.spares(e, homes, shard)) > 0 {
			return true
		}
	}
	return false
}

// crowding returns the shards that must leave their nodes for the node rule to
// hold. Those that are leaving anyway are not counted.
func (s *Store) crowding(e *extent, leaving shardSet) (excess shardSet) {
	if s.cluster == nil {
		return 0
	}
	homes := s.homes(e)
	for shard, d := range homes {
		if leaving.has(shard) {
			homes[shard] = nil
		} else if d != nil && onNode(homes[:shard], d.Node()) >= s.perNode(e.Scheme) {
			excess.add(shard)
		}
	}
	return excess
}

// nodesToSpare returns how many nodes an extent could lose, the worst ones first,
// if it could lose margin more shards.
func (s *Store) nodesToSpare(e *extent, margin int) (nodes int) {
	if margin < 0 {
		return -1
	}
	byNode := map[uuid.UUID]int{}
	for shard := range e.Locations {
		if d := s.driveOf(e, shard); d != nil {
			byNode[d.Node()]++
		}
	}
	counts := make([]int, 0, erasure.MaxShards)
	for _, n := range byNode {
		counts = append(counts, n)
	}
	slices.Sort(counts)
	for _, n := range slices.Backward(counts) {
		if margin -= n; margin < 0 {
			break
		}
		nodes++
	}
	return nodes
}
