package erasure

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
)

func newTestCoder(tb testing.TB, s Scheme) *Coder {
	c, err := NewCoder(s)
	if err != nil {
		tb.Fatal(err)
	}
	return c
}

// randomShards fills the parity too, since pooled buffers arrive dirty.
func randomShards(s Scheme, blockBytes int) [][]byte {
	random := rand.NewChaCha8([32]byte{byte(s.Data), byte(s.Parity), byte(blockBytes)})
	shards := make([][]byte, s.Shards())
	for i := range shards {
		shards[i] = make([]byte, blockBytes)
		_, _ = random.Read(shards[i])
	}
	return shards
}

func TestMatrixIsAStoredFormat(t *testing.T) {
	for s, want := range map[Scheme]string{
		{1, 2}:  "[01 01]",
		{2, 1}:  "[0302]",
		{2, 2}:  "[0302 0203]",
		{3, 2}:  "[010101 0f0806]",
		{4, 2}:  "[1b1c1214 1c1b1412]",
		{8, 4}:  "[1a84ba33e710c627 841a33ba10e727c6 ba331a84c627e710 33ba841a27c610e7]",
		{12, 4}: "[afb4968cf5e8c4d81b1c1214 b4af8c96e8f5d8c41c1b1412 968cafb4c4d8f5e812141b1c 8c96b4afd8c4e8f514121c1b]",
	} {
		// The parity of an identity matrix is the coding matrix itself.
		shards := randomShards(s, s.Data)
		for i, shard := range shards[:s.Data] {
			clear(shard)
			shard[i] = 1
		}
		err := newTestCoder(t, s).Encode(shards)
		if got := fmt.Sprintf("%x", shards[s.Data:]); got != want || err != nil {
			t.Errorf("%v: got %s, %v, want %s", s, got, err, want)
		}
	}
}

func TestParityOfOneDataShardIsACopy(t *testing.T) {
	for parity := range MaxShards {
		s := Scheme{1, parity}
		shards, want := randomShards(s, 4099), randomShards(s, 4099)[0]
		if err := newTestCoder(t, s).Encode(shards); err != nil {
			t.Fatal(err)
		}
		for i, shard := range shards {
			if !bytes.Equal(shard, want) {
				t.Errorf("%v: shard %d is no copy", s, i)
			}
		}
	}
}

func TestLostShardsAreRebuiltInPlace(t *testing.T) {
	for _, s := range []Scheme{{1, 0}, {3, 0}, {1, 2}, {2, 1}, {4, 2}, {8, 3}, {12, 4}, {20, 12}} {
		c := newTestCoder(t, s)
		var wg sync.WaitGroup
		for _, blockBytes := range []int{1, 63, 4096, 20_001} {
			wg.Go(func() {
				whole, random := randomShards(s, blockBytes), rand.New(rand.NewPCG(1, uint64(blockBytes)))
				if err := c.Encode(whole); err != nil {
					t.Error(err)
				}
				for range 20 {
					lost := random.Perm(s.Shards())[:random.IntN(s.Parity+1)]
					checkRebuild(t, c.Reconstruct, whole, lost, s.Shards())
					checkRebuild(t, c.ReconstructData, whole, lost, s.Data)
				}
			})
		}
		wg.Wait()
	}
}

// checkRebuild expects the lost shards below rebuiltBelow back, and no others.
func checkRebuild(t *testing.T, rebuild func([][]byte) error, whole [][]byte, lost []int, rebuiltBelow int) {
	shards, buffers := append([][]byte(nil), whole...), make([][]byte, len(whole))
	for _, i := range lost {
		buffers[i] = bytes.Repeat([]byte{0xdb}, len(whole[i]))
		shards[i] = buffers[i][:0]
	}
	if err := rebuild(shards); err != nil {
		t.Error(err)
	}
	for _, i := range lost {
		rebuilt := bytes.Equal(shards[i], whole[i]) && bytes.Equal(buffers[i], whole[i])
		if rebuilt != (i < rebuiltBelow) {
			t.Errorf("lost %v of %d shards: shard %d rebuilt: %v", lost, len(whole), i, rebuilt)
		}
	}
}

func TestLosingMoreThanTheParityIsAnError(t *testing.T) {
	for _, s := range []Scheme{{1, 0}, {1, 2}, {4, 2}} {
		c, shards := newTestCoder(t, s), randomShards(s, 64)
		clear(shards[:s.Parity+1])
		for _, err := range []error{c.Reconstruct(shards), c.ReconstructData(shards)} {
			if !errors.Is(err, errTooFewShards) {
				t.Errorf("%v: %v", s, err)
			}
		}
	}
}

func TestMisshapenShardsAreRefused(t *testing.T) {
	s := Scheme{4, 2}
	c, uneven := newTestCoder(t, s), randomShards(s, 128)
	uneven[5] = uneven[5][:64]
	for _, shards := range [][][]byte{nil, uneven[:5], uneven, make([][]byte, 6)} {
		if c.Encode(shards) == nil || c.Reconstruct(shards) == nil || c.ReconstructData(shards) == nil {
			t.Errorf("%d misshapen shards were accepted", len(shards))
		}
	}
}

func BenchmarkEncode(b *testing.B) {
	for _, s := range []Scheme{{4, 2}, {12, 4}} {
		b.Run(s.String(), func(b *testing.B) {
			c, shards := newTestCoder(b, s), randomShards(s, 256<<10)
			b.SetBytes(int64(s.Data) * 256 << 10)
			b.ReportAllocs()
			for b.Loop() {
				if err := c.Encode(shards); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
