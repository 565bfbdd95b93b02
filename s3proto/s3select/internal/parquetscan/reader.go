// Package parquetscan reads the columns that a query needs from a Parquet object.
package parquetscan

import (
	"io"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// Options narrow and watch a scan.
type Options struct {
	// Start and End are the ScanRange. End is -1 for none.
	Start, End int64
	// OnProcessed is told each page's uncompressed bytes.
	OnProcessed func(n int) error
}

// New returns a Reader of the object's rows.
func New(src io.ReaderAt, size int64, o Options, needs record.Needs) (record.Reader, error) {
	return nil, record.Refuse("NotImplemented", "Parquet input is not supported.")
}
