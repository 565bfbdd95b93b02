package csvscan

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/plaintext"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	blanks            = " \t\r\n"
	maxDelimiterBytes = 2 * utf8.UTFMax

	adviceCR     = "Its lines end with CR alone: set RecordDelimiter to CR."
	adviceLF     = "Its lines end with LF or CRLF: leave RecordDelimiter at its default."
	adviceRemark = "Set Comments to # to skip such lines, or to an empty string to read them."
	adviceRange  = "ScanRange cannot be used where quoted fields hold line breaks."
)

// skip moves pos past blank lines, comments and the marks between joined files, and reports whether a record starts there.
func (r *reader) skip() (ready bool, err error) {
	for r.pos < r.end {
		rest := r.buf[r.pos:r.end]
		if !r.mayBeSkipped[rest[0]] {
			return true, nil
		}
		if n := plaintext.JointBytes(rest); n > 0 {
			r.pos, r.afterMark = r.pos+n, r.afterMark || n == len(plaintext.Mark)
			continue
		}
		if rest[0] == 0 {
			return false, r.malformed(nil, "A NUL byte starts %s. The object may have been joined from padded files.")
		}
		line, _, ended := bytes.Cut(rest, r.newline)
		if !ended && !r.atEOF {
			return false, nil
		}
		if len(line) > record.MaxBytes+1 {
			return false, r.tooLong(line)
		}
		if r.remark != nil && bytes.HasPrefix(line, r.remark) {
			if r.crlf && bytes.IndexByte(bytes.TrimRight(line, "\r"), '\r') >= 0 {
				return false, r.malformed(nil, "The comment on %s runs on. "+adviceCR)
			}
			if err := r.noteRemark(line); err != nil {
				return false, err
			}
		} else if !r.isBlank(line) {
			return true, nil
		}
		r.pos = min(r.end, r.pos+len(line)+len(r.newline))
		r.nextLine++
	}
	return false, nil
}

func (r *reader) isBlank(line []byte) bool {
	if r.width == 1 { // spaces are a value of the only column
		return len(bytes.Trim(line, "\r\n")) == 0
	}
	return len(bytes.Trim(line, blanks)) == 0 && !bytes.Contains(line, r.comma)
}

// parse splits the record at pos, in any dialect. It reports false if the buffer ends too soon.
func (r *reader) parse() (done bool, err error) {
	all := r.buf[r.pos:r.end]
	r.cells, r.scratch = r.cells[:0], r.scratch[:0]
	for rest := all; ; rest = rest[len(r.comma):] {
		var cell []byte
		if inner, quoted := bytes.CutPrefix(r.trimSpaces(rest), r.quote); quoted {
			if cell, rest, done = r.unquote(inner); !done {
				return false, r.unclosed(all[:len(all)-len(inner)])
			}
			if rest = r.trimSpaces(rest); r.crlf {
				rest = trimLineEnd(rest)
			}
		} else if cell, rest = r.bare(rest); r.rangeStart > 0 && r.closesQuote(cell) && (len(rest) > 0 || r.atEOF) {
			return false, r.malformed(nil, "A quote on %s closes a field that no quote on that line opens. "+adviceRange)
		}
		if len(r.cells) < r.want {
			r.cells = append(r.cells, cell)
		}
		raw := all[:len(all)-len(rest)]
		switch {
		case bytes.HasPrefix(rest, r.comma):
		case bytes.HasPrefix(rest, r.newline), len(rest) == 0 && r.atEOF:
			return true, r.accept(raw)
		case len(rest) < len(r.newline) && !r.atEOF:
			return false, nil
		default:
			return false, r.afterQuote(raw, rest)
		}
	}
}

// trimLineEnd drops CRs that only a newline or the end of the buffer follows.
func trimLineEnd(b []byte) []byte {
	if t := bytes.TrimLeft(b, "\r"); len(t) == 0 || t[0] == '\n' {
		return t
	}
	return b
}

// trimSpaces drops the spaces that people put between a delimiter and a quote.
func (r *reader) trimSpaces(b []byte) []byte {
	for len(b) > 0 && b[0] == ' ' && !r.mayEndField[' '] && r.quote[0] != ' ' {
		b = b[1:]
	}
	return b
}

func (r *reader) closesQuote(cell []byte) bool {
	return bytes.HasSuffix(cell, r.quote) && bytes.Count(cell, r.quote)%2 == 1
}

// bare returns the unquoted field that starts b.
func (r *reader) bare(b []byte) (cell, rest []byte) {
	i := 0
	for ; i < len(b); i++ {
		if !r.mayEndField[b[i]] {
			continue
		}
		if bytes.HasPrefix(b[i:], r.comma) {
			return b[:i], b[i:]
		}
		if bytes.HasPrefix(b[i:], r.newline) {
			break
		}
	}
	if r.crlf {
		return bytes.TrimRight(b[:i], "\r"), b[i:]
	}
	return b[:i], b[i:]
}

// unquote returns the field that b holds up to its closing quote.
func (r *reader) unquote(b []byte) (cell, rest []byte, closed bool) {
	from, copied := len(r.scratch), 0
	for i := 0; i < len(b); i++ {
		if b[i] != r.quote[0] && b[i] != r.escape[0] {
			continue
		}
		if n, literal := r.escaped(b[i:]); n > 0 {
			r.scratch = append(append(r.scratch, b[copied:i]...), literal...)
			copied = i + n
			i = copied - 1
		} else if rest, closed = bytes.CutPrefix(b[i:], r.quote); closed {
			if copied == 0 {
				return b[:i], rest, true
			}
			r.scratch = append(r.scratch, b[copied:i]...)
			return r.scratch[from:], rest, true
		}
	}
	return nil, nil, false
}

// escaped returns the length of the escape sequence that starts b, if any, and what it stands for.
func (r *reader) escaped(b []byte) (n int, literal []byte) {
	for _, pair := range [...][2][]byte{{r.quote, r.quote}, {r.escape, r.quote}, {r.escape, r.escape}} {
		if rest, ok := bytes.CutPrefix(b, pair[0]); ok && bytes.HasPrefix(rest, pair[1]) {
			return len(pair[0]) + len(pair[1]), pair[1]
		}
	}
	return 0, nil
}

// accept makes raw, which lacks its newline, the current record.
func (r *reader) accept(raw []byte) error {
	if len(raw) > record.MaxBytes && (!r.crlf || len(bytes.TrimRight(raw, "\r")) > record.MaxBytes) {
		return r.tooLong(raw)
	}
	breaks := bytes.Count(raw, r.newline)
	if breaks > 0 && r.ranged {
		return r.malformed(nil, "A quoted field on %s holds a line break. "+adviceRange)
	}
	r.count, r.parsed, r.start = len(r.cells), true, r.pos
	r.stop = r.pos + len(raw)
	if r.crlf {
		r.stop = r.pos + len(bytes.TrimRight(raw, "\r"))
	}
	r.pos = min(r.end, r.pos+len(raw)+len(r.newline))
	r.line = r.nextLine
	r.nextLine += int64(breaks) + 1
	return nil
}

// malformed refuses the record. The format's first verb takes the line on which before,
// a start of the record, ends.
func (r *reader) malformed(before []byte, format string, args ...any) error {
	line := r.nextLine + int64(bytes.Count(before, r.newline))
	return record.Refuse("CSVParsingError", format, append([]any{r.place(line)}, args...)...)
}

// unclosed is nil while more text may bring the closing quote.
func (r *reader) unclosed(before []byte) error {
	switch {
	case !r.atEOF:
		return nil
	case r.ranged:
		return r.malformed(before, "The quote on %s is not closed on that line. "+adviceRange)
	}
	return r.malformed(before, "The quote on %s is never closed.")
}

func (r *reader) afterQuote(raw, rest []byte) error {
	c, _ := utf8.DecodeRune(rest)
	advice := "A quote inside a quoted field must be doubled, or follow the QuoteEscapeCharacter."
	switch {
	case bytes.Contains(raw, r.newline):
		advice = fmt.Sprintf("A quote in the record that starts on %s may not be closed.", r.place(r.nextLine))
	case c == '\r' && r.crlf:
		advice = adviceCR
	case c == '\r', c == '\n':
		advice = adviceLF
	case strings.ContainsRune(usualDelimiters, c):
		advice = fmt.Sprintf("If that separates the fields, set FieldDelimiter to %q.", string(c))
	}
	return r.malformed(raw, "On %s, %q follows a closing quote. %s", string(c), advice)
}
