package meta

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// ErrCorrupt reports a record that does not decode.
var ErrCorrupt = errors.New("meta: corrupt record")

// decoder reads the fields of a record. After the first fault every read
// returns zero, so a caller checks once, with finish.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) fail() { d.rest, d.bad = nil, true }

// take returns the next n bytes, without copying them.
func (d *decoder) take(n int) []byte {
	if n < 0 || n > len(d.rest) {
		d.fail()
		return nil
	}
	p := d.rest[:n:n]
	d.rest = d.rest[n:]
	return p
}

func (d *decoder) byte() byte {
	if p := d.take(1); p != nil {
		return p[0]
	}
	return 0
}

func (d *decoder) fixed64() uint64 {
	if p := d.take(8); p != nil {
		return binary.BigEndian.Uint64(p)
	}
	return 0
}

func (d *decoder) id() (id [16]byte) {
	copy(id[:], d.take(len(id)))
	return id
}

func (d *decoder) uvarint() uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		d.fail()
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

// int64 reads a uvarint that must fit a non-negative int64.
func (d *decoder) int64() int64 {
	v := d.uvarint()
	if v > math.MaxInt64 {
		d.fail()
		return 0
	}
	return int64(v)
}

// int reads a uvarint that must not exceed limit.
func (d *decoder) int(limit int) int {
	v := d.uvarint()
	if v > uint64(limit) {
		d.fail()
		return 0
	}
	return int(v)
}

// bytes reads what appendBytes wrote, without copying it.
func (d *decoder) bytes() []byte { return d.take(d.int(len(d.rest))) }

// finish reports a fault met so far, or bytes left over.
func (d *decoder) finish(record string) error {
	if d.bad || len(d.rest) > 0 {
		return fmt.Errorf("%w: %s", ErrCorrupt, record)
	}
	return nil
}

func appendInt[T int | int64](dst []byte, v T) []byte {
	return binary.AppendUvarint(dst, uint64(v))
}

func appendBytes[T string | []byte](dst []byte, p T) []byte {
	return append(appendInt(dst, len(p)), p...)
}
