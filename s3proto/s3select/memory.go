package s3select

import "github.com/penstock/penstock/s3proto/s3select/internal/record"

const (
	// MaxMemoryBytes is the most that one query holds. It has room for a Parquet row group of the
	// largest size that is all one page, both as stored and decompressed.
	MaxMemoryBytes = 1280 << 20

	// recordBytes covers the buffers for records, computed strings and the result, or a Parquet schema.
	recordBytes = 40 << 20
	// A compiled statement is up to 256 times as large as its text, until it reaches the limit of terms.
	statementFactor   = 256
	maxStatementBytes = 32 << 20
)

// WorkingBytes is the memory that Parse and Run may take for a request's document,
// apart from the footer and the pages of a Parquet object.
func WorkingBytes(document []byte) int64 {
	return recordBytes + min(statementFactor*int64(len(document)), maxStatementBytes)
}

// holdPages asks the host for what a Parquet reader's buffers come to.
func (r *run) holdPages(pageBytes int64) error {
	totalBytes := r.workingBytes + pageBytes
	if totalBytes > MaxMemoryBytes {
		return record.Refuse("OverMaxParquetBlockSize",
			"The Parquet pages that are read at once need more than the %d MiB of memory that Select has. Write the file with smaller pages or row groups.", MaxMemoryBytes>>20)
	}
	if r.host.Hold == nil {
		return nil
	}
	return r.host.Hold(totalBytes)
}
