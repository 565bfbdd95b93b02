package csvscan

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// remark is a line that starts with #, where the request has not said what that means.
// Order numbers, colours and headers such as "# of items" start so too.
type remark struct {
	// quoted is the line's start, for a message.
	quoted string
	line   int64
	// width is the most fields that it could have, if it were a record.
	width int
	// prose is set if spaces follow the # and every delimiter, as in a sentence.
	prose bool
}

// noteRemark judges a comment, or keeps it until the width of the records is known.
func (r *reader) noteRemark(line []byte) error {
	if !r.defaultRemark {
		return nil
	}
	text := bytes.TrimRight(bytes.TrimLeft(line, "#"), "\r")
	m := remark{line: r.nextLine, width: 1 + bytes.Count(text, r.comma), prose: len(text) == 0 || text[0] == ' '}
	if r.comma[0] != ' ' {
		m.prose = m.prose && bytes.Count(text, []byte(string(r.comma)+" ")) == m.width-1
	}
	// A record may lack its last fields, or have them after a quoted line break.
	goesOn := bytes.Count(text, r.quote)%2 == 1 && bytes.Contains(text, slices.Concat(r.comma, r.quote))
	if !m.prose && m.width > 1 && (r.width > 0 || goesOn) {
		m.width = maxFields
	}
	if r.width > 0 && !r.fitsRecords(m) {
		return nil
	}
	m.quoted = fmt.Sprintf("%.80q", line)
	if r.width > 0 {
		return r.checkRemark(m)
	}
	r.lastRemark = m
	if !m.prose && m.width > r.widestRemark.width {
		r.widestRemark = m
	}
	return nil
}

func (r *reader) fitsRecords(m remark) bool { return !m.prose && m.width >= max(r.width, 1) }

func (r *reader) checkRemark(m remark) error {
	if !r.fitsRecords(m) {
		return nil
	}
	return record.Refuse("CSVParsingError", "The text %s on %s may be a comment or a record. %s", m.quoted, r.place(m.line), adviceRemark)
}

// checkTopRemarks judges the comments above the first record. If that is to be the header
// but has a number, even a line of prose above it may be the true header.
func (r *reader) checkTopRemarks(firstHasNumber bool) error {
	if r.header == "NONE" {
		return r.checkRemark(r.widestRemark)
	}
	for _, m := range []remark{r.widestRemark, r.lastRemark} {
		if r.fitsRecords(m) || m.width == r.width && firstHasNumber {
			return record.Refuse("CSVParsingError", "The text %s on %s may be a comment or the header. %s", m.quoted, r.place(m.line), adviceRemark)
		}
	}
	return nil
}
