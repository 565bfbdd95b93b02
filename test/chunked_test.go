package test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

func crcTrailer(data []byte) string { return "x-amz-checksum-crc32:" + checksumOf("crc32", data) }

func TestEveryBodyFramingIsDecoded(t *testing.T) {
	t.Parallel()
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		b := newBucket(t, server)
		for _, size := range []int{0, 100, stripeBytes + 70_001} {
			for _, payload := range []string{"", wire.Unsigned, wire.SignedChunks, wire.SignedTrailer, wire.UnsignedTrailer} {
				for _, httpChunks := range []bool{false, true} {
					key := fmt.Sprintf("%d,%s,%t", size, payload, httpChunks)
					t.Run(key, func(t *testing.T) {
						b, r := b.in(t), request{Body: harness.Bytes(key, size), Payload: payload, HTTPChunks: httpChunks}
						if strings.HasSuffix(payload, "TRAILER") {
							r.Trailer = crcTrailer(r.Body)
						}
						b.do("PUT", key, r).Want(t, 200)
						b.wantObject(key, r.Body).WantHeader(t, header{"content-encoding": ""})
					})
				}
			}
		}
	})
}

func TestSignedTrailerNeedsNoLastNewline(t *testing.T) {
	b, data := sharedBucket(t), []byte("payload")
	// Content-Length is not signed, so it can follow the shortened body.
	r := request{Body: data, Payload: wire.SignedTrailer, Trailer: crcTrailer(data), Header: header{"content-length": ""}}
	_, whole := b.encode("PUT", "k", r)
	for _, cut := range []int{2, 4} {
		r.Extra = []string{fmt.Sprint("Content-Length: ", len(whole)-cut)}
		head, body := b.encode("PUT", "k", r)
		body = body[:len(body)-cut]
		b.Exchange(t, "PUT", head, body).Want(t, 200)
		b.Exchange(t, "PUT", head, spoilDigitAfter(body, "x-amz-trailer-signature:")).WantError(t, 403, "SignatureDoesNotMatch")
		b.wantObject("k", data)
	}
}

func TestAWSChunkedIsDroppedFromContentEncoding(t *testing.T) {
	b := sharedBucket(t)
	for _, sent := range []string{"gzip,aws-chunked", "aws-chunked, gzip"} {
		b.do("PUT", "k", request{Body: []byte("x"), Payload: wire.SignedChunks, Header: header{"content-encoding": sent}}).Want(t, 200)
		b.wantObject("k", []byte("x")).WantHeader(t, header{"content-encoding": "gzip"})
	}
}

// spoilDigitAfter changes the hexadecimal digit that follows the last label.
func spoilDigitAfter(data []byte, label string) []byte {
	data = slices.Clone(data)
	at := bytes.LastIndex(data, []byte(label)) + len(label)
	if data[at] == '0' {
		data[at] = '1'
	} else {
		data[at] = '0'
	}
	return data
}
