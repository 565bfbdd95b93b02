// Package parquetscan reads the columns that a query needs from a Parquet object.
//
// parquet-go decodes the metadata, the page headers and the encodings. It allocates whatever
// a file declares, and a query's memory must not be the file's to choose, so this package
// fetches the pages and hands the library only what it has checked against a budget.
package parquetscan

import (
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// rowsPerCheck is how often a scan that reads no pages still gives OnProcessed the chance to stop it.
const rowsPerCheck = 1 << 16

// Options narrow and watch a scan.
type Options struct {
	// Start and End are the ScanRange, both included: the row groups that start in it are read. End is -1 for none.
	Start, End int64
	// OnProcessed, if set, is told each page's uncompressed bytes, and 0 now and then. An error stops the query.
	OnProcessed func(n int) error
	// Hold, if set, is told what the reader's buffers will come to before it allocates one. An error
	// stops the query. A lower figure than the last means that the difference is garbage.
	Hold func(totalBytes int64) error
}

type reader struct {
	footer
	in      input
	options Options
	needs   record.Needs

	wanted  []*node // for each of needs.Columns
	columns []*column
	ranges  []record.Range
	fields  []record.Field
	nested  []byte

	nextGroups       walker
	row, rowsInGroup int64
}

// New returns a Reader of the object's rows. It holds nothing that needs closing.
func New(src io.ReaderAt, size int64, o Options, needs record.Needs) (record.Reader, error) {
	if len(needs.From) > 1 || len(needs.From) == 1 && !needs.From[0].Wildcard {
		return nil, record.Refuse("UnsupportedSyntax", "A path after S3Object needs JSON input. For Parquet, put the path in the column's name.")
	}
	if o.OnProcessed == nil {
		o.OnProcessed = func(int) error { return nil }
	}
	if o.Hold == nil {
		o.Hold = func(int64) error { return nil }
	}
	r := &reader{in: input{src: src, size: size, processed: o.OnProcessed, memory: memory{hold: o.Hold}}, options: o, needs: needs}
	var err error
	if r.footer, err = readFooter(&r.in); err != nil {
		return nil, err
	}
	if err := r.bind(); err != nil {
		return nil, err
	}
	if err := r.checkGroups(); err != nil {
		return nil, err
	}
	r.nextGroups = openStruct(r.groups)
	return r, nil
}

func (r *reader) bind() error {
	for _, c := range r.needs.Columns {
		n, err := r.root.find(c)
		if err != nil {
			return err
		}
		if err := r.open(n); err != nil {
			return err
		}
		r.wanted = append(r.wanted, n)
	}
	r.ranges = make([]record.Range, len(r.wanted))
	if !r.needs.All {
		return nil
	}
	for _, n := range r.root.children {
		r.fields = append(r.fields, record.Field{Name: n.name})
	}
	return r.open(r.root)
}

// open has every column at or below n read.
func (r *reader) open(n *node) error {
	if err := n.checkSupported(); err != nil {
		return err
	}
	if !utf8.Valid(n.name) {
		return damaged("the name %q is not UTF-8", n.path())
	}
	if n.physical >= 0 && n.column == nil {
		if !n.wellTyped() {
			return damaged("the type of column %q is not valid", n.path())
		}
		n.column = &column{node: n, in: &r.in}
		r.columns = append(r.columns, n.column)
	}
	for _, child := range n.children {
		if err := r.open(child); err != nil {
			return err
		}
	}
	return nil
}

// checkGroups refuses an oversized row group, or joined files, before any row is sent.
func (r *reader) checkGroups() error {
	t, end := openStruct(r.groups), int64(len(magic))
	for i := range r.groupCount {
		g, err := r.parseGroup(&r.in, &t)
		if err != nil {
			return err
		}
		if r.inRange(g) && g.decodedBytes > maxRowGroupBytes {
			return record.Refuse("OverMaxParquetBlockSize", "Row group %d has %d bytes uncompressed; the limit is %d MiB.", i+1, g.decodedBytes, maxRowGroupBytes>>20)
		}
		end = max(end, g.end)
	}
	return r.in.checkNotJoined(r.start - end)
}

func (r *reader) inRange(g rowGroup) bool {
	return g.start >= r.options.Start && (r.options.End < 0 || g.start <= r.options.End)
}

func (r *reader) mayMatch(g rowGroup) bool {
	if r.needs.MayMatch == nil {
		return true
	}
	for i, n := range r.wanted {
		if n.column != nil {
			r.ranges[i] = n.column.bounds(g.rows)
		}
	}
	return r.needs.MayMatch(r.ranges)
}

func (r *reader) nextGroup() error {
	for r.groupCount > 0 {
		r.groupCount--
		g, err := r.parseGroup(&r.in, &r.nextGroups)
		if err != nil {
			return err
		}
		if g.rows == 0 || !r.inRange(g) || !r.mayMatch(g) {
			r.row += g.rows
			continue
		}
		for _, c := range r.columns {
			if err := c.startChunk(g.rows); err != nil {
				return err
			}
		}
		r.rowsInGroup = g.rows
		return nil
	}
	return io.EOF
}

func (r *reader) Next(row []record.Value) error {
	if r.rowsInGroup == 0 {
		if err := r.nextGroup(); err != nil {
			return err
		}
	}
	r.rowsInGroup--
	if r.row++; r.row%rowsPerCheck == 0 {
		if err := r.in.processed(0); err != nil {
			return err
		}
	}
	textBytes := 0
	for _, c := range r.columns {
		if err := c.next(); err != nil {
			return err
		}
		if c.value.Kind == record.String {
			textBytes += len(c.value.Bytes)
		}
	}
	if textBytes > record.MaxBytes {
		return r.tooLarge()
	}
	r.nested = r.nested[:0]
	for i, n := range r.wanted {
		if err := r.load(&row[i], n); err != nil {
			return err
		}
	}
	for i := range r.fields {
		if err := r.load(&r.fields[i].Value, r.root.children[i]); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) load(v *record.Value, n *node) error {
	switch {
	case n.column != nil:
		*v = n.column.value
	case n.isNull():
		v.Kind = record.Null
	default:
		start := len(r.nested)
		if r.nested = n.appendJSON(r.nested, record.MaxBytes); len(r.nested) > record.MaxBytes {
			return r.tooLarge()
		}
		v.Kind, v.Bytes = record.Nested, r.nested[start:len(r.nested):len(r.nested)]
	}
	return nil
}

func (r *reader) tooLarge() error {
	return record.Refuse("OverMaxRecordSize", "The record at %s is larger than 1 MiB.", r.Where())
}

func (r *reader) Fields() ([]record.Field, error) { return r.fields, nil }

func (r *reader) Where() string { return fmt.Sprint("row ", r.row) }
