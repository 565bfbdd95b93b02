package jsonscan

import (
	"bytes"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	// maxFields bounds SELECT *, where five bytes of input make a field of a hundred.
	maxFields = 1 << 16
	// maxColumns bounds the work on a record, each of whose keys is compared with the names in the query.
	maxColumns = 1000
)

// step is a record.Step made ready for matching.
type step struct {
	record.Step
	name []byte
}

func newStep(s record.Step) step { return step{s, []byte(s.Name)} }

// matches reports whether the step leads to c's current item, whose name is given unescaped.
func (s *step) matches(c *container, name []byte) bool {
	switch {
	case s.Wildcard:
		return true
	case s.IsIndex:
		return !c.isObject && c.count-1 == s.Index
	case !c.isObject:
		return false
	case s.Quoted || len(name) == 0 || len(s.name) == 0:
		return bytes.Equal(name, s.name)
	case name[0]|s.name[0] < utf8.RuneSelf && name[0]|0x20 != s.name[0]|0x20:
		return false
	}
	return bytes.EqualFold(name, s.name)
}

// branch is a node in the tree of the columns' paths.
type branch struct {
	step
	columns  []int // those that end here
	children []*branch
	seenIn   int64 // the last record that had it
}

func (b *branch) add(path []record.Step, column int) {
	for _, s := range path {
		i := slices.IndexFunc(b.children, func(c *branch) bool { return c.Step == s })
		if i < 0 {
			i, b.children = len(b.children), append(b.children, &branch{step: newStep(s)})
		}
		b = b.children[i]
	}
	b.columns = append(b.columns, column)
}

// nameOf returns the unescaped name of c's current member, valid until the next call.
func (r *reader) nameOf(c *container) []byte {
	if bytes.IndexByte(c.name, '\\') < 0 {
		return c.name
	}
	r.name = appendUnescaped(r.name[:0], c.name)
	return r.name
}

func (r *reader) ambiguous(s *step, line int64) {
	r.refuse("AmbiguousFieldName", "The name %q matches more than one key of an object at %s. If the keys differ in case, put the name in double quotes.", s.Name, r.place(line))
}

// readRecord validates the value at the cursor, and fills row and the fields from it.
func (r *reader) readRecord(row []record.Value) {
	first := r.peek()
	start := r.pos
	r.pinned, r.recordLine, r.text = true, r.line, r.buf[:min(len(r.buf), start+aheadBytes)]
	if first == '{' || first == '[' {
		r.readItems(&r.lexer, &r.columns, row, r.all && first == '{')
	} else {
		r.skipValue()
	}
	if r.pos-start > record.MaxBytes {
		r.tooLarge()
	}
	if r.err != nil {
		return
	}
	raw := r.text[start:r.pos]
	r.pinned, r.text = false, r.buf
	r.store(&r.columns, raw, row)
	if r.all && first != '{' {
		r.addField(r.soleName, raw)
	}
}

func (r *reader) readItems(l *lexer, b *branch, row []record.Value, asFields bool) {
	for c := l.open(); l.more(&c); {
		l.colon(&c)
		raw := l.scanValue()
		if r.err != nil {
			return
		}
		if asFields {
			r.addField(r.unescaped(c.name), raw)
		}
		if len(b.children) == 0 {
			continue
		}
		name := r.nameOf(&c)
		for _, child := range b.children {
			if child.matches(&c, name) && r.err == nil {
				r.take(child, raw, row)
				name = r.nameOf(&c)
			}
		}
	}
}

// take fills the columns at and below b from raw, which is valid.
func (r *reader) take(b *branch, raw []byte, row []record.Value) {
	if b.seenIn == r.records {
		r.ambiguous(&b.step, r.recordLine)
		return
	}
	b.seenIn = r.records
	r.store(b, raw, row)
	if len(b.children) > 0 && (raw[0] == '{' || raw[0] == '[') {
		inner := lexer{text: raw, pinned: true, srcErr: io.EOF}
		r.readItems(&inner, b, row, false)
	}
}

func (r *reader) store(b *branch, raw []byte, row []record.Value) {
	for i, column := range b.columns {
		if i == 0 {
			r.convert(&row[column], raw)
		} else {
			row[column] = row[b.columns[0]]
		}
	}
}

func (r *reader) addField(name, raw []byte) {
	if len(r.fields) == maxFields {
		r.refuse("OverMaxRecordSize", "The record at %s has more than %d keys.", r.Where(), maxFields)
		return
	}
	r.fields = append(r.fields, record.Field{Name: name})
	r.convert(&r.fields[len(r.fields)-1].Value, raw)
}
