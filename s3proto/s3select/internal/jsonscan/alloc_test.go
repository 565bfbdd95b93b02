//go:build !race

package jsonscan

import (
	"strings"
	"testing"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

func TestRowsAllocateNothing(t *testing.T) {
	const line = `{"a":"x\ny","b":{"c":[1, 2.50]},"d":1e3,"\u0065":12345678901234567890123.5}` + "\n"
	needs := query("a b b.c.1 d e", "")
	needs.All = true
	r, err := New(strings.NewReader(strings.Repeat(line, 100_000)), whole, true, needs)
	if err != nil {
		t.Fatal(err)
	}
	row := make([]record.Value, len(needs.Columns))
	if n := testing.AllocsPerRun(9, func() {
		for range 10_000 {
			if err := r.Next(row); err != nil {
				t.Fatal(err)
			}
		}
	}); n != 0 {
		t.Errorf("%v allocations in 10,000 rows", n)
	}
}
