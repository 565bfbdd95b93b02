package parquetscan

import (
	"bytes"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	maxFooterBytes   = 16 << 20
	maxRowGroupBytes = 512 << 20
	magic            = "PAR1"
	trailerBytes     = 8
)

// footer is the file's metadata. Row groups stay encoded until their turn,
// since decoded they would take many times the room.
type footer struct {
	root       *node
	leaves     []*node
	groups     []byte // one struct after another
	groupCount int
}

func readFooter(in *input) (f footer, err error) {
	var trailer [trailerBytes]byte
	if in.size >= int64(len(magic))+trailerBytes {
		if err := in.readAt(trailer[:], in.size-trailerBytes); err != nil {
			return f, err
		}
	}
	n := int64(littleEndian(trailer[:4]))
	switch end := string(trailer[4:]); {
	case end == "PARE":
		return f, record.Refuse("ParquetParsingError", "The file uses Parquet's own encryption, which Select cannot read.")
	case end != magic:
		return f, record.Refuse("ParquetParsingError", "The object does not end in PAR1: it is not Parquet, is cut short, or is compressed as a whole.")
	case n > in.size-trailerBytes:
		return f, damaged("its footer is longer than the object")
	case n > maxFooterBytes:
		return f, record.Refuse("ParquetParsingError", "The Parquet footer has %d bytes; the limit is %d.", n, maxFooterBytes)
	}
	var encoded []byte
	if err := in.resize(&encoded, n); err != nil {
		return f, err
	}
	if err := in.readAt(encoded, in.size-trailerBytes-n); err != nil {
		return f, err
	}
	err = f.parse(encoded)
	return f, err
}

func (f *footer) parse(encoded []byte) (err error) {
	t := openStruct(encoded)
	hasGroups := false
	for id := range t.fields {
		switch {
		case id == 2 && f.root == nil:
			if f.root, f.leaves, err = parseSchema(&t); err != nil {
				return err
			}
		case id == 4:
			hasGroups = true
			for i := range t.items {
				if f.groupCount = i + 1; i == 0 {
					f.groups = t.rest
				}
			}
		case id == 7:
			for i := range t.items {
				for order := range t.fields {
					if order == 1 && i < len(f.leaves) {
						f.leaves[i].ordered = true
					}
				}
			}
		}
	}
	if t.bad || f.root == nil || !hasGroups {
		return damaged("its footer cannot be decoded")
	}
	return nil
}

// chunk is a column's part of a row group.
type chunk struct {
	codec, values            int64
	start                    int64
	storedBytes, decodedSize int64
	statistics               []byte
	elsewhere                bool // in another file, or encrypted
}

func (c *chunk) parse(t *thrift) {
	for id := range t.fields {
		switch id {
		case 1:
			c.elsewhere = len(t.bytes()) > 0
		case 3:
			c.parseMetadata(t)
		case 8:
			c.elsewhere = true
		}
	}
}

func (c *chunk) parseMetadata(t *thrift) {
	var dictionary int64
	for id := range t.fields {
		switch id {
		case 4:
			c.codec = t.size()
		case 5:
			c.values = t.size()
		case 6:
			c.decodedSize = t.size()
		case 7:
			c.storedBytes = t.size()
		case 9:
			c.start = t.size()
		case 11:
			dictionary = t.int()
		case 12:
			c.statistics = t.raw()
		}
	}
	if dictionary > 0 && (dictionary < c.start || c.start == 0) {
		c.start = dictionary
	}
}

type rowGroup struct{ start, rows, decodedBytes int64 }

// parseGroup reads the next row group, and hands each column that is read its chunk.
func (f *footer) parseGroup(t *thrift) (g rowGroup, err error) {
	count := 0
	t.typ = thriftStruct
	for id := range t.fields {
		switch id {
		case 1:
			for i := range t.items {
				var c chunk
				c.parse(t)
				if count = i + 1; i == 0 || c.start < g.start {
					g.start = c.start
				}
				g.decodedBytes += min(c.decodedSize, 1<<40) // The sum cannot overflow.
				if i < len(f.leaves) && f.leaves[i].column != nil {
					f.leaves[i].column.chunk = c
				}
			}
		case 3:
			g.rows = t.size()
		}
	}
	if t.bad || count != len(f.leaves) {
		return g, damaged("a row group does not fit the schema")
	}
	return g, nil
}

// bounds returns what the chunk's statistics can be trusted to say.
func (c *column) bounds(rows int64) (r record.Range) {
	if c.chunk.statistics == nil {
		return r
	}
	var oldMin, oldMax, low, high []byte
	t := openStruct(c.chunk.statistics)
	for id := range t.fields {
		switch id {
		case 1:
			oldMax = t.bytes()
		case 2:
			oldMin = t.bytes()
		case 3:
			nulls := t.int()
			r.NoNulls, r.AllNulls = nulls == 0, nulls == rows && c.level > 0
		case 5:
			high = t.bytes()
		case 6:
			low = t.bytes()
		}
	}
	if t.bad {
		return record.Range{}
	}
	signed := c.isInteger() && c.meaning != asUnsigned
	switch {
	case c.physical == typeFloat, c.physical == typeDouble:
		return r // The bounds leave out NaN, which passes x <> 1.
	case c.physical == typeInt96, c.physical >= typeBytes && c.meaning == asDecimal:
		return r // Writers have disagreed about their order.
	case c.ordered && low != nil && high != nil:
	case signed || c.physical == typeBool:
		low, high = oldMin, oldMax // These were compared as signed, whatever the type.
	default:
		return r
	}
	if !c.inOrder(low, high) || c.convert(&r.Min, stored{littleEndian(low), low}, &c.boundDigits[0]) != nil ||
		c.convert(&r.Max, stored{littleEndian(high), high}, &c.boundDigits[1]) != nil {
		r.Min, r.Max = record.Value{}, record.Value{}
	}
	return r
}

// inOrder reports whether two bounds are whole and the right way round.
func (n *node) inOrder(low, high []byte) bool {
	if n.physical >= typeBytes {
		return len(high) > 0 && bytes.Compare(low, high) <= 0
	}
	if uint64(len(low)) != n.widthBytes || len(high) != len(low) {
		return false
	}
	a, b := littleEndian(low), littleEndian(high)
	if n.meaning == asUnsigned {
		return a <= b
	}
	return n.signed(a) <= n.signed(b)
}
