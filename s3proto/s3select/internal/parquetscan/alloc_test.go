//go:build !race

package parquetscan

import (
	"bytes"
	"slices"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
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

func TestAFooterOfManyChunksMakesNoGarbage(t *testing.T) {
	allocations := func(groups int) float64 {
		file := withFooter(t, write(t, []typed{typedRow()}), func(m *format.FileMetaData) { m.RowGroups = slices.Repeat(m.RowGroups, groups) })
		return testing.AllocsPerRun(3, func() {
			if _, err := New(bytes.NewReader(file), int64(len(file)), whole, query("*")); err != nil {
				t.Fatal(err)
			}
		})
	}
	if one, many := allocations(1), allocations(200); many > one+10 {
		t.Errorf("%v allocations for one row group, %v for 200", one, many)
	}
}
