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

// container names the binary format that starts with head, if there is one.
func container(head []byte) string {
	has := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }
	switch {
	case has("\x1f\x8b"):
		return "GZIP"
	case has("BZh") && len(head) >= 10 && (string(head[4:10]) == "1AY&SY" || string(head[4:10]) == "\x17rE8P\x90"):
		return "BZIP2"
	case has("PK\x03\x04"), has("PK\x05\x06"):
		return "a ZIP archive or an Excel workbook"
	case has("\xd0\xcf\x11\xe0"):
		return "an Excel 97 workbook or another Office file"
	case has("\x28\xb5\x2f\xfd"):
		return "Zstandard"
	case has("\xfd7zXZ\x00"):
		return "XZ"
	case has("PAR1\x15"), has("PAR1\x00"):
		return "Parquet"
	}
	return ""
}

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
	if found := container(head); found != compression {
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
	a.r = z
	return a, nil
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
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF):
		return record.Refuse("TruncatedInput", "The object ends in the middle of its %s data: it is truncated.", a.format)
	}
	return record.Refuse("TruncatedInput", "The object's %s data is damaged: %v.", a.format, err)
}
