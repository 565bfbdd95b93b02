package csvscan

import (
	"bytes"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// keepHeader remembers the header, which exports that were joined into one object each bring along.
// A single name or a row of numbers may well occur as data, so those count only after a byte-order mark.
func (r *reader) keepHeader(text []byte, hasNumber bool) {
	r.headerLine = bytes.Clone(text)
	r.distinctHeader = r.width > 1 && !hasNumber && len(bytes.Trim(text, blanks+string(r.comma)+string(r.quote))) > 0
}

// mayEndInHeader is the quick test that every record passes through.
func (r *reader) mayEndInHeader() bool {
	n := len(r.headerLine)
	return r.distinctHeader && r.stop-r.start >= n && r.buf[r.stop-1] == r.headerLine[n-1]
}

// isRepeatedHeader reports whether the current record is the header of a further export.
func (r *reader) isRepeatedHeader() (bool, error) {
	afterMark := r.afterMark
	r.afterMark = false
	if r.header == "NONE" {
		return false, nil
	}
	before, ends := bytes.CutSuffix(r.buf[r.start:r.stop], r.headerLine)
	switch {
	case ends && len(before) == 0:
		return true, nil
	case afterMark:
		return false, record.Refuse("CSVParsingError", "A byte-order mark shows that another file was joined on at %s, "+
			"and it does not start with the same header. Store the files as separate objects.", r.Where())
	case ends && bytes.Count(before, r.comma) >= r.width-1:
		return false, record.Refuse("CSVParsingError", "The record on %s ends with the header. "+
			"Files seem to have been joined without a line break between them.", r.Where())
	}
	return false, nil
}
