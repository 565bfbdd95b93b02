package checksum

import (
	"bytes"
	"testing"
)

func TestBlockSumIsAStoredFormat(t *testing.T) {
	if got := Block([16]byte{}, 0, 0, nil); got != 0xea3b488030ead6d1 {
		t.Errorf("empty block: %#x", got)
	}
	extent := [16]byte([]byte("0123456789abcdef"))
	if got := Block(extent, 3, 70_000, bytes.Repeat([]byte("penstock"), 8)); got != 0xc69424c5335a3fa8 {
		t.Errorf("full block: %#x", got)
	}
}

func TestBlockSumDependsOnIdentityAndPosition(t *testing.T) {
	p, sums := randomBytes(10, 4096), map[uint64]bool{}
	for i := range 16 * 8 * 8 {
		var extent [16]byte
		extent[i%16] = 1
		sums[Block(extent, i/16%8, i/128, p)] = true
	}
	if len(sums) != 16*8*8 {
		t.Errorf("only %d distinct sums", len(sums))
	}
}
