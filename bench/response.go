package bench

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http/httputil"
	"strconv"
)

const (
	maxHeaderLines   = 1000
	maxInterimHeads  = 8
	maxDocumentBytes = 16 << 20
)

// response is an HTTP/1.1 answer, and reads as its body. It is reused, so etag
// holds only until the next readHead.
type response struct {
	in     *bufio.Reader
	status int
	// length is the Content-Length, or -1.
	length int64
	etag   []byte
	// closes is set if the connection ends with this answer.
	closes, chunked bool

	chunks io.Reader
	// left is what remains of the body: -1 if unknown, and 0 once it is read.
	left int64
}

// readHead reads up to the body. The answer to a HEAD is bodiless.
func (r *response) readHead(bodiless bool) error {
	for range maxInterimHeads {
		*r = response{in: r.in, etag: r.etag[:0], length: -1}
		if err := r.readStatus(); err != nil {
			return err
		}
		if err := r.readFields(r.noteField); err != nil {
			return err
		}
		switch {
		case r.status < 200:
			continue
		case bodiless || r.status == 204 || r.status == 304:
		case r.chunked:
			r.chunks, r.left = httputil.NewChunkedReader(r.in), -1
		default:
			r.left = r.length
			r.closes = r.closes || r.length < 0
		}
		return nil
	}
	return errors.New("too many interim answers")
}

func (r *response) readLine() ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		err = errors.New("a line of the answer's head is too long")
	case errors.Is(err, io.EOF):
		err = io.ErrUnexpectedEOF
	}
	return bytes.TrimRight(line, "\r\n"), err
}

func (r *response) readStatus() error {
	line, err := r.readLine()
	if err != nil {
		return err
	}
	if len(line) >= 12 && string(line[:7]) == "HTTP/1." && line[8] == ' ' && (len(line) == 12 || line[12] == ' ') {
		r.closes = line[7] == '0'
		if r.status, err = strconv.Atoi(string(line[9:12])); err == nil && r.status >= 100 {
			return nil
		}
	}
	return fmt.Errorf("the answer is not HTTP/1.1: %.40q", line)
}

func (r *response) readFields(note func(name, value []byte) error) error {
	for range maxHeaderLines {
		line, err := r.readLine()
		if err != nil || len(line) == 0 {
			return err
		}
		name, value, ok := bytes.Cut(line, []byte(":"))
		if !ok {
			return fmt.Errorf("malformed header %.40q", line)
		}
		if err := note(name, bytes.TrimSpace(value)); err != nil {
			return err
		}
	}
	return errors.New("the answer has too many headers")
}

func (r *response) noteField(name, value []byte) error {
	is := func(text []byte, want string) bool {
		return len(text) == len(want) && bytes.EqualFold(text, []byte(want))
	}
	switch {
	case is(name, "content-length"):
		n, err := strconv.ParseUint(string(value), 10, 63)
		if err != nil || (r.length >= 0 && r.length != int64(n)) {
			return fmt.Errorf("malformed Content-Length %.40q", value)
		}
		r.length = int64(n)
	case is(name, "transfer-encoding"):
		if r.chunked = is(value, "chunked"); !r.chunked {
			return fmt.Errorf("unknown Transfer-Encoding %.40q", value)
		}
	case is(name, "connection"):
		r.closes = r.closes || is(value, "close")
	case is(name, "etag"):
		r.etag = append(r.etag[:0], value...)
	}
	return nil
}

func (r *response) Read(p []byte) (n int, err error) {
	switch {
	case r.left == 0:
		return 0, io.EOF
	case r.left > 0:
		n, err = r.in.Read(p[:min(int64(len(p)), r.left)])
		if r.left -= int64(n); r.left > 0 && errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return n, err
	case r.chunks == nil:
		return r.in.Read(p)
	}
	if n, err = r.chunks.Read(p); errors.Is(err, io.EOF) {
		if err = r.readFields(func(_, _ []byte) error { return nil }); err == nil {
			r.left = 0
		}
	}
	return n, err
}
