package erasure

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestStripesCoverThePayloadWithTheLeastPadding(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		g := Geometry{Scheme: Scheme{1 + random.IntN(12), 2}, AlignBytes: 1 << random.IntN(6)}
		g.BlockBytes = g.AlignBytes * (1 + random.IntN(4))
		g.SizeBytes = random.Int64N(int64(4 * g.Data * g.BlockBytes))
		if err := g.Validate(); err != nil {
			t.Fatal(err)
		}
		var payloadBytes, shardBytes int64
		for stripe := range g.Stripes() {
			data, block := g.DataBytes(stripe), g.BlockLen(stripe)
			snug := block%g.AlignBytes == 0 && data <= block*g.Data && data > (block-g.AlignBytes)*g.Data
			full := data == g.Data*g.BlockBytes
			if !snug || data == 0 || (!full && stripe != g.Stripes()-1) {
				t.Fatalf("%#v: stripe %d holds %d bytes in blocks of %d", g, stripe, data, block)
			}
			payloadBytes += int64(data)
			shardBytes += int64(block)
		}
		if payloadBytes != g.SizeBytes || shardBytes != g.ShardBytes() || g.BlockLen(-1)+g.BlockLen(g.Stripes()) != 0 {
			t.Fatalf("%#v: stripes hold %d bytes in shards of %d", g, payloadBytes, shardBytes)
		}
	}
}

func TestTheLargestObjectHasExactGeometry(t *testing.T) {
	g := Geometry{Scheme{4, 2}, 5<<40 + 1, 1 << 20, 4096}
	if g.Stripes() != 5<<18+1 || g.ShardBytes() != 5<<38+4096 {
		t.Errorf("%d stripes in shards of %d bytes", g.Stripes(), g.ShardBytes())
	}
}

func TestImpossibleGeometriesAreRefused(t *testing.T) {
	s := Scheme{4, 2}
	for _, g := range []Geometry{
		{Scheme{}, 1, 4096, 512}, {s, -1, 4096, 512}, {s, math.MaxInt64, 4096, 512},
		{s, 1, 0, 512}, {s, 1, math.MaxInt, 1}, {s, 1, 4096, 0}, {s, 1, 4096, 1000},
	} {
		if g.Validate() == nil {
			t.Errorf("%#v is valid", g)
		}
	}
}
