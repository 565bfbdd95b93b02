//go:build !race

package csvscan

import (
	"bytes"
	"testing"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

func TestRowsAllocateNothing(t *testing.T) {
	for _, note := range []string{"plain", `"a ""b"""`, "\"a\n\"\"b\""} {
		needs := needing("note")
		needs.All = true
		r, err := New(bytes.NewReader(orders(30_000, note)), whole, use, needs)
		if err != nil {
			t.Fatal(err)
		}
		row := make([]record.Value, 1)
		allocs := testing.AllocsPerRun(2, func() {
			for range 10_000 {
				if err := r.Next(row); err != nil {
					t.Fatal(err)
				}
				if _, err := r.Fields(); err != nil {
					t.Fatal(err)
				}
			}
		})
		if allocs != 0 {
			t.Errorf("%s: %v allocations in 10,000 rows", note, allocs)
		}
	}
}
