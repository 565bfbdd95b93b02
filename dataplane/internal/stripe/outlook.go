package stripe

import (
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
)

// Outlook is what a write with the node's scheme would meet on the drives as they are now.
type Outlook struct {
	// Refusal is ErrFull, ErrUnavailable or nil.
	Refusal error
	// Survives and SurvivesNodes are how many drives or whole nodes the write could lose,
	// if it were placed as badly as the rules allow. They are erasure.MaxShards after a Refusal.
	Survives, SurvivesNodes int
}

// Outlooks returns that of a body which is kept as whole copies, and that of one which is cut into stripes.
func (s *Store) Outlooks() (small, large Outlook) {
	return s.outlook(erasure.Scheme{Data: 1, Parity: s.scheme.Parity}), s.outlook(s.scheme)
}

func (s *Store) outlook(scheme erasure.Scheme) Outlook {
	shardsOn, placed, full := map[uuid.UUID]int{}, 0, false
	for _, d := range s.drives.Drives() {
		full = full || d.Online() && !d.Draining() && d.Full()
		if takesData(d) && shardsOn[d.Node()] < s.perNode(scheme) {
			shardsOn[d.Node()]++
			placed++
		}
	}
	switch {
	case full && placed < scheme.Shards():
		return Outlook{ErrFull, erasure.MaxShards, erasure.MaxShards}
	case placed < scheme.Data+min(scheme.Parity, 1):
		return Outlook{ErrUnavailable, erasure.MaxShards, erasure.MaxShards}
	}
	o := Outlook{Survives: min(placed, scheme.Shards()) - scheme.Data}
	margin := o.Survives
	for _, shards := range slices.Backward(slices.Sorted(maps.Values(shardsOn))) {
		if margin -= shards; margin >= 0 {
			o.SurvivesNodes++
		}
	}
	return o
}
