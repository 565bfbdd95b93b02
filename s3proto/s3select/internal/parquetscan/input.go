package parquetscan

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/format"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// minReadBytes lets one read fetch a page's header, and a small page with it.
const minReadBytes = 8 << 10

// input is what the columns share: the object, the decoders and the allowance of memory.
type input struct {
	src       io.ReaderAt
	size      int64
	processed func(n int) error
	memory

	window      []byte
	windowStart int64

	structs structDecoder
	header  format.PageHeader
	scratch []byte // holds nothing from one call to the next

	compressed bytes.Reader
	gzip       gzip.Reader
	zstd       *zstd.Decoder
	beyond     [1]byte
}

func damaged(message string, args ...any) error {
	return record.Refuse("ParquetParsingError", "The Parquet file is damaged: %s.", fmt.Sprintf(message, args...))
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
		if err := resize(in, &in.window, min(max(n, minReadBytes), end-offset)); err != nil {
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

func checkCodec(codec format.CompressionCodec, n *node) error {
	if codec == format.Uncompressed || codec == format.Snappy || codec == format.Gzip || codec == format.Zstd {
		return nil
	}
	name := map[format.CompressionCodec]string{format.LZO: "LZO", format.Brotli: "Brotli", format.Lz4: "LZ4", format.Lz4Raw: "LZ4"}[codec]
	if name == "" {
		name = fmt.Sprint("codec ", int32(codec))
	}
	return record.Refuse("ParquetUnsupportedCompressionCodec", "The Parquet column %q is compressed with %s. Select reads Snappy, GZIP and Zstandard.", n.path(), name)
}

// decompress reports whether src held exactly len(dst) bytes. It never produces more,
// whereas parquet-go's codecs grow their output for as long as the input asks.
func (in *input) decompress(codec format.CompressionCodec, dst, src []byte) bool {
	if len(dst) == 0 {
		return true
	}
	switch codec {
	case format.Snappy:
		if n, err := s2.DecodedLen(src); err != nil || n != len(dst) {
			return false
		}
		_, err := s2.Decode(dst, src)
		return err == nil
	case format.Gzip:
		in.compressed.Reset(src)
		defer in.compressed.Reset(nil) // The window may be given up.
		if in.gzip.Reset(&in.compressed) != nil {
			return false
		}
		if _, err := io.ReadFull(&in.gzip, dst); err != nil {
			return false
		}
		_, err := io.ReadFull(&in.gzip, in.beyond[:]) // Reaching the end checks the sum.
		return errors.Is(err, io.EOF)
	case format.Zstd:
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
