package test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// keepsOldObject runs a bad upload, small and large, over an old object and
// onto a new key, and checks that neither key changes.
func keepsOldObject(t *testing.T, attempt func(b bucket, key string, data []byte)) {
	b, old := sharedBucket(t), harness.Bytes("old", stripeBytes+1)
	b.put("old", old)
	for _, size := range []int{1000, 2*stripeBytes + 1000} {
		for _, key := range []string{"old", "new"} {
			attempt(b, key, harness.Bytes("bad", size))
		}
		b.wantObject("old", old)
		b.wantAbsent("new")
	}
}

func TestWrongDigestStoresNothing(t *testing.T) {
	keepsOldObject(t, func(b bucket, key string, data []byte) {
		b.do("PUT", key, request{Body: data, Header: header{"content-md5": checksumOf("md5")}}).WantError(t, 400, "BadDigest")
		b.do("PUT", key, request{Body: data, Header: header{"content-md5": "not base64"}}).WantError(t, 400, "InvalidDigest")
		b.do("PUT", key, request{Body: data, Payload: wire.SHA256(nil)}).WantError(t, 400, "XAmzContentSHA256Mismatch")
		b.do("PUT", key, request{Body: data, Payload: wire.SignedTrailer, Trailer: crcTrailer(nil)}).WantError(t, 400, "BadDigest")
	})
}

func TestWrongSignatureStoresNothing(t *testing.T) {
	keepsOldObject(t, func(b bucket, key string, data []byte) {
		head, body := b.encode("PUT", key, request{Body: data, Payload: wire.SignedTrailer, Trailer: crcTrailer(data)})
		b.Exchange(t, "PUT", spoilDigitAfter(head, "Signature="), body).WantError(t, 403, "SignatureDoesNotMatch")
		for _, label := range []string{"chunk-signature=", "x-amz-trailer-signature:"} {
			b.Exchange(t, "PUT", head, spoilDigitAfter(body, label)).WantError(t, 403, "SignatureDoesNotMatch")
		}
		head, body = b.encode("PUT", key, request{Body: data, Payload: wire.SignedChunks})
		body[500] ^= 1
		b.Exchange(t, "PUT", head, body).WantError(t, 403, "SignatureDoesNotMatch")
	})
}

func TestUnannouncedTrailerStoresNothing(t *testing.T) {
	keepsOldObject(t, func(b bucket, key string, data []byte) {
		r := request{Body: data, Payload: wire.UnsignedTrailer, Trailer: crcTrailer(data), Header: header{"x-amz-trailer": "x-amz-checksum-sha1"}}
		b.do("PUT", key, r).WantError(t, 400, "MalformedTrailerError")
	})
}

func TestWrongDecodedLengthStoresNothing(t *testing.T) {
	keepsOldObject(t, func(b bucket, key string, data []byte) {
		for _, length := range []int{len(data) - 1, len(data) + 1} {
			r := request{Body: data, Payload: wire.SignedChunks, Header: header{"x-amz-decoded-content-length": strconv.Itoa(length)}}
			b.do("PUT", key, r).WantError(t, 400, "IncompleteBody", "InvalidRequest")
		}
	})
}

func TestShortBodyStoresNothing(t *testing.T) {
	keepsOldObject(t, func(b bucket, key string, data []byte) {
		for _, r := range []request{{Payload: wire.Unsigned}, {Payload: wire.Unsigned, HTTPChunks: true}, {Payload: wire.SignedChunks}} {
			r.Body = data
			head, body := b.encode("PUT", key, r)
			conn := b.Dial(t)
			conn.Send(t, head, body[:len(body)-200])
			conn.CloseWrite(t)
			conn.Receive(t, "PUT").WantError(t, 400, "IncompleteBody")
		}
	})
}

func TestDroppedConnectionStoresNothing(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, harness.Config{})
	b, old := newBucket(t, server), []byte("old")
	b.put("old", old)
	for _, size := range []int{1000, 3 * stripeBytes} {
		for _, key := range []string{"old", "new"} {
			conn, body := b.beginPut(key, harness.Bytes("bad", size))
			conn.Send(t, body[1:])
			harness.Check(t, conn.Close())
		}
	}
	// A dropped request has no answer to wait for, but a clean stop waits for its end.
	server.Stop(t)
	server.Start(t)
	b = b.on(t, server)
	b.wantObject("old", old)
	b.wantAbsent("new")
}

func TestAmbiguousFramingClosesTheConnection(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", []byte("old"))
	for _, lines := range [][]string{
		{"Content-Length: 5", "Content-Length: 0"},
		{"Content-Length: 5, 0"},
		{"Content-Length: 5", "Transfer-Encoding: chunked"},
		{"Transfer-Encoding: chunked", "Content-Length: 5"},
		{"Content-Length: +5"},
		{"Content-Length: -5"},
		{"Content-Length : 5"},
		{"Content-Length: 18446744073709551621"},
	} {
		t.Run(strings.Join(lines, ";"), func(t *testing.T) {
			b := b.in(t)
			head, _ := b.encode("PUT", "k", request{Payload: wire.Unsigned, Header: header{"content-length": ""}, Extra: lines})
			next, _ := b.encode("DELETE", "k", request{})
			conn := b.Dial(t)
			conn.Send(t, head, []byte("0\r\n\r\n"), next)
			conn.Receive(t, "PUT").Want(t, 400)
			conn.WantClosed(t)
			b.wantObject("k", []byte("old"))
		})
	}
}

func TestOversizedHeadIsRefused(t *testing.T) {
	b := sharedBucket(t)
	b.do("GET", "", request{Extra: []string{"X-Padding: " + strings.Repeat("p", 60*kib)}}).Want(t, 200)
	b.do("GET", "", request{Extra: []string{"X-Padding: " + strings.Repeat("p", 65*kib)}}).WantError(t, 400, "RequestHeaderSectionTooLarge")
}
