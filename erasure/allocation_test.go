//go:build !race

// The race detector makes sync.Pool drop items at random.

package erasure

import "testing"

func TestEncodeAllocatesOnlyTheLibrarysMatrix(t *testing.T) {
	for s, limit := range map[Scheme]float64{{1, 0}: 0, {4, 2}: 1, {12, 4}: 2} {
		c, shards := newTestCoder(t, s), randomShards(s, 64<<10)
		if n := testing.AllocsPerRun(20, func() { _ = c.Encode(shards) }); n > limit {
			t.Errorf("%v: %v allocations", s, n)
		}
	}
}
