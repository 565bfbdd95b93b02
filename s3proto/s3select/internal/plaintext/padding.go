package plaintext

import (
	"bytes"
	"io"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	// Mark is the byte-order mark in UTF-8.
	Mark = "\ufeff"
	// endOfFile is Ctrl-Z, with which DOS programs and Windows' copy command end a text.
	endOfFile = "\x1a"
	padding   = "\x00" + endOfFile
	// holeBytes is the shortest run of NULs that is not taken for part of a value.
	holeBytes = 16
)

// JointBytes returns the length of the mark that starts text, if it is one of those
// that are left where two files were joined.
func JointBytes(text []byte) int {
	for _, mark := range [...]string{Mark, endOfFile} {
		if bytes.HasPrefix(text, []byte(mark)) {
			return len(mark)
		}
	}
	return 0
}

// unpadded drops the padding at the end of a text. It refuses a long run of NULs before
// the end, which may be where a crash or a broken download has lost records.
type unpadded struct {
	r      io.Reader
	offset int64  // of the next byte to be returned
	held   []byte // the start of a run of padding that may be the last
	ready  []byte // text that had to wait behind held
	err    error
}

func (u *unpadded) Read(p []byte) (n int, err error) {
	for n == 0 {
		if len(u.ready) > 0 {
			n = copy(p, u.ready)
			u.ready = u.ready[n:]
			break
		}
		if u.err != nil || len(p) == 0 {
			return 0, u.err
		}
		n, u.err = u.r.Read(p)
		text := bytes.TrimRight(p[:n], padding)
		run := p[len(text):n]
		if n = len(text); n > 0 && len(u.held) > 0 {
			if len(u.held) == holeBytes {
				return 0, u.hole(0)
			}
			u.ready, u.held, n = append(u.held, text...), nil, 0
			text = u.ready
		}
		if at := indexHole(text); at >= 0 {
			return 0, u.hole(at)
		}
		u.held = append(u.held, run[:min(len(run), holeBytes-len(u.held))]...)
	}
	u.offset += int64(n)
	return n, nil
}

// indexHole looks for one NUL first, which is many times faster than the search for a run.
func indexHole(text []byte) int {
	if bytes.IndexByte(text, 0) < 0 {
		return -1
	}
	return bytes.Index(text, make([]byte, holeBytes))
}

func (u *unpadded) hole(at int) error {
	u.ready, u.err = nil, record.Refuse("InvalidTextEncoding", "The text has a run of NUL or Ctrl-Z bytes at byte %d, and more after it. "+
		"It is binary data, or was joined from padded files, or has lost a part.", u.offset+int64(at))
	return u.err
}
