package parquetscan

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	// maxHeldBytes bounds a query's buffers together: the footer, and a page and a dictionary of each column.
	maxHeldBytes = 48 << 20
	// minReadBytes lets one read fetch a page's header, and a small page with it.
	minReadBytes = 8 << 10
)

// The codecs that can be read.
const (
	codecNone   = 0
	codecSnappy = 1
	codecGzip   = 2
	codecZstd   = 6
)

// input is what the columns share: the object, the decompressors and the allowance of memory.
type input struct {
	src       io.ReaderAt
	size      int64
	processed func(n int) error
	heldBytes int64

	window      []byte
	windowStart int64

	compressed bytes.Reader
	gzip       gzip.Reader
	zstd       *zstd.Decoder
	beyond     [1]byte
}

func damaged(format string, args ...any) error {
	return record.Refuse("ParquetParsingError", "The Parquet file is damaged: %s.", fmt.Sprintf(format, args...))
}

// resize gives buf the length n, and may lose its content. Every size that the file declares is allocated here.
func (in *input) resize(buf *[]byte, n int64) error {
	if had := int64(cap(*buf)); n > had {
		room := maxHeldBytes - in.heldBytes + had
		if n > room {
			return record.Refuse("OverMaxParquetBlockSize", "The pages and dictionaries of the columns read need more than %d MiB at once. Name fewer columns, or write the file with smaller pages.", maxHeldBytes>>20)
		}
		*buf = make([]byte, min(n+n/16, room)) // Pages differ a little in size.
		in.heldBytes += int64(cap(*buf)) - had
	}
	*buf = (*buf)[:n]
	return nil
}

func (in *input) readAt(b []byte, offset int64) error {
	n, err := in.src.ReadAt(b, offset)
	if n == len(b) {
		return nil
	}
	if err == nil || errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF // A bare EOF would pass for the end of the rows.
	}
	return fmt.Errorf("reading Parquet at byte %d: %w", offset, err)
}

// fetch returns n bytes or more from offset, but none past end. They are valid until the next fetch.
func (in *input) fetch(offset, n, end int64) ([]byte, error) {
	if offset < in.windowStart || offset+n > in.windowStart+int64(len(in.window)) {
		if err := in.resize(&in.window, min(max(n, minReadBytes), end-offset)); err != nil {
			return nil, err
		}
		in.windowStart = offset
		if err := in.readAt(in.window, offset); err != nil {
			return nil, err
		}
	}
	b := in.window[offset-in.windowStart:]
	return b[:min(int64(len(b)), end-offset)], nil
}

func checkCodec(codec int64, n *node) error {
	if codec <= codecGzip || codec == codecZstd {
		return nil
	}
	name := map[int64]string{3: "LZO", 4: "Brotli", 5: "LZ4", 7: "LZ4"}[codec]
	if name == "" {
		name = fmt.Sprint("codec ", codec)
	}
	return record.Refuse("ParquetUnsupportedCompressionCodec", "The Parquet column %q is compressed with %s. Select reads Snappy, GZIP and Zstandard.", n.path(), name)
}

// decompress reports whether src held exactly len(dst) bytes. It never produces more.
func (in *input) decompress(codec int64, dst, src []byte) bool {
	if len(dst) == 0 {
		return true
	}
	switch codec {
	case codecSnappy:
		if n, err := s2.DecodedLen(src); err != nil || n != len(dst) {
			return false
		}
		_, err := s2.Decode(dst, src)
		return err == nil
	case codecGzip:
		in.compressed.Reset(src)
		if in.gzip.Reset(&in.compressed) != nil {
			return false
		}
		if _, err := io.ReadFull(&in.gzip, dst); err != nil {
			return false
		}
		_, err := io.ReadFull(&in.gzip, in.beyond[:]) // Reaching the end checks the sum.
		return errors.Is(err, io.EOF)
	case codecZstd:
		if in.zstd == nil {
			d, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecodeAllCapLimit(true))
			if err != nil {
				return false
			}
			in.zstd = d
		}
		out, err := in.zstd.DecodeAll(src, dst[:0:len(dst)])
		return err == nil && len(out) == len(dst) && (&out[0] == &dst[0] || copy(dst, out) > 0)
	}
	return len(src) == len(dst) && copy(dst, src) > 0
}
