package meta

import (
	"encoding/binary"
	"fmt"

	"github.com/penstock/penstock/erasure"
)

// CloudObject names an object in a cloud pool, by the extent that it was
// uploaded for. Later extents with the same bytes may hold it too.
type CloudObject struct {
	Pool string
	ID   ExtentID
}

// CloudCopy is an extent's bytes in a cloud pool. The zero value is none.
type CloudCopy struct {
	CloudObject
	BlockBytes int
	// Sums has a sum for each BlockBytes, and is held like Extent.Sums.
	Sums []byte
}

// Present reports whether there is such a copy.
func (c *CloudCopy) Present() bool { return c.Pool != "" }

// Sum returns the stored sum of one block.
func (c *CloudCopy) Sum(block int) uint64 { return binary.BigEndian.Uint64(c.Sums[block*sumBytes:]) }

// AddSum appends the sum of the next block.
func (c *CloudCopy) AddSum(sum uint64) { c.Sums = binary.BigEndian.AppendUint64(c.Sums, sum) }

// CipherOrigin is the extent that a moved one's bytes were encrypted as: its ID
// gives the key, and its geometry the blocks that the tags belong to.
type CipherOrigin struct {
	ID                           ExtentID
	Data, BlockBytes, AlignBytes int
}

// Present reports whether the extent is encrypted and has moved.
func (o *CipherOrigin) Present() bool { return o.Data != 0 }

// CipherGeometry returns the geometry whose data blocks were encrypted.
func (e *Extent) CipherGeometry() erasure.Geometry {
	if o := &e.Origin; o.Present() {
		return erasure.Geometry{Scheme: erasure.Scheme{Data: o.Data}, SizeBytes: e.SizeBytes, BlockBytes: o.BlockBytes, AlignBytes: o.AlignBytes}
	}
	return e.Geometry
}

const (
	extentOwnScheme = 1 << iota
	extentInCloud
	extentNoDrives
	extentHasOrigin
	extentFlagsEnd
)

func (e *Extent) placementFlags() (flags byte) {
	for bit, set := range [...]bool{e.OwnScheme, e.Cloud.Present(), e.NoDrives, e.Origin.Present()} {
		if set {
			flags |= 1 << bit
		}
	}
	return flags
}

// appendPlacement appends the fields of version 2:
//
//	flags (1 byte), pool of drives
//	if in a cloud: pool, object ID (16 bytes), block size, per block: sum (8 bytes)
//	if it has an origin: ID (16 bytes), k, block size, alignment
func (e *Extent) appendPlacement(dst []byte) []byte {
	dst = appendBytes(append(dst, e.placementFlags()), e.Pool)
	if c := &e.Cloud; c.Present() {
		dst = append(appendBytes(dst, c.Pool), c.ID[:]...)
		dst = append(appendInt(dst, c.BlockBytes), c.Sums...)
	}
	if o := &e.Origin; o.Present() {
		dst = appendInt(append(dst, o.ID[:]...), o.Data)
		dst = appendInt(appendInt(dst, o.BlockBytes), o.AlignBytes)
	}
	return dst
}

func (e *Extent) decodePlacement(d *decoder) (ok bool) {
	flags := d.byte()
	e.Pool, e.OwnScheme, e.NoDrives = string(d.bytes()), flags&extentOwnScheme != 0, flags&extentNoDrives != 0
	if c := &e.Cloud; flags&extentInCloud != 0 {
		c.Pool, c.ID, c.BlockBytes = string(d.bytes()), d.id(), d.int(maxBlockBytes)
		if c.Pool == "" || c.BlockBytes == 0 {
			return false
		}
		c.Sums = d.take(int((e.SizeBytes-1)/int64(c.BlockBytes)+1) * sumBytes)
	}
	if flags&extentHasOrigin != 0 {
		e.Origin = CipherOrigin{d.id(), d.int(maxShards), d.int(maxBlockBytes), d.int(maxBlockBytes)}
		if !e.Origin.Present() || e.CipherGeometry().Validate() != nil {
			return false
		}
	}
	return flags < extentFlagsEnd && (!e.NoDrives || e.Cloud.Present() && e.Shards() == 1)
}

// CloudState is the table that a cloud object's record is in. Every object that
// may exist in a pool is in exactly one. Each record is a number.
type CloudState byte

const (
	// CloudHeld has the number of extents, live or freed, that name the object.
	CloudHeld CloudState = 'c'
	// CloudLoose has objects that no extent names: uploads that await their
	// commit, with the Unix millisecond at which they are given up, and objects to
	// be deleted, with 0.
	CloudLoose CloudState = 'i'
)

// Range returns the bounds of the state's table.
func (s CloudState) Range() (lower, upper []byte) { return ExtentState(s).Range() }

// PoolRange returns the bounds of one pool's objects in the state's table.
func (s CloudState) PoolRange(pool string) (lower, upper []byte) {
	return PrefixRange(appendBytes([]byte{extentTable, byte(s)}, pool))
}

// Key returns the key of the object's record: 'x', the state, the pool, the ID.
func (o CloudObject) Key(state CloudState) []byte {
	return append(appendBytes([]byte{extentTable, byte(state)}, o.Pool), o.ID[:]...)
}

// ParseCloudKey is the inverse of CloudObject.Key.
func ParseCloudKey(key []byte) (CloudObject, error) {
	d := decoder{rest: key}
	d.take(2)
	o := CloudObject{Pool: string(d.bytes()), ID: d.id()}
	return o, d.finish("cloud object key")
}

const cloudRecordVersion = 1

// CloudRecord returns the record of a cloud object.
func CloudRecord(number int64) []byte { return appendInt([]byte{cloudRecordVersion}, number) }

// ParseCloudRecord is the inverse of CloudRecord.
func ParseCloudRecord(record []byte) (int64, error) {
	d := decoder{rest: record}
	if version := d.byte(); version != cloudRecordVersion {
		return 0, fmt.Errorf("%w: cloud object of version %d", ErrCorrupt, version)
	}
	number := d.int64()
	return number, d.finish("cloud object")
}
