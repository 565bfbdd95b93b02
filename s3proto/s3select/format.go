package s3select

import (
	"bytes"
	"cmp"
	"math"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
	"github.com/penstock/penstock/s3proto/s3select/internal/sql"
)

// format writes the records of a result. appendRecord stops early once the
// record is longer than record.MaxBytes, which the caller refuses.
type format interface {
	appendRecord(dst []byte, fields []record.Field) []byte
}

func newFormat(o *output) (format, error) {
	switch {
	case o.CSV != nil && o.JSON != nil:
		return nil, record.Refuse("ObjectSerializationConflict", "OutputSerialization names more than one format.")
	case o.JSON != nil:
		return jsonFormat{delimiter: string(cmp.Or(o.JSON.RecordDelimiter, "\n"))}, checkMark("RecordDelimiter", o.JSON.RecordDelimiter, 2)
	case o.CSV == nil:
		return nil, record.Refuse("MissingRequiredParameter", "OutputSerialization needs CSV or JSON.")
	case !choose(&o.CSV.QuoteFields, "ASNEEDED", "ALWAYS"):
		return nil, record.Refuse("InvalidQuoteFields", "QuoteFields must be ASNEEDED or ALWAYS.")
	}
	return newCSVFormat(o.CSV.csvMarks, o.CSV.QuoteFields == "ALWAYS")
}

func checkMark(name string, m mark, maxCharacters int) error {
	if utf8.RuneCountInString(string(m)) > maxCharacters {
		return record.Refuse("InvalidRequestParameter", "The output's %s has more characters than %d.", name, maxCharacters)
	}
	return nil
}

type csvFormat struct {
	field, record, quote, escape []byte
	always                       bool
	// special has the first byte of all that calls for quotes.
	special [256]bool
	scratch []byte
}

func newCSVFormat(m csvMarks, always bool) (format, error) {
	err := cmp.Or(checkMark("FieldDelimiter", m.FieldDelimiter, 1), checkMark("RecordDelimiter", m.RecordDelimiter, 2),
		checkMark("QuoteCharacter", m.QuoteCharacter, 1), checkMark("QuoteEscapeCharacter", m.QuoteEscapeCharacter, 1))
	f := &csvFormat{
		field: []byte(cmp.Or(m.FieldDelimiter, ",")), record: []byte(cmp.Or(m.RecordDelimiter, "\n")),
		quote: []byte(cmp.Or(m.QuoteCharacter, `"`)), escape: []byte(cmp.Or(m.QuoteEscapeCharacter, m.QuoteCharacter, `"`)),
		always: always,
	}
	if err == nil && (bytes.Equal(f.field, f.quote) || bytes.Contains(f.record, f.field) || bytes.Contains(f.record, f.quote)) {
		err = record.Refuse("InvalidRequestParameter", "The output's delimiters and its quote must differ.")
	}
	for _, first := range []byte{f.field[0], f.record[0], f.quote[0], '\r', '\n'} {
		f.special[first] = true
	}
	return f, err
}

func (f *csvFormat) appendRecord(dst []byte, fields []record.Field) []byte {
	limit := len(dst) + record.MaxBytes
	for i := 0; i < len(fields) && len(dst) <= limit; i++ {
		if i > 0 {
			dst = append(dst, f.field...)
		}
		if text := f.textOf(&fields[i].Value); f.always || f.needsQuotes(text) {
			dst = f.appendQuoted(dst, text)
		} else {
			dst = append(dst, text...)
		}
	}
	return append(dst, f.record...)
}

func (f *csvFormat) textOf(v *record.Value) []byte {
	switch v.Kind {
	case record.Missing, record.Null:
		return nil
	case record.Text, record.String, record.Nested:
		return v.Bytes
	default:
		f.scratch = sql.AppendText(f.scratch[:0], v)
		return f.scratch
	}
}

func (f *csvFormat) needsQuotes(text []byte) bool {
	for i, b := range text {
		if f.special[b] && (b < utf8.RuneSelf || f.startsWithMark(text[i:])) {
			return true
		}
	}
	return false
}

func (f *csvFormat) startsWithMark(text []byte) bool {
	_, size := utf8.DecodeRune(f.record)
	return bytes.HasPrefix(text, f.field) || bytes.HasPrefix(text, f.quote) || bytes.HasPrefix(text, f.record[:size])
}

// appendQuoted escapes the escape character too, or a field that ends in one could not be read back.
func (f *csvFormat) appendQuoted(dst, text []byte) []byte {
	dst = append(dst, f.quote...)
	for i, b := range text {
		if b == f.quote[0] && bytes.HasPrefix(text[i:], f.quote) || b == f.escape[0] && bytes.HasPrefix(text[i:], f.escape) {
			dst = append(dst, f.escape...)
		}
		dst = append(dst, b)
	}
	return append(dst, f.quote...)
}

type jsonFormat struct{ delimiter string }

func (f jsonFormat) appendRecord(dst []byte, fields []record.Field) []byte {
	start := len(dst)
	dst = append(dst, '{')
	for i := 0; i < len(fields) && len(dst)-start <= record.MaxBytes; i++ {
		if fields[i].Kind == record.Missing {
			continue
		}
		if len(dst) > start+1 {
			dst = append(dst, ',')
		}
		dst = appendJSONValue(append(appendJSONString(dst, fields[i].Name), ':'), &fields[i].Value)
	}
	return append(append(dst, '}'), f.delimiter...)
}

func appendJSONValue(dst []byte, v *record.Value) []byte {
	switch {
	case v.Kind == record.Null:
		return append(dst, "null"...)
	case v.Kind == record.Text || v.Kind == record.String:
		return appendJSONString(dst, v.Bytes)
	case v.Kind == record.Nested:
		return append(dst, v.Bytes...)
	case v.Kind == record.Timestamp, v.Kind == record.Float && (math.IsNaN(v.Float) || math.IsInf(v.Float, 0)):
		return append(sql.AppendText(append(dst, '"'), v), '"')
	}
	return sql.AppendText(dst, v)
}

func appendJSONString(dst, text []byte) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	for _, b := range text {
		switch {
		case b == '"' || b == '\\':
			dst = append(dst, '\\', b)
		case b >= ' ':
			dst = append(dst, b)
		case b == '\n':
			dst = append(dst, `\n`...)
		case b == '\r':
			dst = append(dst, `\r`...)
		case b == '\t':
			dst = append(dst, `\t`...)
		default:
			dst = append(dst, '\\', 'u', '0', '0', hex[b>>4], hex[b&15])
		}
	}
	return append(dst, '"')
}
