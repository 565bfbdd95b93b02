package csvscan

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// orders has rows of about 100 bytes and ten fields, with note as the last.
func orders(rows int, note string) []byte {
	text := []byte("id,day,name,city,state,amount,count,code,paid,note\n")
	for i := range rows {
		text = fmt.Appendf(text, "%d,2024-03-%02d,\"Customer %d, Ltd\",Springfield,IL,%d.%02d,%d,SKU-%x,true,%s\n",
			i, i%28+1, i*7919%100003, i*31%9973, i%100, i%17, i*i%1000003, note)
	}
	return text
}

func BenchmarkScan(b *testing.B) {
	for _, c := range [][2]string{{"ascii", "leave at the door"}, {"accents", "laissé à la porte"}, {"breaks", "\"leave at\nthe door\""}} {
		text := orders(200_000, c[1])
		b.Run(c[0], func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			row := make([]record.Value, 3)
			for b.Loop() {
				r, err := New(bytes.NewReader(text), whole, use, needing("name", "amount", "code"))
				for err == nil {
					err = r.Next(row)
				}
				if !errors.Is(err, io.EOF) {
					b.Fatal(err)
				}
			}
		})
	}
}
