package parquetscan

import (
	"bytes"

	"github.com/penstock/penstock/s3proto/s3select/internal/plaintext"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// notParquet says what an object is that does not end as Parquet does.
func (in *input) notParquet() error {
	head, err := in.fetch(0, min(minReadBytes, in.size), in.size)
	if err != nil {
		return err
	}
	switch found := plaintext.Container(head); found {
	case "":
		return record.Refuse("ParquetParsingError", "The object is not Parquet: it does not end in PAR1.")
	case "Parquet":
		return record.Refuse("ParquetParsingError", "The object starts as Parquet but does not end in PAR1: it is cut short, or has padding at its end.")
	default:
		return record.Refuse("ParquetParsingError", "The object is %s, not Parquet. If it holds a Parquet file, store that by itself.", found)
	}
}

// checkNotJoined refuses Parquet files that were put end to end. The last one's footer counts
// from its own start, so it would be taken to describe the first one's pages.
//
// unexplainedBytes is how much lies before the footer that the footer does not account for. That is
// the length of the earlier files, and perhaps a little more, so the joint is looked for just before it.
func (in *input) checkNotJoined(unexplainedBytes int64) error {
	const searchBytes = 64 << 10
	if unexplainedBytes < trailerBytes {
		return nil
	}
	start, end := max(unexplainedBytes-searchBytes, 0), unexplainedBytes+int64(len(magic))
	b, err := in.fetch(start, end-start, end)
	if err != nil {
		return err
	}
	// A joint is the zero that ends a footer, that footer's length, and the magic twice.
	at := bytes.LastIndex(b, []byte(magic+magic))
	if at < 5 || b[at-5] != 0 || int64(littleEndian(b[at-4:at])) > start+int64(at) {
		return nil
	}
	return record.Refuse("ParquetParsingError", "The object is several Parquet files joined into one; another starts at byte %d. Store them as separate objects.",
		start+int64(at+len(magic)))
}
