package plaintext

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

func decompress(s *section, compression string) (io.Reader, error) {
	if compression == "" || compression == "NONE" {
		return s, nil
	}
	if compression != "GZIP" && compression != "BZIP2" {
		return nil, record.Refuse("InvalidCompressionFormat", "CompressionType %q is not NONE, GZIP or BZIP2.", compression)
	}
	in := bufio.NewReaderSize(s, readBytes)
	head, _ := in.Peek(sniffBytes) // a short object is judged by what it has
	if s.failure != nil {
		return nil, s.failure
	}
	if found := Container(head); found != compression {
		if found == "" {
			found = "not compressed that way; for plain text use NONE"
		}
		return nil, record.Refuse("InvalidCompressionFormat", "CompressionType is %s, but the object is %s.", compression, found)
	}
	a := &archive{source: s, format: compression}
	if compression == "BZIP2" {
		a.r = bzip2.NewReader(in)
		return a, nil
	}
	z, err := gzip.NewReader(in)
	if err != nil {
		return nil, a.explain(err)
	}
	z.Multistream(false)
	a.r = &members{z, in}
	return a, nil
}

var errTrailingData = errors.New("other data follows")

// members reads one GZIP member after another. As the gzip command does, it passes over
// the zeros that fill up a block at the end.
type members struct {
	z  *gzip.Reader
	in *bufio.Reader
}

func (m *members) Read(p []byte) (int, error) {
	n, err := m.z.Read(p)
	if err != io.EOF { //nolint:errorlint // Only the bare EOF is a member's end.
		return n, err
	}
	for {
		next, err := m.in.Peek(sniffBytes)
		zeros := len(next) - len(bytes.TrimLeft(next, "\x00"))
		switch {
		case len(next) == 0:
			return n, err
		case zeros > 0:
			_, _ = m.in.Discard(zeros) // They are in the buffer.
		case next[0] != 0x1f:
			return n, errTrailingData
		default:
			err := m.z.Reset(m.in)
			m.z.Multistream(false)
			return n, err
		}
	}
}

// archive tells a decompressor's complaints from the failures of its source.
type archive struct {
	r      io.Reader
	source *section
	format string
}

func (a *archive) Read(p []byte) (int, error) {
	n, err := a.r.Read(p)
	if err != nil && (!errors.Is(err, io.EOF) || a.source.failure != nil) {
		err = a.explain(err)
	}
	return n, err
}

func (a *archive) explain(err error) error {
	switch {
	case a.source.failure != nil:
		return a.source.failure
	case errors.Is(err, errTrailingData), errors.Is(err, bzip2.StructuralError("bad magic value in continuation file")):
		return record.Refuse("TruncatedInput", "The object has padding or other data after the end of its %s data. Compress it again as a whole.", a.format)
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF):
		return record.Refuse("TruncatedInput", "The object ends in the middle of its %s data: it is truncated.", a.format)
	}
	return record.Refuse("TruncatedInput", "The object's %s data is damaged: %v.", a.format, err)
}
