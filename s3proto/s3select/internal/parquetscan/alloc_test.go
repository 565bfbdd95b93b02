//go:build !race

package parquetscan

import (
	"bytes"
	"slices"
	"testing"

	"github.com/parquet-go/parquet-go"
)

func TestRowsAllocateNothing(t *testing.T) {
	rows, _ := encodedRows(10_000)
	options := []parquet.WriterOption{parquet.Compression(&parquet.Snappy), parquet.PageBufferSize(4000)}
	for _, file := range [][]byte{write(t, rows, options...), write(t, slices.Repeat([]typed{typedRow()}, len(rows)), options...)} {
		r, err := New(bytes.NewReader(file), int64(len(file)), whole, query("*"))
		if err != nil {
			t.Fatal(err)
		}
		if n := testing.AllocsPerRun(99, func() {
			for range 100 {
				if err := r.Next(nil); err != nil {
					t.Fatal(err)
				}
			}
		}); n != 0 {
			t.Errorf("%v allocations in 100 rows", n)
		}
	}
}
