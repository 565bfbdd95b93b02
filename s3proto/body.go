package s3proto

import (
	"bytes"
	"errors"
	"io"
)

const (
	maxLineBytes = 1024
	// Enough for a signed chunk header; what is read beyond it has to be copied.
	lookaheadBytes  = 128
	maxTrailerLines = 16
)

var (
	errBadChunk  = ErrIncompleteBody.WithMessage("The chunked encoding of the body is malformed.")
	continueLine = []byte("HTTP/1.1 100 Continue\r\n\r\n")
)

// lookahead reads lines from a stream without buffering the data between them.
type lookahead struct {
	src     io.Reader
	pending []byte // read from src but not yet consumed
	buf     [maxLineBytes]byte
}

// read returns data or an error, never both.
func (l *lookahead) read(p []byte) (int, error) {
	if len(l.pending) > 0 {
		n := copy(p, l.pending)
		l.pending = l.pending[n:]
		return n, nil
	}
	n, err := l.src.Read(p)
	if n > 0 {
		return n, nil
	}
	return 0, err
}

// pendingIn reports whether the pending bytes are the end of p.
func (l *lookahead) pendingIn(p []byte) bool {
	return len(l.pending) > 0 && &l.pending[len(l.pending)-1] == &p[len(p)-1]
}

// line returns the next line without its LF, valid until the next call. With an error it
// returns the unterminated rest.
func (l *lookahead) line() ([]byte, error) {
	for {
		if i := bytes.IndexByte(l.pending, '\n'); i >= 0 && i < maxLineBytes {
			line := l.pending[:i]
			l.pending = l.pending[i+1:]
			return line, nil
		}
		if len(l.pending) >= maxLineBytes {
			return nil, errBadChunk
		}
		kept := copy(l.buf[:], l.pending)
		n, err := l.src.Read(l.buf[kept:min(kept+lookaheadBytes, maxLineBytes)])
		if n == 0 && err != nil {
			l.pending = nil
			return l.buf[:kept], err
		}
		l.pending = l.buf[:kept+n]
	}
}

// strictLine returns the next line, which must end in CRLF.
func (l *lookahead) strictLine() ([]byte, error) {
	line, err := l.line()
	if err != nil {
		return nil, bodyError(err)
	}
	if len(line) == 0 || line[len(line)-1] != '\r' || hasControl(line[:len(line)-1]) {
		return nil, errBadChunk
	}
	return line[:len(line)-1], nil
}

// chunkHeader reads "size[;extension]", after the CRLF that ends the previous chunk if any.
func (l *lookahead) chunkHeader(afterChunk bool) (size int64, extension []byte, err error) {
	line, err := l.strictLine()
	if err == nil && afterChunk {
		if len(line) > 0 {
			return 0, nil, errBadChunk
		}
		line, err = l.strictLine()
	}
	if err != nil {
		return 0, nil, err
	}
	digits, extension, _ := cut(line, ';')
	size, ok := parseHex(digits)
	if !ok {
		return 0, nil, errBadChunk
	}
	return size, extension, nil
}

// bodyError names a failure to read bytes that the request promised.
func bodyError(err error) error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	if isTimeout(err) {
		return ErrRequestTimeout
	}
	return ErrIncompleteBody
}

// body reads a request's body, undoing HTTP's framing.
type body struct {
	ex           *exchange
	remaining    int64 // bytes left in the body, or in the current chunk
	chunked      bool
	afterChunk   bool
	owesContinue bool
	err          error // final; io.EOF once the body's last framing byte is consumed
}

func (b *body) start(ex *exchange) {
	length := ex.req.ContentLength
	*b = body{ex: ex, remaining: max(length, 0), chunked: length < 0, owesContinue: ex.req.expectContinue}
	if length == 0 {
		b.err = io.EOF
	}
}

func (b *body) done() bool { return errors.Is(b.err, io.EOF) }

func (b *body) Read(p []byte) (int, error) {
	if b.err != nil || len(p) == 0 {
		return 0, b.err
	}
	if b.owesContinue {
		b.owesContinue = false
		if b.ex.resp.writeContinue() != nil {
			b.err = ErrIncompleteBody
			return 0, b.err
		}
	}
	if b.remaining == 0 {
		if b.err = b.nextChunk(); b.err != nil {
			return 0, b.err
		}
	}
	n, err := b.ex.in.read(p[:min(int64(len(p)), b.remaining)])
	if err != nil {
		b.err = bodyError(err)
		return 0, b.err
	}
	if b.remaining -= int64(n); b.remaining == 0 && !b.chunked {
		b.err = io.EOF
	}
	return n, nil
}

func (b *body) nextChunk() (err error) {
	if b.remaining, _, err = b.ex.in.chunkHeader(b.afterChunk); err != nil || b.remaining > 0 {
		b.afterChunk = true
		return err
	}
	for range maxTrailerLines {
		line, err := b.ex.in.strictLine()
		if err != nil {
			return err
		}
		if len(line) == 0 {
			return io.EOF
		}
		name, _, ok := cutField(line)
		if !ok {
			break
		}
		// Dropping a checksum silently would let the client believe it was verified.
		if hasPrefixFold(name, amzPrefix) {
			return ErrMalformedTrailer.WithMessage("An x-amz-* trailer needs the aws-chunked encoding.")
		}
	}
	return errBadChunk
}

// drainable reports whether the next request can be reached cheaply. A client that was never
// told to continue may send its body or not, so nobody knows where its next request starts.
func (b *body) drainable() bool {
	return b.done() || b.err == nil && !b.chunked && !b.owesContinue && b.remaining <= maxDrainBytes
}

func (b *body) drain() bool {
	if !b.done() {
		_, _ = io.Copy(io.Discard, b) // A failure stays in b.err.
	}
	return b.done()
}
