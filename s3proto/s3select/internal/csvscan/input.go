package csvscan

import (
	"errors"
	"io"
	"slices"
	"unicode/utf8"
)

var errNotUTF8 = errors.New("not UTF-8")

// input is a window on the text. buf[pos:end] is unread and valid UTF-8;
// buf[end:filled] is the start of a character, or the fault that err tells of.
type input struct {
	text             io.Reader
	buf              []byte // its length is a multiple of blockBytes
	pos, end, filled int
	dropped          int64 // bytes of text before buf
	err              error // what follows end, if not more text
	atEOF            bool  // err is the clean end

	marks  *marks  // nil if the dialect has no fast path
	blocks []block // of buf[:end]
}

// fill drops what has been read and fills the buffer. It doubles a buffer that is over
// half unread, so that a long record is parsed only a few times.
func (in *input) fill() {
	rest := in.buf[in.pos:in.filled]
	if len(rest) > len(in.buf)/2 {
		in.buf = make([]byte, 2*len(in.buf))
	}
	in.dropped += int64(in.pos)
	in.pos, in.end, in.filled = 0, in.end-in.pos, copy(in.buf, rest)
	for in.filled < len(in.buf) && in.err == nil {
		var n int
		n, in.err = in.text.Read(in.buf[in.filled:])
		in.filled += n
	}
	in.atEOF = in.err == io.EOF //nolint:errorlint // a wrapped EOF is the source's failure
	in.validate()
	if in.marks != nil {
		in.index()
	}
}

// validate moves end over the new text.
func (in *input) validate() {
	fresh := in.buf[in.end:in.filled]
	for i := len(fresh) - 1; !in.atEOF && i >= max(0, len(fresh)-utf8.UTFMax); i-- {
		if utf8.RuneStart(fresh[i]) {
			if !utf8.FullRune(fresh[i:]) {
				fresh = fresh[:i]
			}
			break
		}
	}
	if utf8.Valid(fresh) {
		in.end += len(fresh)
		return
	}
	for {
		c, n := utf8.DecodeRune(in.buf[in.end:in.filled])
		if c == utf8.RuneError && n <= 1 {
			in.err, in.atEOF = errNotUTF8, false
			return
		}
		in.end += n
	}
}

func (in *input) index() {
	n := (in.end + blockBytes - 1) / blockBytes
	in.blocks = slices.Grow(in.blocks[:0], n)[:n]
	classify(in.blocks, in.buf[:n*blockBytes], in.marks)
	if used := in.end % blockBytes; used > 0 {
		// Stale bytes past end must not end a record.
		in.blocks[n-1].newline &= 1<<used - 1
	}
}
