package parquetscan

import (
	"encoding/binary"
	"hash/crc32"
	"math/bits"

	"github.com/cockroachdb/apd/v3"
	"github.com/parquet-go/parquet-go/format"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	maxPageHeaderBytes = 4 << 20
	oldDictionary      = format.PlainDictionary //nolint:staticcheck // Deprecated for writers, but files still have it.
)

// pageHeader is what the three kinds of format.PageHeader have in common.
type pageHeader struct {
	kind                              format.PageType
	encoding, levelEncoding           format.Encoding
	values, decodedBytes, storedBytes int64
	levelBytes, repetitionBytes       int64
	crc                               uint32
	hasCRC, uncompressed              bool
}

func (h *pageHeader) parse(in *input, checked []byte) bool {
	p := &in.header
	if *p = (format.PageHeader{}); !in.structs.decode(checked, p) {
		return false
	}
	*h = pageHeader{kind: p.Type, decodedBytes: int64(p.UncompressedPageSize), storedBytes: int64(p.CompressedPageSize), crc: uint32(p.CRC), hasCRC: true}
	if p.CRC == 0 { // Only a second decoding tells a checksum of zero from none.
		p.CRC = 1
		h.hasCRC = in.structs.decode(checked, p) && p.CRC == 0
	}
	switch p.Type {
	case format.DictionaryPage:
		d := &p.DictionaryPageHeader.V
		h.values, h.encoding = int64(d.NumValues), d.Encoding
	case format.DataPage:
		d := &p.DataPageHeader.V
		h.values, h.encoding, h.levelEncoding = int64(d.NumValues), d.Encoding, d.DefinitionLevelEncoding
	case format.DataPageV2:
		d := &p.DataPageHeaderV2.V
		h.values, h.encoding, h.uncompressed = int64(d.NumValues), d.Encoding, d.IsCompressed.Valid && !d.IsCompressed.V
		h.levelBytes, h.repetitionBytes = int64(d.DefinitionLevelsByteLength), int64(d.RepetitionLevelsByteLength)
	}
	*p = format.PageHeader{} // Its statistics point into the window, which may be given up.
	return min(h.values, h.decodedBytes, h.storedBytes, h.levelBytes, h.repetitionBytes) >= 0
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
	left            int64
	encoding        format.Encoding
	levels, runs    runs
	data            cursor
	bit             uint64 // the next of a page's plain booleans
	deltas, lengths deltas
	assembled       []byte

	defined     uint64 // the current row's definition level
	value       record.Value
	text        []byte // of a value that is copied out of a large buffer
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
	// The next row group may have its large pages in other columns.
	c.leavePage()
	trim(c.in, &c.page, k.decodedSize)
	trim(c.in, &c.dictionary, k.decodedSize)
	trim(c.in, &c.starts, k.decodedSize)
	trim(c.in, &c.deltas.values, 8*rows)
	trim(c.in, &c.lengths.values, 8*rows)
	return checkCodec(k.codec, c.node)
}

// leavePage drops what points into the page, so that its buffer can be collected if it is given up.
func (c *column) leavePage() {
	c.data, c.levels, c.runs = cursor{}, runs{batch: c.levels.batch}, runs{batch: c.runs.batch}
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
		if c.defined, ok = c.levels.next(c.in); !ok || c.defined > c.level {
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
	if err := c.convert(&c.value, s, &c.digits); err != nil {
		return err
	}
	if c.value.Kind != record.String || max(cap(c.page), cap(c.dictionary)) <= largeBytes {
		return nil
	}
	// The query may keep pointers to an old value, which would keep its whole page in memory.
	if err := resize(c.in, &c.text, int64(len(s.bytes))); err != nil {
		return err
	}
	c.value.Bytes = c.text[:copy(c.text, s.bytes)]
	return nil
}

func (c *column) readHeader() (pageHeader, error) {
	for n := int64(64); ; {
		b, err := c.in.fetch(c.offset, min(n, c.end-c.offset), c.end)
		if err != nil {
			return pageHeader{}, err
		}
		var h pageHeader
		t := openStruct(b)
		if h.parse(c.in, t.checkedStruct()) {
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
	c.leavePage()
	h, err := c.readHeader()
	if err != nil {
		return err
	}
	switch h.kind {
	case format.IndexPage:
		return c.readBody(&h, &c.page) // It holds no values.
	case format.DictionaryPage:
		if err := c.readBody(&h, &c.dictionary); err != nil {
			return err
		}
		return c.indexDictionary(&h)
	case format.DataPage, format.DataPageV2:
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
	if err := resize(c.in, buf, h.decodedBytes); err != nil {
		return err
	}
	codec := c.chunk.codec
	if h.uncompressed {
		codec = format.Uncompressed
	}
	inPlace := codec == format.Uncompressed && h.storedBytes == h.decodedBytes && h.storedBytes > largeBytes
	body, err := c.fetchBody(h, *buf, inPlace)
	if err != nil {
		return err
	}
	if h.hasCRC && crc32.ChecksumIEEE(body) != h.crc {
		return c.damaged("a page fails its checksum")
	}
	n := copy(*buf, body[:h.levelBytes+h.repetitionBytes])
	if !inPlace && !c.in.decompress(codec, (*buf)[n:], body[n:]) {
		return c.damaged("a page does not decompress to its declared size")
	}
	return c.in.processed(len(*buf))
}

// fetchBody returns a page as it is stored, in buf or else in the window, and moves past it.
func (c *column) fetchBody(h *pageHeader, buf []byte, inPlace bool) ([]byte, error) {
	at := c.offset
	c.offset += h.storedBytes
	if inPlace {
		return buf, c.in.readAt(buf, at)
	}
	body, err := c.in.fetch(at, h.storedBytes, c.end)
	if err != nil {
		return nil, err
	}
	return body[:h.storedBytes], nil
}

func (c *column) indexDictionary(h *pageHeader) error {
	if h.encoding != format.Plain && h.encoding != oldDictionary {
		return c.unknownEncoding(h.encoding)
	}
	c.entries = uint64(h.values)
	size := uint64(len(c.dictionary))
	capacity := size / 4
	if c.physical == format.Boolean {
		capacity = size * 8
	} else if c.physical != format.ByteArray {
		capacity = size / c.widthBytes
	}
	if c.entries > capacity {
		return c.damaged("the dictionary is cut short")
	}
	if c.physical != format.ByteArray {
		return nil
	}
	if err := resize(c.in, &c.starts, 4*h.values); err != nil {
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

func (c *column) unknownEncoding(encoding format.Encoding) error {
	return record.Refuse("ParquetParsingError", "The Parquet column %q uses encoding %d, which Select cannot read for its type.", c.path(), encoding)
}

func (c *column) startPage(h *pageHeader) error {
	c.left, c.encoding, c.data = h.values, h.encoding, cursor{rest: c.page}
	c.data.take(uint64(h.repetitionBytes))
	levelBytes := uint64(h.levelBytes)
	if h.kind == format.DataPage && c.level > 0 {
		if h.levelEncoding != format.RLE {
			return c.unknownEncoding(h.levelEncoding)
		}
		levelBytes = c.data.fixed(4)
	}
	if c.level > 0 {
		if err := c.levels.open(c.in, c.data.take(levelBytes), uint64(bits.Len64(c.level)), h.values); err != nil {
			return err
		}
	} else {
		c.data.take(levelBytes)
	}
	return c.startValues(h.values)
}
