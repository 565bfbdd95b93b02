// Package plaintext opens an object as a stream of UTF-8, whatever its compression,
// byte-order mark and padding, and cuts a scan range at the boundaries of records.
package plaintext

import (
	"bytes"
	"errors"
	"io"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const readBytes = 256 << 10

// Source is the object. Sequential reads of 256 KiB or so are its fast path.
type Source interface {
	io.ReaderAt
	Size() int64
}

// Options say how the object is stored and which part of it is wanted.
type Options struct {
	// Compression is NONE (or empty), GZIP or BZIP2.
	Compression string
	// Start and End are the first and last byte of the scan range. End is -1 for none.
	Start, End int64
	// OnProcessed, if set, is told of each run of decompressed bytes. Its error ends the stream.
	OnProcessed func(n int) error
}

// Ranged reports whether the options leave out any of src.
func (o Options) Ranged(src Source) bool {
	return o.Start > 0 || o.End >= 0 && o.End < src.Size()-1
}

// Stream is an object's text, without a byte-order mark or padding at its end. It is not checked
// to be valid UTF-8: that is left to the parser, which can name the line. Read it into large buffers.
type Stream struct {
	io.Reader
	// Offset is the byte of the object at which the stream's first record starts.
	Offset int64
}

// Open returns the text of src. Under a scan range that is the whole of every record that
// starts in the range, where records end with delimiter. Faults of the input are
// *s3proto.Error values; the errors of src and OnProcessed are returned as they are.
func Open(src Source, o Options, delimiter string) (*Stream, error) {
	from, to := int64(0), src.Size()
	if o.Ranged(src) {
		var err error
		if from, to, err = cutRange(src, o, delimiter); err != nil {
			return nil, err
		}
	}
	r, err := decompress(&section{src: src, at: from, end: to}, o.Compression)
	if err != nil {
		return nil, err
	}
	if o.OnProcessed != nil {
		r = &counter{r, o.OnProcessed}
	}
	if from > 0 {
		return &Stream{&unpadded{r: r, offset: from}, from}, nil
	}
	head, err := readHead(r)
	if err != nil {
		return nil, err
	}
	enc, markBytes, err := sniff(head)
	if err != nil {
		return nil, err
	}
	r = io.MultiReader(bytes.NewReader(head[markBytes:]), r)
	if enc != nil {
		r = newUTF16(r, enc)
	}
	return &Stream{Reader: &unpadded{r: r, offset: int64(markBytes)}}, nil
}

// readHead does not use io.ReadFull, whose ErrUnexpectedEOF would hide the source's.
func readHead(r io.Reader) ([]byte, error) {
	head := make([]byte, sniffBytes)
	n := 0
	for n < len(head) {
		m, err := r.Read(head[n:])
		n += m
		if err == io.EOF { // only the bare EOF is a clean end
			break
		}
		if err != nil {
			return nil, err
		}
	}
	return head[:n], nil
}

// cutRange returns the bytes [from, to) that hold the records that start in the range.
func cutRange(src Source, o Options, delimiter string) (from, to int64, err error) {
	if o.Compression != "" && o.Compression != "NONE" {
		return 0, 0, record.Refuse("UnsupportedScanRangeInput", "ScanRange cannot be used on a compressed object.")
	}
	for i := 1; i < len(delimiter); i++ {
		if delimiter[i:] == delimiter[:len(delimiter)-i] {
			return 0, 0, record.Refuse("UnsupportedScanRangeInput",
				"ScanRange cannot be used with the record delimiter %q, which can overlap itself.", delimiter)
		}
	}
	head, err := readHead(&section{src: src, end: src.Size()})
	if err != nil {
		return 0, 0, err
	}
	if enc, _, err := sniff(head); err != nil {
		return 0, 0, err
	} else if enc != nil {
		return 0, 0, record.Refuse("UnsupportedScanRangeInput", "ScanRange needs UTF-8, and the object is UTF-16. Query it whole.")
	}
	if from, err = nextRecord(src, o.Start, delimiter); err != nil {
		return 0, 0, err
	}
	to = src.Size()
	if o.End >= 0 && o.End < to {
		to, err = nextRecord(src, o.End+1, delimiter)
	}
	return from, max(from, to), err
}

// nextRecord returns the first start of a record at or after pos, or the size of src.
func nextRecord(src Source, pos int64, delimiter string) (int64, error) {
	if pos <= 0 || pos >= src.Size() {
		return min(max(pos, 0), src.Size()), nil
	}
	from := max(0, pos-int64(len(delimiter)))
	s := section{src: src, at: from, end: src.Size()}
	// The limit leaves room for the delimiter on both sides, a CR and a byte-order mark.
	limit := record.MaxBytes + 2*len(delimiter) + 4
	var buf []byte
	for _, size := range []int{4 << 10, 64 << 10, limit} {
		buf = append(buf, make([]byte, size-len(buf))...)
		_, err := s.Read(buf[s.at-from:])
		if err != nil {
			return 0, err
		}
		if i := bytes.Index(buf[:s.at-from], []byte(delimiter)); i >= 0 {
			return from + int64(i+len(delimiter)), nil
		}
		if s.at == s.end {
			return s.end, nil
		}
	}
	return 0, record.Refuse("OverMaxRecordSize", "The record at byte %d is longer than 1 MiB: no %q ends it.", pos, delimiter)
}

// section reads [at, end) of src, and remembers a failure so that it is not taken for bad input.
type section struct {
	src     Source
	at, end int64
	failure error
}

func (s *section) Read(p []byte) (int, error) {
	if s.at >= s.end {
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), s.end-s.at)]
	n, err := s.src.ReadAt(p, s.at)
	s.at += int64(n)
	if n == len(p) {
		return n, nil
	}
	if err == nil || errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	s.failure = err
	return n, err
}

type counter struct {
	r    io.Reader
	tell func(n int) error
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	if n > 0 {
		if err := c.tell(n); err != nil {
			return 0, err
		}
	}
	return n, err
}
