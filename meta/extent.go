package meta

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
)

// ExtentID names an extent for ever: eight bytes that are new at each start of
// a node and grow with time, then a counter.
type ExtentID [16]byte

// ExtentRef is how an object names a run of its bytes.
type ExtentRef struct {
	ID        ExtentID
	SizeBytes int64
}

// Location is where a shard starts. The zero value is a shard that is missing.
type Location struct {
	Drive   uuid.UUID
	Segment uint64
	Offset  int64
}

// Missing reports whether the shard was never written or is known to be lost.
func (l Location) Missing() bool { return l.Segment == 0 }

// Extent says how and where a run of bytes is stored. Objects refer to it by
// ID alone, so that repair and compaction rewrite this record and no other.
//
// With one data shard, every shard is a whole copy and the copies share their
// sums. Packed small objects are that case, with an alignment of one byte.
//
// The record is, in uvarints unless a size is given:
//
//	version (1 byte), references, size, k, m, block size, alignment
//	k+m times: segment (8 bytes; 0 if missing, with nothing after it),
//	           drive UUID (16 bytes), offset
//	per stripe, per shard (one shard when k is 1): block sum (8 bytes)
//	if encrypted, per data block that has payload: GCM tag (16 bytes)
//
// That is version 1. An extent with any of the fields from Pool on takes version
// 2, which has them after the alignment; see appendPlacement.
type Extent struct {
	References int64
	erasure.Geometry
	Locations []Location
	// Sums holds the block sums as they are stored. After Decode it points
	// into the record.
	Sums []byte
	// Tags is empty unless the extent is encrypted, and is held like Sums.
	Tags []byte

	// Pool is the pool of drives that the shards belong in; "" is all.
	Pool string
	// OwnScheme is set if the scheme was asked for, and was not the node's.
	OwnScheme bool
	// NoDrives is set if only Cloud has the bytes. Then there are no Locations
	// and no Sums.
	NoDrives bool
	Cloud    CloudCopy
	Origin   CipherOrigin
}

// TagBytes is the size of an encrypted block's tag.
const TagBytes = 16

const (
	extentVersion       = 1
	placedExtentVersion = 2
	sumBytes            = 8
	maxBlockBytes       = 1 << 30
	maxShards           = 256
)

// SumShard returns the shard whose identity seeds the sums of the given one.
func (e *Extent) SumShard(shard int) int {
	if e.Data == 1 {
		return 0
	}
	return shard
}

// SumsPerStripe is the number of block sums that each stripe has.
func (e *Extent) SumsPerStripe() int { return e.SumShard(e.Shards()-1) + 1 }

// Sum returns the stored sum of one block.
func (e *Extent) Sum(shard, stripe int) uint64 {
	return binary.BigEndian.Uint64(e.Sums[(stripe*e.SumsPerStripe()+e.SumShard(shard))*sumBytes:])
}

// AddSum appends the sum of the next block, in the record's order.
func (e *Extent) AddSum(sum uint64) { e.Sums = binary.BigEndian.AppendUint64(e.Sums, sum) }

// Append appends the record to dst.
func (e *Extent) Append(dst []byte) []byte {
	version := byte(extentVersion)
	if e.Pool != "" || e.placementFlags() != 0 {
		version = placedExtentVersion
	}
	dst = append(dst, version)
	for _, v := range [...]int64{e.References, e.SizeBytes, int64(e.Data), int64(e.Parity), int64(e.BlockBytes), int64(e.AlignBytes)} {
		dst = appendInt(dst, v)
	}
	if version == placedExtentVersion {
		dst = e.appendPlacement(dst)
	}
	for _, l := range e.Locations {
		dst = binary.BigEndian.AppendUint64(dst, l.Segment)
		if !l.Missing() {
			dst = appendInt(append(dst, l.Drive[:]...), l.Offset)
		}
	}
	return append(append(dst, e.Sums...), e.Tags...)
}

// Decode reads a record into e, reusing its Locations.
func (e *Extent) Decode(record []byte) error {
	d := decoder{rest: record}
	version := d.byte()
	if version != extentVersion && version != placedExtentVersion {
		return fmt.Errorf("%w: extent of version %d", ErrCorrupt, version)
	}
	e.References, e.SizeBytes = d.int64(), d.int64()
	e.Data, e.Parity = d.int(maxShards), d.int(maxShards)
	e.BlockBytes, e.AlignBytes = d.int(maxBlockBytes), d.int(maxBlockBytes)
	if e.Validate() != nil || e.SizeBytes == 0 || e.SizeBytes/int64(e.Data*e.BlockBytes) > int64(len(record)) {
		return fmt.Errorf("%w: extent geometry", ErrCorrupt)
	}
	e.Pool, e.OwnScheme, e.NoDrives, e.Cloud, e.Origin = "", false, false, CloudCopy{}, CipherOrigin{}
	if version == placedExtentVersion && !e.decodePlacement(&d) {
		return fmt.Errorf("%w: extent placement", ErrCorrupt)
	}
	if e.Locations, e.Sums, e.Tags = e.Locations[:0], nil, nil; !e.NoDrives {
		e.decodeShards(&d)
	}
	if len(d.rest) > 0 || e.Origin.Present() {
		g := e.CipherGeometry()
		last := g.Stripes() - 1
		e.Tags = d.take((last*g.Data + (g.DataBytes(last)-1)/g.BlockLen(last) + 1) * TagBytes)
	}
	if e.Tags != nil && e.Cloud.Present() && !e.Origin.Present() {
		d.fail()
	}
	return d.finish("extent")
}

func (e *Extent) decodeShards(d *decoder) {
	e.Locations = slices.Grow(e.Locations, e.Shards())
	for range e.Shards() {
		l := Location{Segment: d.fixed64()}
		if !l.Missing() {
			l.Drive, l.Offset = d.id(), d.int64()
		}
		e.Locations = append(e.Locations, l)
	}
	e.Sums = d.take(e.Stripes() * e.SumsPerStripe() * sumBytes)
}

// ExtentState is the table that an extent's record is in.
type ExtentState byte

const (
	// ExtentLive holds extents that something refers to.
	ExtentLive ExtentState = 'l'
	// ExtentFreed holds extents whose space is waiting to be given back.
	ExtentFreed ExtentState = 'f'
)

const extentTable = 'x'

// ExtentKey is the key of an extent's record: 'x', the state, the ID.
type ExtentKey [2 + len(ExtentID{})]byte

// Key returns the key of the extent's record in the given state.
func (id ExtentID) Key(state ExtentState) ExtentKey {
	key := ExtentKey{extentTable, byte(state)}
	copy(key[2:], id[:])
	return key
}

// ParseExtentKey is the inverse of ExtentID.Key.
func ParseExtentKey(key []byte) (ExtentID, ExtentState, error) {
	if len(key) != len(ExtentKey{}) || key[0] != extentTable {
		return ExtentID{}, 0, fmt.Errorf("%w: extent key %x", ErrCorrupt, key)
	}
	return ExtentID(key[2:]), ExtentState(key[1]), nil
}

// Range returns the bounds of the state's table.
func (s ExtentState) Range() (lower, upper []byte) {
	return []byte{extentTable, byte(s)}, []byte{extentTable, byte(s) + 1}
}
