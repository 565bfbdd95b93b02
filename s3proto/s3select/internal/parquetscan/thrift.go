package parquetscan

import "encoding/binary"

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

// The types of Thrift's compact protocol.
const (
	thriftTrue = 1 + iota
	thriftFalse
	thriftByte
	thriftI16
	thriftI32
	thriftI64
	thriftDouble
	thriftBinary
	thriftList
	thriftSet
	thriftMap
	thriftStruct
)

const maxThriftDepth = 32

// thrift reads the compact protocol in place. Field numbers in its callers are those of parquet.thrift.
type thrift struct {
	cursor
	typ   byte // of the value at the cursor
	depth int
}

func openStruct(b []byte) thrift { return thrift{cursor: cursor{rest: b}, typ: thriftStruct} }

// fields yields the numbers of a struct's fields, and skips those that the loop leaves unread.
func (t *thrift) fields(yield func(id int64) bool) {
	if t.depth++; t.typ != thriftStruct || t.depth > maxThriftDepth {
		t.fail()
	}
	for id := int64(0); ; {
		head := byte(t.fixed(1))
		if head == 0 {
			break
		}
		if id += int64(head >> 4); head>>4 == 0 {
			id = t.zigzag()
		}
		t.typ = head & 15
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
func (t *thrift) items(yield func(i int) bool) {
	if t.depth++; t.typ != thriftList && t.typ != thriftSet || t.depth > maxThriftDepth {
		t.fail()
	}
	head := t.fixed(1)
	n, typ := head>>4, byte(head&15)
	if n == 15 {
		n = t.uvarint()
	}
	if typ == thriftTrue || typ == thriftFalse {
		typ = thriftByte // In a list a bool takes a byte.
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

func (t *thrift) skip() {
	switch t.typ {
	case thriftTrue, thriftFalse:
	case thriftByte:
		t.take(1)
	case thriftI16, thriftI32, thriftI64:
		t.uvarint()
	case thriftDouble:
		t.take(8)
	case thriftBinary:
		t.bytes()
	case thriftList, thriftSet:
		t.items(func(int) bool { return true })
	case thriftStruct:
		t.fields(func(int64) bool { return true })
	default: // Parquet has no maps.
		t.fail()
	}
}

func (t *thrift) int() int64 {
	if t.typ < thriftI16 || t.typ > thriftI64 {
		t.fail()
	}
	return t.zigzag()
}

// size reads an integer that cannot be negative.
func (t *thrift) size() int64 {
	v := t.int()
	if v < 0 {
		t.fail()
		return 0
	}
	return v
}

func (t *thrift) bytes() []byte {
	if t.typ != thriftBinary {
		t.fail()
	}
	return t.take(t.uvarint())
}

// raw returns the value at the cursor, still encoded.
func (t *thrift) raw() []byte {
	from := t.rest
	t.skip()
	return from[:len(from)-len(t.rest)]
}
