package csvscan

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	usualDelimiters = ",;\t|"
	sampleRecords   = 20
)

// shape is what the checks of the top know of a record.
type shape struct {
	bare   []byte // its text outside quotes
	width  int
	filled int // fields up to the last that is not empty
}

// readTop reads the header, if there is one, and checks that the first records fit the
// dialect. It leaves pos at the first record of data.
func (r *reader) readTop() error {
	if err := r.first(); err != nil {
		if errors.Is(err, io.EOF) && r.atEOF {
			return r.checkRemark(r.widestRemark)
		}
		return err
	}
	if r.count > maxFields {
		return r.tooWide()
	}
	r.width = r.count
	if r.header == "USE" {
		for _, cell := range r.cells {
			r.names = append(r.names, bytes.Clone(bytes.TrimSpace(cell)))
		}
	}
	start, line, body, bodyLine := r.start, r.line, r.pos, r.nextLine
	found := listNames(r.cells)
	text, hasNumber := r.buf[r.start:r.stop], slices.ContainsFunc(r.cells, isNumber)
	top := r.sample()
	r.line, r.pos, r.nextLine, r.afterMark = line, body, bodyLine, false
	if r.defaultComma && isMarkup(text) {
		return record.Refuse("CSVParsingError", "The object is HTML or XML, not CSV. To read its lines all the same, set FieldDelimiter.")
	}
	if err := r.checkLineEnds(top); err != nil {
		return err
	}
	if c := r.likelyDelimiter(top); c != "" {
		return record.Refuse("CSVParsingError", "From %s on, the fields seem to be separated by %q, not %q: set FieldDelimiter to the one that does. "+
			"The columns found are %s.", r.Where(), c, r.comma, found)
	}
	if err := r.checkTopRemarks(hasNumber); err != nil {
		return err
	}
	if r.header == "NONE" {
		r.pos, r.nextLine = start, line
		return nil
	}
	if isTitle(top) {
		return record.Refuse("CSVParsingError", "The header on %s has fewer columns than the records below it, and may be a title. "+
			"The columns found are %s. Remove it, or set FileHeaderInfo to NONE.", r.Where(), found)
	}
	r.keepHeader(text, hasNumber)
	return nil
}

func isMarkup(line []byte) bool {
	start := strings.ToLower(string(line[:min(len(line), 16)]))
	return strings.HasPrefix(start, "<?xml ") || strings.HasPrefix(start, "<!doctype ") || strings.HasPrefix(start, "<html")
}

// isNumber reports whether a cell looks like a number or a date, as few names of columns do.
func isNumber(cell []byte) bool {
	return bytes.ContainsAny(cell, "0123456789") && len(bytes.Trim(cell, "0123456789+-.,:/ ")) == 0
}

// first parses the first record. It skips Excel's line "sep=" if that agrees with the dialect.
func (r *reader) first() error {
	if err := r.advance(); err != nil {
		return err
	}
	sep, ok := bytes.CutPrefix(bytes.Trim(r.buf[r.start:r.stop], "\"\r"), []byte("sep="))
	if ok && utf8.RuneCount(sep) == 1 {
		if !bytes.Equal(sep, r.comma) {
			return record.Refuse("CSVParsingError", "Excel's \"sep=\" on %s says that %q separates the fields, not %q: set FieldDelimiter.",
				r.Where(), sep, r.comma)
		}
		return r.advance()
	}
	return nil
}

// sample describes the current record and some of those that follow in the buffer.
// A fault among them is left for the scan to meet.
func (r *reader) sample() []shape {
	var top []shape
	for len(top) < sampleRecords {
		s := shape{width: r.count, filled: r.count}
		for s.filled > 0 && len(bytes.TrimSpace(r.cells[s.filled-1])) == 0 {
			s.filled--
		}
		outside := true
		for part := range bytes.SplitSeq(bytes.TrimSuffix(r.buf[r.start:r.pos], r.newline), r.quote) {
			if outside {
				s.bare = append(s.bare, part...)
			}
			outside = !outside
		}
		top = append(top, s)
		if ready, _ := r.skip(); !ready {
			break
		}
		if done, err := r.parse(); !done || err != nil {
			break
		}
	}
	return top
}

func (r *reader) checkLineEnds(top []shape) error {
	first, advice := bytes.TrimRight(top[0].bare, "\r\n"), ""
	switch {
	case r.crlf && bytes.IndexByte(first, '\r') >= 0:
		advice = adviceCR
	case !r.crlf && len(top) == 1 && bytes.IndexByte(first, '\n') >= 0,
		string(r.newline) == "\r" && r.pos < r.end && r.buf[r.pos] == '\n':
		advice = adviceLF
	default:
		return nil
	}
	return record.Refuse("CSVParsingError", "The object does not fit RecordDelimiter %q on %s. %s", r.newline, r.Where(), advice)
}

// likelyDelimiter returns another usual delimiter, if it evidently fits the records better.
// Whoever names one is taken at their word.
func (r *reader) likelyDelimiter(top []shape) string {
	if !r.defaultComma {
		return ""
	}
	for _, c := range strings.Split(usualDelimiters, "") {
		count := bytes.Count(top[0].bare, []byte(c))
		if c == string(r.comma) || count == 0 {
			continue
		}
		having, agreeing, sameWidth, decimal := 0, 0, 0, true
		for _, s := range top {
			n := bytes.Count(s.bare, []byte(c))
			having += min(n, 1)
			if n == count {
				agreeing++
			}
			if s.width == r.width {
				sameWidth++
			}
			decimal = decimal && onlyDecimalCommas(s.bare)
		}
		var evident bool
		switch {
		case r.width > 1:
			evident = len(top) > 1 && agreeing == len(top) &&
				(sameWidth < len(top) && count >= r.width-1 || decimal)
		case r.header != "NONE":
			evident = having*2 > len(top)
		default:
			evident = agreeing*4 >= len(top)*3 && (len(top) > 1 || count > 1)
		}
		if evident {
			return c
		}
	}
	return ""
}

// onlyDecimalCommas reports whether every comma in text stands between two digits.
func onlyDecimalCommas(text []byte) bool {
	digit := func(i int) bool { return i >= 0 && i < len(text) && '0' <= text[i] && text[i] <= '9' }
	for i, c := range text {
		if c == ',' && (!digit(i-1) || !digit(i+1)) {
			return false
		}
	}
	return true
}

// isTitle reports whether the header is too narrow for what follows: a lone cell above
// mostly wider records, or several cells above records that are all wider.
func isTitle(top []shape) bool {
	header, below := top[0], top[1:]
	room := header.width
	if header.filled <= 1 {
		room = 1
	}
	wider := 0
	for _, s := range below {
		if s.filled > room {
			wider++
		}
	}
	if room == 1 {
		return wider*2 > len(below)
	}
	return len(below) > 2 && wider == len(below)
}
