package jsonscan

import (
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	maxDepth = 128
	// aheadBytes is the largest record, and enough after it to judge its last token.
	aheadBytes     = record.MaxBytes + 8
	minBufferBytes = 32 << 10
	maxBufferBytes = 3 * record.MaxBytes
)

// lexer validates JSON in a window that always has room for a whole record ahead,
// so that no token is ever split. Its first error stays, and ends all scanning.
type lexer struct {
	src    io.Reader
	srcErr error // why there is no more than buf
	buf    []byte

	text   []byte // buf, or while pinned the part of it that a record may fill
	pos    int
	pinned bool // the window may not move

	line, recordLine int64
	offset           int64 // where line 1 starts, under a scan range
	ranged           bool
	depth            int
	err              error
}

func (l *lexer) fill() {
	l.buf, l.pos = l.buf[:copy(l.buf, l.buf[l.pos:])], 0
	for l.srcErr == nil && len(l.buf) < maxBufferBytes {
		if len(l.buf) == cap(l.buf) {
			l.buf = append(make([]byte, 0, min(max(4*cap(l.buf), minBufferBytes), maxBufferBytes)), l.buf...)
		}
		var n int
		n, l.srcErr = l.src.Read(l.buf[len(l.buf):cap(l.buf)])
		l.buf = l.buf[:len(l.buf)+n]
	}
	l.text = l.buf
}

// peek moves past white space and returns the next byte, or 0 if there is none.
func (l *lexer) peek() byte {
	if l.pinned && l.pos < len(l.text) && l.text[l.pos] > ' ' {
		return l.text[l.pos]
	}
	return l.skipSpace()
}

func (l *lexer) skipSpace() byte {
	for ; ; l.pos++ {
		if !l.pinned && len(l.text)-l.pos < aheadBytes && l.srcErr == nil && l.err == nil {
			l.fill()
		}
		if l.pos >= len(l.text) {
			return 0
		}
		switch c := l.text[l.pos]; c {
		case '\n':
			l.line++
		case ' ', '\t', '\r':
		default:
			return c
		}
	}
}

func (l *lexer) place(line int64) string {
	if l.offset > 0 {
		return fmt.Sprintf("line %d counted from byte %d", line, l.offset)
	}
	return fmt.Sprint("line ", line)
}

func (l *lexer) stop(err error) {
	if l.err == nil {
		l.err = err
	}
	l.pos = len(l.text)
}

func (l *lexer) refuse(code, format string, args ...any) {
	if l.err == nil {
		l.stop(record.Refuse(code, format, args...))
	}
}

func (l *lexer) tooLarge() {
	if !l.pinned {
		l.refuse("OverMaxRecordSize", "A JSON value at %s is longer than 1 MiB.", l.place(l.line))
		return
	}
	l.refuse("OverMaxRecordSize", "The JSON record at %s is longer than 1 MiB. If it holds a list of records, name the list, as in FROM S3Object[*].items[*].", l.place(l.recordLine))
}

// expected fails at the byte at, which is not what the grammar wants.
func (l *lexer) expected(at int, what string) {
	if l.err != nil {
		l.stop(l.err)
		return
	}
	found := "the end of the object"
	rest := l.text[min(at, len(l.text)):]
	cut := !utf8.FullRune(rest)
	switch c, size := utf8.DecodeRune(rest); {
	case cut && (len(l.text) < len(l.buf) || l.srcErr == nil):
		l.tooLarge()
	case cut && !errors.Is(l.srcErr, io.EOF):
		l.stop(l.srcErr)
	case c == utf8.RuneError && size == 1:
		l.refuse("InvalidTextEncoding", "The byte 0x%02X at %s is not UTF-8. The file may be in a legacy code page such as Windows-1252; save it as UTF-8.", rest[0], l.place(l.line))
	case size > 0:
		found = fmt.Sprintf("%q", c)
	}
	var context string
	if l.pinned && l.recordLine != l.line {
		context = fmt.Sprintf(", in the record that starts at line %d", l.recordLine)
	}
	if l.ranged {
		context += " (ScanRange needs one record a line)"
	}
	l.refuse("JSONParsingError", "Invalid JSON at %s: expected %s but found %s%s.", l.place(l.line), what, found, context)
}

// container is the state of an open object or array.
type container struct {
	isObject bool
	count    int // of the items begun
	// name is the current member's, still escaped. Outside a record it is valid until the next peek.
	name []byte
}

// open enters the object or array that peek has found.
func (l *lexer) open() container {
	c := container{isObject: l.text[l.pos] == '{'}
	l.pos++
	if l.depth++; l.depth > maxDepth {
		l.refuse("JSONParsingError", "The JSON at %s is nested more than %d levels deep.", l.place(l.line), maxDepth)
	}
	return c
}

// more moves to the next item, past its name if it has one, or else leaves the container.
// In an object, colon must follow.
func (l *lexer) more(c *container) bool {
	end, want := byte(']'), "',' or ']'"
	if c.isObject {
		end, want = '}', "',' or '}'"
	}
	switch next := l.peek(); {
	case next == end:
		l.pos++
		l.depth--
		return false
	case c.count == 0:
	case next == ',':
		l.pos++
	default:
		l.expected(l.pos, want)
	}
	c.count++
	if c.isObject {
		if l.peek() != '"' {
			l.expected(l.pos, "a name in double quotes")
			return false
		}
		c.name = l.scanString()
	}
	return l.err == nil
}

func (l *lexer) colon(c *container) {
	if !c.isObject {
		return
	}
	if l.peek() != ':' {
		l.expected(l.pos, "':'")
		return
	}
	l.pos++
}

// skipValue validates a value of any size and moves past it.
func (l *lexer) skipValue() {
	switch l.peek() {
	case '"':
		l.scanString()
	case '{', '[':
		for c := l.open(); l.more(&c); {
			l.colon(&c)
			l.skipValue()
		}
	case 't':
		l.scanWord("true")
	case 'f':
		l.scanWord("false")
	case 'n':
		l.scanWord("null")
	default:
		l.scanNumber()
	}
}

// scanValue validates a value within a record and returns its text.
func (l *lexer) scanValue() []byte {
	l.peek()
	start := l.pos
	l.skipValue()
	return l.text[start:l.pos]
}

// at returns the byte at i, or 0 past the end.
func (l *lexer) at(i int) byte {
	if i < len(l.text) {
		return l.text[i]
	}
	return 0
}

// scanString returns what is between the quotes.
func (l *lexer) scanString() []byte {
	text, start := l.text, l.pos+1
	for i := start; i < len(text); {
		switch c := text[i]; {
		case c == '"':
			if l.pos = i + 1; i-start > record.MaxBytes {
				l.tooLarge()
			}
			return text[start:i]
		case c == '\\':
			if i = l.scanEscape(i + 1); l.err != nil {
				return nil
			}
		case c < ' ':
			l.expected(i, "a closing quote or an escape")
			return nil
		case c < utf8.RuneSelf:
			i++
		default:
			_, size := utf8.DecodeRune(text[i:])
			if size == 1 {
				l.expected(i, "UTF-8")
				return nil
			}
			i += size
		}
	}
	l.expected(len(text), "a closing quote")
	return nil
}

func (l *lexer) scanEscape(i int) (end int) {
	switch l.at(i) {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		return i + 1
	case 'u':
		for j := i + 1; j <= i+4; j++ {
			if hexDigit(l.at(j)) < 0 {
				l.expected(j, `four hexadecimal digits after \u`)
			}
		}
		return i + 5
	}
	l.expected(i, "an escape after the backslash")
	return i
}

func (l *lexer) scanWord(word string) {
	for i := range len(word) {
		if l.at(l.pos+i) != word[i] {
			l.expected(l.pos+i, word)
			return
		}
	}
	l.endToken(l.pos + len(word))
}

func (l *lexer) scanNumber() {
	i, want := l.pos, "a value"
	if l.at(i) == '-' {
		i, want = i+1, "a digit"
	}
	if l.at(i) == '0' {
		i++
	} else {
		i = l.scanDigits(i, want)
	}
	if l.at(i) == '.' {
		i = l.scanDigits(i+1, "a digit")
	}
	if l.at(i)|0x20 == 'e' {
		if i++; l.at(i) == '+' || l.at(i) == '-' {
			i++
		}
		i = l.scanDigits(i, "a digit")
	}
	l.endToken(i)
}

func (l *lexer) scanDigits(start int, want string) (end int) {
	for end = start; l.at(end)-'0' <= 9; {
		end++
	}
	if end == start {
		l.expected(start, want)
	}
	return end
}

// endToken moves past a number or word, so long as it cannot be the start of something longer.
func (l *lexer) endToken(end int) {
	switch l.at(end) {
	case ',', '}', ']', ' ', '\t', '\r', '\n':
	default:
		if end < len(l.text) || len(l.text) < len(l.buf) || !errors.Is(l.srcErr, io.EOF) {
			l.expected(end, "the end of the value")
		}
	}
	if end-l.pos > record.MaxBytes {
		l.tooLarge()
	}
	if l.err == nil {
		l.pos = end
	}
}
