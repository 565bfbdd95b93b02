package parquetscan

import (
	"encoding/binary"

	"github.com/parquet-go/parquet-go/encoding/thrift"
)

// cursor walks bytes. A read past their end sets bad and yields zeros, so
// that a caller checks once, after a run of reads.
type cursor struct {
	rest []byte
	bad  bool
}

func (c *cursor) fail() { c.rest, c.bad = nil, true }

func (c *cursor) take(n uint64) []byte {
	if n > uint64(len(c.rest)) {
		c.fail()
		return nil
	}
	b := c.rest[:n:n]
	c.rest = c.rest[n:]
	return b
}

func (c *cursor) fixed(n uint64) uint64 { return littleEndian(c.take(n)) }

func (c *cursor) uvarint() uint64 {
	v, n := binary.Uvarint(c.rest)
	if n <= 0 {
		c.fail()
		return 0
	}
	c.rest = c.rest[n:]
	return v
}

func (c *cursor) zigzag() int64 {
	v := c.uvarint()
	return int64(v>>1) ^ -int64(v&1)
}

// littleEndian reads up to the first eight bytes of b.
func littleEndian(b []byte) (v uint64) {
	if len(b) >= 8 {
		return binary.LittleEndian.Uint64(b)
	}
	for i, c := range b {
		v |= uint64(c) << (8 * i)
	}
	return v
}

const (
	maxThriftDepth = 32
	// maxListItems bounds the lists that the library allocates, such as a chunk's encodings and path.
	maxListItems = 4096
)

// walker skips through Thrift's compact protocol without allocating. The library allocates a list
// by its declared length and recurses without limit, so it only gets structs that have been walked.
// Field numbers in its callers are those of parquet.thrift.
type walker struct {
	cursor
	typ         thrift.Type // of the value at the cursor
	depth       int
	longestList uint64
}

func openStruct(b []byte) walker { return walker{cursor: cursor{rest: b}, typ: thrift.STRUCT} }

// fields yields the numbers of a struct's fields, and skips those that the loop leaves unread.
func (t *walker) fields(yield func(id int64) bool) {
	if t.depth++; t.typ != thrift.STRUCT || t.depth > maxThriftDepth {
		t.fail()
	}
	var seen uint64
	for id := int64(0); ; {
		head := byte(t.fixed(1))
		if head == 0 {
			break
		}
		if id += int64(head >> 4); head>>4 == 0 {
			id = t.zigzag()
		}
		// A repeated field would have the library allocate its value again.
		if seen&(1<<uint16(id)) != 0 {
			t.fail()
			break
		}
		seen |= 1 << uint16(id)
		t.typ = thrift.Type(head & 15)
		before := len(t.rest)
		if !yield(id) {
			break
		}
		if len(t.rest) == before {
			t.skip()
		}
	}
	t.depth--
}

// items yields the indexes of a list's items, and skips those that the loop leaves unread.
func (t *walker) items(yield func(i int) bool) {
	if t.depth++; t.typ != thrift.LIST && t.typ != thrift.SET || t.depth > maxThriftDepth {
		t.fail()
	}
	head := t.fixed(1)
	n, typ := head>>4, thrift.Type(head&15)
	if n == 15 {
		n = t.uvarint()
	}
	t.longestList = max(t.longestList, n)
	if typ == thrift.TRUE || typ == thrift.FALSE {
		typ = thrift.I8 // In a list a bool takes a byte.
	}
	for i := 0; uint64(i) < n && !t.bad; i++ {
		t.typ = typ
		before := len(t.rest)
		if !yield(i) {
			break
		}
		if len(t.rest) == before {
			t.skip()
		}
	}
	t.depth--
}

func (t *walker) skip() {
	switch t.typ {
	case thrift.TRUE, thrift.FALSE:
	case thrift.I8:
		t.take(1)
	case thrift.I16, thrift.I32, thrift.I64:
		t.uvarint()
	case thrift.DOUBLE:
		t.take(8)
	case thrift.BINARY:
		t.take(t.uvarint())
	case thrift.LIST, thrift.SET:
		t.items(func(int) bool { return true })
	case thrift.STRUCT:
		t.fields(func(int64) bool { return true })
	default: // Parquet has no maps.
		t.fail()
	}
}

// size reads an integer that cannot be negative.
func (t *walker) size() int64 {
	v := t.zigzag()
	if t.typ < thrift.I16 || t.typ > thrift.I64 || v < 0 {
		t.fail()
		return 0
	}
	return v
}

// raw returns the value at the cursor, still encoded.
func (t *walker) raw() []byte {
	from := t.rest
	t.skip()
	return from[:len(from)-len(t.rest)]
}

// checkedStruct returns the struct at the cursor, or nil if it is not safe to decode.
func (t *walker) checkedStruct() []byte {
	isStruct := t.typ == thrift.STRUCT
	t.longestList = 0
	if b := t.raw(); isStruct && !t.bad && t.longestList <= maxListItems {
		return b
	}
	t.fail()
	return nil
}

// structDecoder is the library's Thrift decoder, kept from one struct to the next.
type structDecoder struct {
	source  thrift.BytesReader
	decoder *thrift.Decoder
}

// decode fills v from what checkedStruct returned. Strings and bytes in v point into checked.
func (d *structDecoder) decode(checked []byte, v any) bool {
	if d.decoder == nil {
		d.source = new(thrift.CompactProtocol).NewReaderFromBytes(nil)
		d.decoder = thrift.NewDecoder(d.source)
	}
	d.source.ResetBytes(checked)
	defer d.source.ResetBytes(nil)
	return checked != nil && succeeds(func() error { return d.decoder.Decode(v) })
}

// succeeds runs a call into the library, which meets some damage with a panic.
func succeeds(call func() error) (ok bool) {
	defer func() { ok = recover() == nil && ok }()
	return call() == nil
}
