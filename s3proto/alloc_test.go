//go:build !race

// The race detector makes sync.Pool drop items, which would count as allocations.

package s3proto

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"
)

// roundTrip returns a function that serves raw once, as a PUT handler would.
func roundTrip(t testing.TB, raw string) func() {
	w, in, buf, tag := new(wire), []byte(raw), make([]byte, 64<<10), []byte("0123456789abcdef")
	c := NewConn(w, &Config{Domains: []string{"example.test"}})
	return func() {
		w.in = in
		w.out.Reset()
		req, resp, err := c.Next()
		if err != nil {
			t.Fatal(err)
		}
		if err := req.Verify(secretKey); err != nil {
			t.Fatal(err)
		}
		p, err := req.Payload()
		for err == nil {
			_, err = p.Read(buf)
		}
		for name, value := range req.Metadata() {
			resp.HeaderMetadataBytes(name, value)
		}
		resp.HeaderETag(tag)
		resp.HeaderTime("Last-Modified", time.Unix(1e9, 0))
		if !errors.Is(err, io.EOF) || resp.Send("text/plain", tag) != nil || !c.Finish() {
			t.Fatal("request failed: ", err)
		}
	}
}

func hotRequests(t testing.TB) map[string]string {
	requests := map[string]string{"signed chunks": withChunking(signedChunks(t, strings.Repeat("x", 100_000), true))}
	for _, name := range []string{"aws header", "aws query"} {
		r := newRequest(t, "http://b.example.test/a%20key?partNumber=1&uploadId=a%2Fb", strings.NewReader(""))
		r.Header["X-Amz-Meta-A"] = []string{"one", "two"}
		requests[name] = serialize(t, signers[name](t, r))
	}
	return requests
}

func writeListing() {
	x := NewXML()
	x.Root("ListBucketResult")
	for range 1000 {
		x.Open("Contents")
		x.Key("Key", []byte("photos/2024/März/0001.jpg"))
		x.Time("LastModified", time.Unix(1e9, 0))
		x.ETag([]byte("0123456789abcdef0123456789abcdef"))
		x.Int("Size", 123456)
		x.Close("Contents")
	}
	x.Close("ListBucketResult")
	x.Release()
}

func TestHotPathAllocatesNothing(t *testing.T) {
	for name, raw := range hotRequests(t) {
		t.Run(name, func(t *testing.T) { want(t, testing.AllocsPerRun(50, roundTrip(t, raw)), 0) })
	}
	t.Run("listing", func(t *testing.T) { want(t, testing.AllocsPerRun(10, writeListing), 0) })
}

func BenchmarkRequest(b *testing.B) {
	for name, raw := range hotRequests(b) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			serve := roundTrip(b, raw)
			for b.Loop() {
				serve()
			}
		})
	}
}

func BenchmarkListing(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		writeListing()
	}
}
