package csvscan

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/penstock/penstock/s3proto/s3select/internal/plaintext"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	bufferBytes = 256 << 10
	// maxFields bounds the memory of a record that is all delimiters. It is Excel's limit.
	maxFields = 16384
)

// reader has two ways to split a record. cut, the fast one, takes those that are regular
// and wholly in the buffer; parse takes any, and defines what is right.
type reader struct {
	dialect
	input
	// mayBeSkipped has the bytes with which a blank line, a comment or a joined file can start.
	mayBeSkipped [256]bool
	// mayEndField has the first bytes of the two delimiters.
	mayEndField [256]bool
	// Of the comments above the first record, these are the last, and the one most like a record.
	lastRemark, widestRemark remark
	// headerLine is the header's text. distinctHeader is set if no data is likely to equal it.
	headerLine     []byte
	distinctHeader bool
	// afterMark is set if a byte-order mark lies between the last record and the next.
	afterMark bool

	ranged     bool
	rangeStart int64 // not 0 if lines count from this byte instead of the top
	line       int64 // of the current record
	nextLine   int64 // of buf[pos]

	columns []int    // the field of each of Needs.Columns
	want    int      // fields past this many are not split
	names   [][]byte // of the fields
	width   int      // of the first record; 0 until it is read

	// The current record is count fields: those in cells if parsed, or else those between cuts.
	count       int
	parsed      bool
	start, stop int // in buf, without the line's end
	cells       [][]byte
	cuts        []int32
	doubled     bool   // a field between cuts has a doubled quote
	scratch     []byte // the fields that had to be unescaped
	fields      []record.Field
}

// New reads the top of the object, and returns a Reader of its records. It refuses
// columns that the header lacks, and an object that evidently does not fit o.
func New(src plaintext.Source, in plaintext.Options, o Options, needs record.Needs) (record.Reader, error) {
	r, err := open(src, in, o, needs, bufferBytes)
	if err != nil {
		return nil, err
	}
	return r, nil
}

func open(src plaintext.Source, in plaintext.Options, o Options, needs record.Needs, sizeBytes int) (*reader, error) {
	d, err := o.dialect()
	if err != nil {
		return nil, err
	}
	r := newReader(d, sizeBytes)
	top := in
	if in.Ranged(src) {
		top.Start, top.End = 0, -1
		if in.OnProcessed != nil {
			// The top is not part of the range, but reading it can still be stopped.
			top.OnProcessed = func(int) error { return in.OnProcessed(0) }
		}
	}
	if r.text, err = plaintext.Open(src, top, string(d.newline)); err != nil {
		return nil, err
	}
	if err := r.readTop(); err != nil {
		return nil, err
	}
	if err := r.bind(needs); err != nil {
		return nil, err
	}
	if in.Ranged(src) {
		return r, r.enterRange(src, in)
	}
	return r, nil
}

func newReader(d dialect, sizeBytes int) *reader {
	r := &reader{dialect: d, nextLine: 1, want: maxFields + 1}
	r.buf = make([]byte, sizeBytes)
	if len(d.comma) == 1 && len(d.newline) == 1 && len(d.quote) == 1 && len(d.escape) == 1 {
		r.marks = &marks{comma: d.comma[0], newline: d.newline[0], quote: d.quote[0]}
	}
	for _, c := range append([]byte(blanks+"\x00\x1a"), d.newline[0], plaintext.Mark[0]) {
		r.mayBeSkipped[c] = true
	}
	if d.remark != nil {
		r.mayBeSkipped[d.remark[0]] = true
	}
	r.mayEndField[d.comma[0]], r.mayEndField[d.newline[0]] = true, true
	return r
}

// enterRange moves from the end of the header to the first record of the scan range.
func (r *reader) enterRange(src plaintext.Source, in plaintext.Options) error {
	body := r.dropped + int64(r.pos)
	var mark [3]byte
	if n, err := src.ReadAt(mark[:min(3, src.Size())], 0); err != nil && !errors.Is(err, io.EOF) {
		return err
	} else if body > 0 && string(mark[:n]) == plaintext.Mark {
		body += int64(n)
	}
	in.Start = max(in.Start, body)
	text, err := plaintext.Open(src, in, string(r.newline))
	if err != nil {
		return err
	}
	if in.Start > body {
		r.rangeStart, r.nextLine = text.Offset, 1
	}
	r.ranged = true
	r.input = input{text: text, buf: r.buf, marks: r.marks, blocks: r.blocks[:0]}
	return nil
}

// Next implements record.Reader.
func (r *reader) Next(row []record.Value) error {
	for again := true; again; {
		r.scratch = r.scratch[:0]
		if r.pos >= r.end || r.mayBeSkipped[r.buf[r.pos]] || !r.cut() {
			if err := r.advance(); err != nil {
				return err
			}
		}
		if !r.afterMark && !r.mayEndInHeader() {
			break
		}
		var err error
		if again, err = r.isRepeatedHeader(); err != nil {
			return err
		}
	}
	for i, field := range r.columns {
		if v := &row[i]; field < r.count {
			v.Kind, v.Bytes = record.Text, r.field(field)
		} else {
			v.Kind, v.Bytes = record.Missing, nil
		}
	}
	return nil
}

// advance moves to the next record, past blank lines, comments and the end of the buffer.
func (r *reader) advance() error {
	for {
		ready, err := r.skip()
		if ready {
			if r.cut() {
				return nil
			}
			ready, err = r.parse()
		}
		if ready || err != nil {
			return err
		}
		if err := r.more(); err != nil {
			return err
		}
	}
}

// more extends the buffer, or says why the record at pos cannot be completed.
func (r *reader) more() error {
	rest := r.buf[r.pos:r.end]
	switch {
	case len(rest) > record.MaxBytes+maxDelimiterBytes:
		return r.tooLong(rest)
	case errors.Is(r.err, errNotUTF8):
		return record.Refuse("InvalidTextEncoding",
			"The byte 0x%02X on %s is not UTF-8. The object may be in a legacy code page such as Windows-1252: save it as UTF-8.",
			r.buf[r.end], r.place(r.nextLine+int64(bytes.Count(rest, r.newline))))
	case r.err != nil:
		return r.err
	}
	r.fill()
	return nil
}

func (r *reader) field(i int) []byte {
	if r.parsed {
		return r.cells[i]
	}
	f := r.buf[r.cuts[i]+1 : r.cuts[i+1]]
	if len(f) == 0 || f[0] != r.marks.quote {
		return f
	}
	f = f[1 : len(f)-1]
	if !r.doubled {
		return f
	}
	from := len(r.scratch)
	for j := 0; j < len(f); j++ {
		r.scratch = append(r.scratch, f[j])
		if f[j] == r.marks.quote {
			j++
		}
	}
	return r.scratch[from:]
}

// Fields implements record.Reader. Under a header, a short record is filled up with
// Missing, and empty fields past the header's last are dropped.
func (r *reader) Fields() ([]record.Field, error) {
	if r.count > maxFields {
		return nil, r.tooWide()
	}
	n := r.count
	if r.header != "NONE" {
		for n > r.width && len(r.field(n-1)) == 0 {
			n--
		}
		n = max(n, r.width)
	}
	for i := len(r.fields); i < n; i++ {
		name := []byte("_" + strconv.Itoa(i+1))
		if i < len(r.names) && len(r.names[i]) > 0 {
			name = r.names[i]
		}
		r.fields = append(r.fields, record.Field{Name: name})
	}
	for i := range n {
		if f := &r.fields[i]; i < r.count {
			f.Kind, f.Bytes = record.Text, r.field(i)
		} else {
			f.Kind, f.Bytes = record.Missing, nil
		}
	}
	return r.fields[:n], nil
}

// Where implements record.Reader.
func (r *reader) Where() string { return r.place(r.line) }

func (r *reader) place(line int64) string {
	if r.rangeStart > 0 {
		return fmt.Sprintf("line %d after byte %d", line, r.rangeStart)
	}
	return fmt.Sprintf("line %d", line)
}

func (r *reader) tooWide() error {
	return record.Refuse("OverMaxColumn", "The record on %s has more than %d fields.", r.Where(), maxFields)
}

func (r *reader) tooLong(raw []byte) error {
	cause := ""
	switch {
	case bytes.Contains(raw, r.newline):
		cause = " A quote in it may not be closed."
	case r.crlf && bytes.Count(raw, []byte{'\r'}) > 1:
		cause = " " + adviceCR
	case bytes.Count(raw, []byte{'\n'}) > 1:
		cause = " " + adviceLF
	}
	return record.Refuse("OverMaxRecordSize", "The record on %s is longer than 1 MiB.%s", r.place(r.nextLine), cause)
}
