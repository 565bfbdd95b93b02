package erasure

import "fmt"

// These limits keep the arithmetic on a damaged record from overflowing.
const (
	maxBlockBytes  = 1 << 30
	maxExtentBytes = 1 << 50
)

// Geometry says where the bytes of one extent lie. The extent is cut into
// stripes of one block per shard. A stripe's payload lies contiguously over its
// data blocks, followed by zeros. Only the last stripe may have short blocks,
// so stripe i starts i*BlockBytes into every shard.
//
// The other methods need a geometry that passes Validate.
type Geometry struct {
	Scheme
	// SizeBytes is the length of the payload.
	SizeBytes int64
	// BlockBytes is the length of a block in a full stripe. AlignBytes divides
	// the length of every block.
	BlockBytes, AlignBytes int
}

// Validate reports why the geometry cannot be used, or nil.
func (g Geometry) Validate() error {
	if err := g.Scheme.Validate(); err != nil {
		return err
	}
	switch {
	case g.SizeBytes < 0 || g.SizeBytes > maxExtentBytes:
		return fmt.Errorf("erasure geometry: size of %d bytes is outside 0 to %d", g.SizeBytes, maxExtentBytes)
	case g.BlockBytes < 1 || g.BlockBytes > maxBlockBytes:
		return fmt.Errorf("erasure geometry: block of %d bytes is outside 1 to %d", g.BlockBytes, maxBlockBytes)
	case g.AlignBytes < 1 || g.BlockBytes%g.AlignBytes != 0:
		return fmt.Errorf("erasure geometry: alignment of %d bytes does not divide the block of %d", g.AlignBytes, g.BlockBytes)
	}
	return nil
}

// Stripes returns the number of stripes. An empty extent has none.
func (g Geometry) Stripes() int { return int(divideUp(g.SizeBytes, g.stripeBytes())) }

// DataBytes returns the payload in a stripe, or 0 if there is no such stripe.
func (g Geometry) DataBytes(stripe int) int {
	if stripe < 0 || stripe >= g.Stripes() {
		return 0
	}
	return int(min(g.SizeBytes-int64(stripe)*g.stripeBytes(), g.stripeBytes()))
}

// BlockLen returns the length of each block of a stripe, padding included, or 0
// if there is no such stripe.
func (g Geometry) BlockLen(stripe int) int {
	return int(divideUp(int64(g.DataBytes(stripe)), int64(g.Data)*int64(g.AlignBytes))) * g.AlignBytes
}

// ShardBytes returns the length of each shard: its blocks of all stripes.
func (g Geometry) ShardBytes() int64 {
	if g.SizeBytes == 0 {
		return 0
	}
	last := g.Stripes() - 1
	return int64(last)*int64(g.BlockBytes) + int64(g.BlockLen(last))
}

func (g Geometry) stripeBytes() int64 { return int64(g.Data) * int64(g.BlockBytes) }

func divideUp(n, unit int64) int64 { return (n + unit - 1) / unit }
