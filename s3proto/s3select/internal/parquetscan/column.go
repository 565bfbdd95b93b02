package parquetscan

import (
	"encoding/binary"
	"hash/crc32"
	"math/bits"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	pageData       = 0
	pageDictionary = 2
	pageDataV2     = 3

	maxPageHeaderBytes = 4 << 20
)

type pageHeader struct {
	kind, decodedBytes, storedBytes int64
	values, encoding, levelEncoding int64
	levelBytes, repetitionBytes     int64
	crc                             uint32
	hasCRC, uncompressed            bool
}

func (h *pageHeader) parse(t *thrift) {
	for id := range t.fields {
		switch id {
		case 1:
			h.kind = t.size()
		case 2:
			h.decodedBytes = t.size()
		case 3:
			h.storedBytes = t.size()
		case 4:
			h.crc, h.hasCRC = uint32(t.int()), true
		case 5, 7, 8:
			h.parseDetails(t, id == 8)
		}
	}
}

func (h *pageHeader) parseDetails(t *thrift, v2 bool) {
	for id := range t.fields {
		switch {
		case id == 1:
			h.values = t.size()
		case id == 2 && !v2, id == 4 && v2:
			h.encoding = t.size()
		case id == 3 && !v2 && h.kind == pageData:
			h.levelEncoding = t.size()
		case id == 5 && v2:
			h.levelBytes = t.size()
		case id == 6 && v2:
			h.repetitionBytes = t.size()
		case id == 7 && v2:
			h.uncompressed = t.typ == thriftFalse
		}
	}
}

// stored is a value in its physical type: a number's bits, or bytes.
type stored struct {
	bits  uint64
	bytes []byte
}

// column reads one column's values, holding one page and the chunk's dictionary.
type column struct {
	*node
	in          *input
	chunk       chunk
	offset, end int64

	dictionary []byte
	entries    uint64
	starts     []byte // of entries that vary in length, four bytes each

	page            []byte
	left, encoding  int64
	levels, runs    runs
	data            cursor
	bools           packed
	deltas, lengths deltas
	splitIndex      uint64
	assembled       []byte

	defined     uint64 // the current row's definition level
	value       record.Value
	digits      apd.Decimal
	boundDigits [2]apd.Decimal
}

func (c *column) damaged(what string) error { return damaged("in column %q, %s", c.path(), what) }

func (c *column) startChunk(rows int64) error {
	k := &c.chunk
	switch {
	case k.elsewhere:
		return record.Refuse("ParquetParsingError", "The Parquet column %q is encrypted or kept in another file.", c.path())
	case k.values != rows:
		return c.damaged("the number of values is not the number of rows")
	case k.storedBytes > c.in.size-k.start:
		return c.damaged("the pages lie outside the object")
	}
	c.offset, c.end, c.left, c.entries = k.start, k.start+k.storedBytes, 0, 0
	return checkCodec(k.codec, c.node)
}

// next moves to the next row's value.
func (c *column) next() error {
	for c.left == 0 {
		if err := c.readPage(); err != nil {
			return err
		}
	}
	c.left--
	if c.level > 0 {
		var ok bool
		if c.defined, ok = c.levels.next(); !ok || c.defined > c.level {
			return c.damaged("the definition levels cannot be decoded")
		}
		if c.defined < c.level {
			c.value.Kind = record.Null
			return nil
		}
	}
	s, ok := c.decode()
	if !ok {
		return c.damaged("a value cannot be decoded")
	}
	return c.convert(&c.value, s, &c.digits)
}

func (c *column) readHeader() (pageHeader, error) {
	for n := int64(64); ; {
		b, err := c.in.fetch(c.offset, min(n, c.end-c.offset), c.end)
		if err != nil {
			return pageHeader{}, err
		}
		var h pageHeader
		t := openStruct(b)
		if h.parse(&t); !t.bad {
			c.offset += int64(len(b) - len(t.rest))
			return h, nil
		}
		if n = int64(len(b)); n == c.end-c.offset || n >= maxPageHeaderBytes {
			return h, c.damaged("a page header is missing or cannot be decoded")
		}
		n = min(4*n, maxPageHeaderBytes) // Statistics can make a header long.
	}
}

func (c *column) readPage() error {
	h, err := c.readHeader()
	if err != nil {
		return err
	}
	switch h.kind {
	case pageDictionary:
		if err := c.readBody(&h, &c.dictionary); err != nil {
			return err
		}
		return c.indexDictionary(&h)
	case pageData, pageDataV2:
		if err := c.readBody(&h, &c.page); err != nil {
			return err
		}
		return c.startPage(&h)
	}
	return c.damaged("a page is of an unknown kind")
}

func (c *column) readBody(h *pageHeader, buf *[]byte) error {
	// The levels of a version 2 page are never compressed.
	limit := min(h.storedBytes, h.decodedBytes)
	if h.storedBytes > c.end-c.offset || h.levelBytes > limit || h.repetitionBytes > limit-h.levelBytes {
		return c.damaged("a page's sizes do not add up")
	}
	// Holding pages to the declared total holds the row group to its limit.
	if c.chunk.decodedSize -= h.decodedBytes; c.chunk.decodedSize < 0 {
		return c.damaged("the pages are larger than the footer says")
	}
	if err := c.in.resize(buf, h.decodedBytes); err != nil {
		return err
	}
	body, err := c.in.fetch(c.offset, h.storedBytes, c.end)
	if err != nil {
		return err
	}
	body = body[:h.storedBytes]
	c.offset += h.storedBytes
	if h.hasCRC && crc32.ChecksumIEEE(body) != h.crc {
		return c.damaged("a page fails its checksum")
	}
	codec := c.chunk.codec
	if h.uncompressed {
		codec = codecNone
	}
	n := copy(*buf, body[:h.levelBytes+h.repetitionBytes])
	if !c.in.decompress(codec, (*buf)[n:], body[n:]) {
		return c.damaged("a page does not decompress to its declared size")
	}
	return c.in.processed(len(*buf))
}

func (c *column) indexDictionary(h *pageHeader) error {
	if h.encoding != encodingPlain && h.encoding != encodingPlainDictionary {
		return c.unknownEncoding(h.encoding)
	}
	c.entries = uint64(h.values)
	size := uint64(len(c.dictionary))
	capacity := size / 4
	if c.physical == typeBool {
		capacity = size * 8
	} else if c.physical != typeBytes {
		capacity = size / c.widthBytes
	}
	if c.entries > capacity {
		return c.damaged("the dictionary is cut short")
	}
	if c.physical != typeBytes {
		return nil
	}
	if err := c.in.resize(&c.starts, 4*h.values); err != nil {
		return err
	}
	walk := cursor{rest: c.dictionary}
	for i := range c.entries {
		binary.LittleEndian.PutUint32(c.starts[4*i:], uint32(len(c.dictionary)-len(walk.rest)))
		walk.take(walk.fixed(4))
	}
	if walk.bad {
		return c.damaged("the dictionary is cut short")
	}
	return nil
}

func (c *column) unknownEncoding(encoding int64) error {
	return record.Refuse("ParquetParsingError", "The Parquet column %q uses encoding %d, which Select cannot read for its type.", c.path(), encoding)
}

func (c *column) startPage(h *pageHeader) error {
	c.left, c.encoding, c.data = h.values, h.encoding, cursor{rest: c.page}
	c.data.take(uint64(h.repetitionBytes))
	levelBytes := uint64(h.levelBytes)
	if h.kind == pageData && c.level > 0 {
		if h.levelEncoding != encodingRuns {
			return c.unknownEncoding(h.levelEncoding)
		}
		levelBytes = c.data.fixed(4)
	}
	c.levels = openRuns(c.data.take(levelBytes), uint64(bits.Len64(c.level)))
	// A page of nulls may have no data, so a fault here counts only once a value is decoded.
	switch e := h.encoding; {
	case e == encodingPlain:
		c.bools = packed{bytes: c.data.rest, width: 1}
	case e == encodingDictionary, e == encodingPlainDictionary:
		width := c.data.fixed(1)
		c.runs = openRuns(c.data.rest, width)
	case e == encodingRuns && c.physical == typeBool:
		c.runs = openRuns(c.data.take(c.data.fixed(4)), 1)
	case e == encodingDelta && c.isInteger():
		c.deltas = openDeltas(c.data.rest)
	case e == encodingDeltaLength && c.physical == typeBytes:
		c.lengths = openDeltas(c.data.rest)
		c.data = c.lengths.after()
	case e == encodingDeltaPrefix && c.physical >= typeBytes:
		c.deltas = openDeltas(c.data.rest)
		c.lengths = openDeltas(c.deltas.after().rest)
		c.data = c.lengths.after()
		// No value is longer than all the suffixes together.
		err := c.in.resize(&c.assembled, int64(min(len(c.data.rest), record.MaxBytes+1)))
		c.assembled = c.assembled[:0]
		return err
	case e == encodingSplit && c.physical != typeBytes && c.physical != typeBool:
		c.splitIndex = 0
		return c.in.resize(&c.assembled, int64(c.widthBytes))
	default:
		return c.unknownEncoding(e)
	}
	return nil
}

func (c *column) decode() (s stored, ok bool) {
	switch c.encoding {
	case encodingPlain:
		if c.physical == typeBool {
			s.bits, ok = c.bools.next()
			return s, ok
		}
		return c.plain(&c.data), !c.data.bad
	case encodingRuns:
		s.bits, ok = c.runs.next()
	case encodingDelta:
		s.bits, ok = c.deltas.next()
	case encodingDeltaLength:
		n, ok := c.lengths.next()
		s.bytes = c.data.take(uint64(uint32(n)))
		return s, ok && !c.data.bad
	case encodingDeltaPrefix:
		return c.decodePrefixed()
	case encodingSplit:
		return c.decodeSplit()
	default:
		return c.lookUp()
	}
	return s, ok
}

func (c *column) plain(from *cursor) stored {
	if c.physical == typeBytes {
		return stored{bytes: from.take(from.fixed(4))}
	}
	b := from.take(c.widthBytes)
	return stored{littleEndian(b), b}
}

func (c *column) lookUp() (stored, bool) {
	i, ok := c.runs.next()
	if !ok || i >= c.entries {
		return stored{}, false
	}
	at := i * c.widthBytes
	switch c.physical {
	case typeBool:
		return stored{bits: uint64(c.dictionary[i/8] >> (i % 8))}, true
	case typeBytes:
		at = uint64(binary.LittleEndian.Uint32(c.starts[4*i:]))
	}
	return c.plain(&cursor{rest: c.dictionary[at:]}), true
}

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

func (c *column) decodeSplit() (stored, bool) {
	count := uint64(len(c.data.rest)) / c.widthBytes
	if c.splitIndex >= count {
		return stored{}, false
	}
	for i := range c.widthBytes {
		c.assembled[i] = c.data.rest[i*count+c.splitIndex]
	}
	c.splitIndex++
	return stored{littleEndian(c.assembled), c.assembled}, true
}
