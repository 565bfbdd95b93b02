// Package checksum holds every hash that Penstock takes of a payload: the sum
// that guards a stored block, the MD5 behind an ETag, and the algorithms of
// S3's x-amz-checksum headers.
//
// MD5 is the dearest of them, and one stream of it cannot be vectorized. An
// Engine therefore hashes concurrent streams side by side, one per SIMD lane.
package checksum

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

// Block returns the sum of one stored block. It depends on where the block
// belongs, so a stale or misdirected block fails like a damaged one.
//
// The sum is a stored format: the XXH64 of p, seeded with the XXH64 of the
// extent followed by shard and stripe as 64-bit little-endian numbers.
func Block(extent [16]byte, shard, stripe int, p []byte) uint64 {
	var place [32]byte
	copy(place[:], extent[:])
	binary.LittleEndian.PutUint64(place[16:], uint64(shard))
	binary.LittleEndian.PutUint64(place[24:], uint64(stripe))

	var h xxhash.Digest
	h.ResetWithSeed(xxhash.Sum64(place[:]))
	_, _ = h.Write(p) // A hash never fails.
	return h.Sum64()
}
