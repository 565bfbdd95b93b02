package parquetscan

import (
	"bytes"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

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
	start      int64 // in the object
	root       *node
	leaves     []*node
	groups     []byte // one struct after another
	groupCount int
	chunk      columnChunk // the last one decoded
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
		return f, in.notParquet()
	case n > in.size-trailerBytes:
		return f, damaged("its footer is longer than the object")
	case n > maxFooterBytes:
		return f, record.Refuse("ParquetParsingError", "The Parquet footer has %d bytes; the limit is %d.", n, maxFooterBytes)
	}
	var encoded []byte
	if err := resize(in, &encoded, n); err != nil {
		return f, err
	}
	f.start = in.size - trailerBytes - n
	if err := in.readAt(encoded, f.start); err != nil {
		return f, err
	}
	err = f.parse(in, encoded)
	return f, err
}

func (f *footer) parse(in *input, encoded []byte) (err error) {
	t := openStruct(encoded)
	hasGroups := false
	for id := range t.fields {
		switch {
		case id == 2 && f.root == nil:
			if f.root, f.leaves, err = parseSchema(in, &t); err != nil {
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
			var order format.ColumnOrder
			for i := range t.items {
				if i < len(f.leaves) && in.structs.decode(t.checkedStruct(), &order) {
					_, f.leaves[i].ordered = order.Value.(*format.TypeDefinedOrder)
				}
			}
		}
	}
	if t.bad || f.root == nil || !hasGroups {
		return damaged("its footer cannot be decoded")
	}
	return nil
}

// columnChunk is the part of format.ColumnChunk that is used. The library would allocate the rest
// for every chunk, and it demands fields there that Parquet leaves optional, such as a key's value.
type columnChunk struct {
	FilePath string `thrift:"1,optional"`
	MetaData struct {
		Codec                 format.CompressionCodec `thrift:"4,required"`
		NumValues             int64                   `thrift:"5,required"`
		TotalUncompressedSize int64                   `thrift:"6,required"`
		TotalCompressedSize   int64                   `thrift:"7,required"`
		DataPageOffset        int64                   `thrift:"9,required"`
		DictionaryPageOffset  int64                   `thrift:"11,optional"`
		Statistics            format.Statistics       `thrift:"12,optional"`
		BloomFilterOffset     int64                   `thrift:"14,optional"`
		BloomFilterLength     int32                   `thrift:"15,optional"`
	} `thrift:"3,optional"`
	OffsetIndexOffset int64                 `thrift:"4,optional"`
	OffsetIndexLength int32                 `thrift:"5,optional"`
	ColumnIndexOffset int64                 `thrift:"6,optional"`
	ColumnIndexLength int32                 `thrift:"7,optional"`
	Crypto            thrift.Null[struct{}] `thrift:"8,optional"`
}

// indexesEnd is where the last of the chunk's indexes and filters ends, or 0.
func (c *columnChunk) indexesEnd() int64 {
	return max(c.OffsetIndexOffset+int64(c.OffsetIndexLength), c.ColumnIndexOffset+int64(c.ColumnIndexLength),
		c.MetaData.BloomFilterOffset+int64(c.MetaData.BloomFilterLength))
}

// chunk is a column's part of a row group.
type chunk struct {
	codec                    format.CompressionCodec
	values, start            int64
	storedBytes, decodedSize int64
	statistics               format.Statistics
	elsewhere                bool // in another file, or encrypted
}

func (f *footer) parseChunk(in *input, t *walker) chunk {
	f.chunk = columnChunk{}
	m := &f.chunk.MetaData
	m.Statistics.NullCount = -1 // An absent count must not read as no nulls.
	if !in.structs.decode(t.checkedStruct(), &f.chunk) || min(m.NumValues, m.DataPageOffset, m.TotalCompressedSize, m.TotalUncompressedSize) < 0 {
		t.fail()
	}
	c := chunk{
		codec: m.Codec, values: m.NumValues, start: m.DataPageOffset,
		storedBytes: m.TotalCompressedSize, decodedSize: m.TotalUncompressedSize,
		statistics: m.Statistics, elsewhere: f.chunk.FilePath != "" || f.chunk.Crypto.Valid,
	}
	if at := m.DictionaryPageOffset; at > 0 && (at < c.start || c.start == 0) {
		c.start = at
	}
	return c
}

// rowGroup ends where the last of its pages, indexes and filters does.
type rowGroup struct{ start, end, rows, decodedBytes int64 }

// parseGroup reads the next row group, and hands each column that is read its chunk.
func (f *footer) parseGroup(in *input, t *walker) (g rowGroup, err error) {
	count := 0
	t.typ = thrift.STRUCT
	for id := range t.fields {
		switch id {
		case 1:
			for i := range t.items {
				c := f.parseChunk(in, t)
				if count = i + 1; i == 0 || c.start < g.start {
					g.start = c.start
				}
				g.end = max(g.end, c.start+c.storedBytes, f.chunk.indexesEnd())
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
	s := &c.chunk.statistics
	r.NoNulls, r.AllNulls = s.NullCount == 0, s.NullCount == rows && c.level > 0
	low, high := s.MinValue, s.MaxValue
	signed := c.isInteger() && c.meaning != asUnsigned
	switch {
	case c.physical == format.Float, c.physical == format.Double:
		return r // The bounds leave out NaN, which passes x <> 1.
	case c.physical == format.Int96, c.physical >= format.ByteArray && c.meaning == asDecimal:
		return r // Writers have disagreed about their order.
	case c.ordered && low != nil && high != nil:
	case signed || c.physical == format.Boolean:
		low, high = s.Min, s.Max // These were compared as signed, whatever the type.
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
	if n.physical >= format.ByteArray {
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
