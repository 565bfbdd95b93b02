// Package jsonscan reads the records of JSON lines and documents. It streams along the
// path after S3Object, so a document may be of any size as long as each record is small.
package jsonscan

import (
	"bytes"
	"slices"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/plaintext"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// frame is a container on the way to the records.
type frame struct {
	container
	// step is the index in reader.from that picks among its items, or -1 for a root array of records.
	step    int
	matched bool
}

type reader struct {
	lexer
	lines, all, skipMissing bool
	from                    []step
	// indexesRoot is set if the query itself looks into an array at the root.
	indexesRoot bool
	stack       []frame
	rootLine    int64

	columns  branch
	records  int64
	fields   []record.Field
	soleName []byte // of the field that SELECT * makes of a record that is no object

	scratch, name []byte
	decimals      []*apd.Decimal
	decimalsUsed  int
}

// New returns a Reader of the object's records. lines is set for the type LINES, and clear for DOCUMENT.
func New(src plaintext.Source, in plaintext.Options, lines bool, needs record.Needs) (record.Reader, error) {
	ranged := in.Ranged(src)
	if ranged && !lines {
		return nil, record.Refuse("UnsupportedScanRangeInput", "ScanRange needs JSON of the type LINES.")
	}
	if len(needs.Columns) > maxColumns {
		return nil, record.Refuse("UnsupportedSyntax", "The query names %d columns; the limit for JSON is %d.", len(needs.Columns), maxColumns)
	}
	from := needs.From
	if len(from) > 0 && from[0].IsIndex {
		return nil, record.Refuse("UnsupportedSyntax", "A path in FROM starts with S3Object[*], as in S3Object[*][%d].", from[0].Index)
	}
	if len(from) > 0 && from[0].Wildcard {
		from = from[1:] // It stands for the values at the root.
	}
	stream, err := plaintext.Open(src, in, "\n")
	if err != nil {
		return nil, err
	}
	r := &reader{lexer: lexer{src: stream, line: 1, offset: stream.Offset, ranged: ranged}, lines: lines, all: needs.All, skipMissing: needs.SkipMissing, soleName: []byte("_1")}
	for _, s := range from {
		r.from = append(r.from, newStep(s))
	}
	for i, c := range needs.Columns {
		r.columns.add(c.Path, i)
	}
	if len(from) > 0 {
		r.indexesRoot = from[0].Wildcard || from[0].IsIndex
	} else {
		r.indexesRoot = slices.ContainsFunc(r.columns.children, func(b *branch) bool { return b.IsIndex })
	}
	return r, nil
}

func (r *reader) Next(row []record.Value) error {
	for i := range row {
		row[i].Kind = record.Missing
	}
	r.records++
	r.fields, r.scratch, r.decimalsUsed = r.fields[:0], r.scratch[:0], 0
	for found := false; !found && r.err == nil; {
		if len(r.stack) == 0 {
			found = r.nextRoot(row)
		} else {
			found = r.nextItem(row)
		}
		if r.ranged && r.line != r.rootLine {
			r.refuse("JSONParsingError", "The JSON value at %s spans lines, and ScanRange needs one record a line. Query the object whole.", r.place(r.rootLine))
		}
	}
	return r.err
}

// nextRoot starts on the next value at the root. Like nextItem and follow, it reports whether it has a record.
func (r *reader) nextRoot(row []record.Value) bool {
	first := r.peek()
	r.rootLine = r.line
	if r.pos == len(r.text) {
		r.stop(r.srcErr) // io.EOF, if all is well
		return false
	}
	if n := plaintext.JointBytes(r.text[r.pos:]); n > 0 {
		r.pos += n
		return false
	}
	if first == '[' && r.holdsRecords() {
		r.stack = append(r.stack, frame{container: r.open(), step: -1, matched: true})
		return false
	}
	return r.follow(0, row)
}

// holdsRecords reports whether the root array at the cursor stands for its items.
// Among LINES an array is a record, unless it starts with an object.
func (r *reader) holdsRecords() bool {
	if r.indexesRoot {
		return false
	}
	inside := bytes.TrimLeft(r.text[r.pos+1:], " \t\r\n")
	return !r.lines || len(inside) > 0 && inside[0] == '{'
}

func (r *reader) nextItem(row []record.Value) bool {
	f := &r.stack[len(r.stack)-1]
	if !r.more(&f.container) {
		// As Amazon defines it, a path that leads nowhere yields one missing record.
		r.stack, r.recordLine = r.stack[:len(r.stack)-1], r.line
		return !f.matched && !r.skipMissing
	}
	wanted := f.step < 0 || r.from[f.step].matches(&f.container, r.nameOf(&f.container))
	r.colon(&f.container)
	if !wanted {
		r.skipValue()
		return false
	}
	if f.matched && f.step >= 0 && !r.from[f.step].Wildcard {
		r.ambiguous(&r.from[f.step], r.line)
		return false
	}
	f.matched = true
	return r.follow(f.step+1, row)
}

// follow applies from[i:] to the value at the cursor.
func (r *reader) follow(i int, row []record.Value) bool {
	if i == len(r.from) {
		r.readRecord(row)
		return true
	}
	if first := r.peek(); first == '{' || first == '[' {
		r.stack = append(r.stack, frame{container: r.open(), step: i})
		return false
	}
	r.recordLine = r.line
	r.skipValue()
	return !r.skipMissing
}

func (r *reader) Fields() ([]record.Field, error) { return r.fields, nil }

func (r *reader) Where() string { return r.place(r.recordLine) }
