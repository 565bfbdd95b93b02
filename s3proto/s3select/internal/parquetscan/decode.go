package parquetscan

import (
	"encoding/binary"

	"github.com/parquet-go/parquet-go/encoding/bytestreamsplit"
	"github.com/parquet-go/parquet-go/format"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// startValues readies a page's decoder. A page of nulls may have no data, so damage counts only once a value is asked for.
func (c *column) startValues(count int64) error {
	switch e := c.encoding; {
	case e == format.Plain:
		c.bit = 0
		return nil
	case e == format.RLEDictionary, e == oldDictionary:
		width := c.data.fixed(1)
		return c.runs.open(c.in, c.data.rest, width, count)
	case e == format.RLE && c.physical == format.Boolean:
		return c.runs.open(c.in, c.data.take(c.data.fixed(4)), 1, count)
	case e == format.DeltaBinaryPacked && c.isInteger():
		return c.deltas.open(c.in, &c.data, count)
	case e == format.DeltaLengthByteArray && c.physical == format.ByteArray:
		return c.lengths.open(c.in, &c.data, count)
	case e == format.DeltaByteArray && c.physical >= format.ByteArray:
		return c.startPrefixed(count)
	case e == format.ByteStreamSplit && c.physical != format.ByteArray && c.physical != format.Boolean:
		return c.joinStreams()
	}
	return c.unknownEncoding(c.encoding)
}

func (c *column) startPrefixed(count int64) error {
	if err := c.deltas.open(c.in, &c.data, count); err != nil {
		return err
	}
	if err := c.lengths.open(c.in, &c.data, count); err != nil {
		return err
	}
	// No value is longer than all the suffixes together.
	err := resize(c.in, &c.assembled, int64(min(len(c.data.rest), record.MaxBytes+1)))
	c.assembled = c.assembled[:0]
	return err
}

// joinStreams turns a BYTE_STREAM_SPLIT page into a plain one.
func (c *column) joinStreams() error {
	if err := resize(c.in, &c.in.scratch, int64(len(c.data.rest))); err != nil {
		return err
	}
	c.encoding = format.Plain
	if !succeeds(func() error {
		joined, err := new(bytestreamsplit.Encoding).DecodeFixedLenByteArray(c.in.scratch, c.data.rest, int(c.widthBytes))
		copy(c.data.rest, joined)
		return err
	}) {
		c.data.fail()
	}
	return nil
}

func (c *column) decode() (s stored, ok bool) {
	switch c.encoding {
	case format.Plain:
		if c.physical == format.Boolean {
			if c.bit%8 == 0 && c.bit > 0 {
				c.data.take(1)
			}
			s.bits = littleEndian(c.data.rest) >> (c.bit % 8)
			c.bit++
			return s, len(c.data.rest) > 0
		}
		return c.plain(&c.data), !c.data.bad
	case format.RLE:
		s.bits, ok = c.runs.next(c.in)
	case format.DeltaBinaryPacked:
		s.bits, ok = c.deltas.next()
	case format.DeltaLengthByteArray:
		n, ok := c.lengths.next()
		s.bytes = c.data.take(uint64(uint32(n)))
		return s, ok && !c.data.bad
	case format.DeltaByteArray:
		return c.decodePrefixed()
	default:
		return c.lookUp()
	}
	return s, ok
}

// plain takes a value where it lies. The library's PLAIN decoders only copy, which would hold every page twice.
func (c *column) plain(from *cursor) stored {
	if c.physical == format.ByteArray {
		return stored{bytes: from.take(from.fixed(4))}
	}
	b := from.take(c.widthBytes)
	return stored{littleEndian(b), b}
}

func (c *column) lookUp() (stored, bool) {
	i, ok := c.runs.next(c.in)
	if !ok || i >= c.entries {
		return stored{}, false
	}
	at := i * c.widthBytes
	switch c.physical {
	case format.Boolean:
		return stored{bits: uint64(c.dictionary[i/8] >> (i % 8))}, true
	case format.ByteArray:
		at = uint64(binary.LittleEndian.Uint32(c.starts[4*i:]))
	}
	return c.plain(&cursor{rest: c.dictionary[at:]}), true
}

// decodePrefixed joins one value. The library would join a whole page, which shared
// prefixes can make gigabytes long, and keep the lengths in a pool outside the budget.
func (c *column) decodePrefixed() (stored, bool) {
	prefix, ok := c.deltas.next()
	n, hasLength := c.lengths.next()
	suffix := c.data.take(uint64(uint32(n)))
	if prefix = uint64(uint32(prefix)); !ok || !hasLength || c.data.bad || prefix > uint64(len(c.assembled)) {
		return stored{}, false
	}
	// A value that is cut here is still too long for convert.
	c.assembled = append(c.assembled[:prefix], suffix[:min(len(suffix), cap(c.assembled)-int(prefix))]...)
	return stored{bytes: c.assembled}, true
}
