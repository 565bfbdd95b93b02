package object

import (
	"bytes"
	"strconv"
	"testing"

	"github.com/penstock/penstock/meta"
)

func BenchmarkPut4KiB(b *testing.B) {
	r := newRig(b)
	data, src := noise(1, 4<<10), new(bytes.Reader)
	req := PutRequest{Body: Body{Reader: src, SizeBytes: 4 << 10}, Attributes: meta.Attributes{ContentType: []byte("text/plain")}}
	var key []byte
	b.ReportAllocs()
	for i := int64(0); b.Loop(); i++ {
		src.Reset(data)
		key = strconv.AppendInt(key[:0], i, 10)
		must(r.Put(r.b, key, &req))
	}
}

func BenchmarkStat(b *testing.B) {
	r := newRig(b)
	r.put("k", noise(1, 1<<10))
	name, key := []byte("bucket"), []byte("k")
	var o Object
	b.ReportAllocs()
	for b.Loop() {
		if err := r.Stat(must(r.Bucket(name)), key, &ReadRequest{}, &o); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkList1000(b *testing.B) {
	r := newRig(b)
	for i := range MaxEntries {
		r.put(strconv.Itoa(i), []byte("data"))
	}
	b.ReportAllocs()
	for b.Loop() {
		must(r.List(r.b, Query{Limit: MaxEntries}, func(*Entry) {}))
	}
}
