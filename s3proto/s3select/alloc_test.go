//go:build !race

package s3select

import (
	"io"
	"strings"
	"testing"
	"time"
)

func TestRowsAllocateNothing(t *testing.T) {
	const rows = 50_000
	for _, statement := range []string{
		"SELECT name, price * 2 FROM S3Object WHERE price > 9.5 AND name LIKE 'L%'",
		"SELECT * FROM S3Object",
		"SELECT COUNT(*), SUM(price), AVG(CAST(price AS FLOAT)), MAX(name) FROM S3Object",
	} {
		for _, out := range []string{csvOut, jsonOut} {
			object := strings.NewReader("name,price\n" + strings.Repeat("\"Lee, A\",12.25\n", rows))
			allocations := testing.AllocsPerRun(1, func() {
				q, err := Parse(document(statement, csvIn+out), time.Time{})
				if err == nil {
					err = q.Run(object, Host{Stream: io.Discard, Pause: func() {}, Now: time.Now})
				}
				if err != nil {
					t.Fatal(err)
				}
			})
			if allocations > rows/50 {
				t.Errorf("%s: %v allocations for %d rows", statement, allocations, rows)
			}
		}
	}
}
