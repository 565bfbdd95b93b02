package s3proto

import (
	"crypto/sha256"
	"fmt"
	"hash"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	minio "github.com/minio/minio-go/v7/pkg/signer"
)

const (
	unsignedTrailer = "x-amz-content-sha256: STREAMING-UNSIGNED-PAYLOAD-TRAILER\r\n"
	announceCRC     = "x-amz-trailer: X-Amz-Checksum-CRC32\r\n"
	crcLine         = "x-amz-checksum-crc32:NhCmhg=="
	fiveBytes       = "x-amz-decoded-content-length: 5\r\n"
)

func chunk(data string) string { return fmt.Sprintf("%x\r\n%s\r\n", len(data), data) }

type closableHash struct{ hash.Hash }

func (closableHash) Close() {}

// signedChunks returns a head without its framing header, and a body that minio-go signed.
func signedChunks(t testing.TB, data string, trailer bool) (head, body string) {
	r := newRequest(t, "http://h/b/k", strings.NewReader(data))
	if trailer {
		r.Trailer = http.Header{"x-amz-checksum-crc32": {"NhCmhg=="}}
	}
	r = minio.StreamingSignV4(r, accessKey, secretKey, "", "eu-x-1", int64(len(data)), time.Now().UTC(), closableHash{sha256.New()})
	encoded, err := io.ReadAll(r.Body)
	wantErr(t, err, nil)
	var b strings.Builder
	wantErr(t, r.Header.Write(&b), nil)
	return put + b.String(), string(encoded)
}

func withLength(head, body string) string {
	return fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", head, len(body), body)
}

func withChunking(head, body string) string {
	return head + "Transfer-Encoding: chunked\r\n\r\n" + chunk(body[:2]) + chunk(body[2:]) + "0\r\n\r\n"
}

// upload verifies raw if it is signed, and returns its payload and trailer.
func upload(t testing.TB, raw string, maxRead int, lenient bool) (data, trailer string, err error) {
	c := NewConn(&wire{in: []byte(raw + get), maxRead: maxRead}, &Config{Lenient: lenient, Poison: true})
	defer c.Release()
	req, _ := next(t, c)
	if req.HasHeader(HeaderAuthorization) {
		wantErr(t, req.Verify(secretKey), nil)
	}
	b, err := readPayload(req)
	if err != nil {
		return string(b), "", err
	}
	if name, value := req.payload.Trailer(); name != nil {
		trailer = string(name) + ":" + string(value)
	}
	want(t, req.payload.Size() == int64(len(b)), !lenient)
	want(t, c.Finish(), true)
	req, _ = next(t, c)
	want(t, string(req.Key), "next")
	return string(b), trailer, nil
}

func TestSignedChunksDecodeInEitherFraming(t *testing.T) {
	for _, size := range []int{0, 5, 64 << 10, 150_000} {
		data := strings.Repeat("0\r\n45", size)[:size]
		for _, trailer := range []bool{false, true} {
			head, body := signedChunks(t, data, trailer)
			for _, raw := range []string{withLength(head, body), withChunking(head, body), withLength(head, strings.TrimRight(body, "\r\n")+map[bool]string{false: "\r\n"}[trailer])} {
				for _, maxRead := range []int{0, 7} {
					got, gotTrailer, err := upload(t, raw, maxRead, false)
					wantErr(t, err, nil)
					want(t, got == data, true)
					want(t, gotTrailer == crcLine, trailer)
				}
			}
		}
	}
}

func TestTamperedChunksFailBeforeTheLastByteUnlessLenient(t *testing.T) {
	head, body := signedChunks(t, "hello", true)
	for _, tampered := range []string{
		strings.Replace(body, "hello", "jello", 1),
		strings.Replace(body, "NhCm", "AhCm", 1),
		strings.Replace(body, "\r\n0;chunk-signature", "\r\n0;other", 1),
		body[:strings.Index(body, "x-amz-trailer-signature")],
	} {
		got, _, err := upload(t, withLength(head, tampered), 0, false)
		wantErr(t, err, ErrSignatureDoesNotMatch)
		want(t, len(got) < 5, true)
		_, _, err = upload(t, withLength(head, tampered), 0, true)
		wantErr(t, err, nil)
	}
}

func TestUnsignedChunksAndTheirTrailers(t *testing.T) {
	const hello, usual = "2\r\nhe\r\n3\r\nllo\r\n0\r\n", fiveBytes + announceCRC
	for _, c := range []struct {
		headers, body string
		expected      error
	}{
		{usual, hello + crcLine + "\r\n\r\n", nil},
		{usual, hello + crcLine + "\n\r\n\r\n", nil},
		{usual, hello + crcLine, nil},
		{usual, hello + "\r\n", ErrMalformedTrailer},
		{usual, hello + crcLine + "\r\n" + crcLine + "\r\n\r\n", ErrMalformedTrailer},
		{usual, hello + "x-amz-checksum-sha1:AAAA\r\n\r\n", ErrMalformedTrailer},
		{fiveBytes, hello + crcLine + "\r\n\r\n", ErrMalformedTrailer},
		{usual, "4\r\nhell\r\n0\r\n" + crcLine, ErrIncompleteBody},
		{usual, "5\r\nhello\r\n1\r\n!\r\n0\r\n" + crcLine, ErrIncompleteBody},
		{usual, "5\r\nhello\r\n", ErrIncompleteBody},
		{announceCRC, hello + crcLine, ErrMissingContentLength},
	} {
		for _, frame := range []func(head, body string) string{withLength, withChunking} {
			data, trailer, err := upload(t, frame(put+unsignedTrailer+c.headers, c.body), 0, false)
			wantErr(t, err, c.expected)
			want(t, data+trailer == "hello"+crcLine, err == nil)
		}
	}
}

func TestPayloadFormIsChecked(t *testing.T) {
	for form, expected := range map[string]error{
		"abc":                                ErrInvalidArgument,
		"STREAMING-AWS4-HMAC-SHA256-PAYLOAD": ErrInvalidRequest,
		"STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD": ErrNotImplemented,
	} {
		_, err := parsed(t, put+fiveBytes+"x-amz-content-sha256: "+form+"\r\n\r\n").Payload()
		wantErr(t, err, expected)
	}
	p, err := parsed(t, withChunking(put+"x-amz-content-sha256: "+emptySHA256+"\r\n", "hello")).Payload()
	wantErr(t, err, nil)
	want(t, fmt.Sprintf("%x %d", p.SHA256(), p.Size()), emptySHA256+" -1")
	_, err = p.ReadAll(4, new(Claim))
	wantErr(t, err, ErrMaxMessageLengthExceeded)
}

func TestAWSChunkedIsNotStoredAsAnEncoding(t *testing.T) {
	for sent, stored := range map[string]string{"gzip,aws-chunked": "gzip", "AWS-Chunked": "", "aws-chunked, deflate, gzip": "deflate, gzip"} {
		want(t, string(AppendContentEncoding(nil, []byte(sent))), stored)
	}
}

func FuzzSignedChunksYieldOnlyWhatWasSigned(f *testing.F) {
	head, body := signedChunks(f, "hello", true)
	f.Add(uint16(0), uint8(0), "", uint8(0))
	f.Add(uint16(90), uint8(2), "\r\n1\r\n", uint8(3))
	f.Fuzz(func(t *testing.T, at uint16, removed uint8, inserted string, maxRead uint8) {
		start := int(at) % len(body)
		edited := body[:start] + inserted + body[min(start+int(removed), len(body)):]
		if data, trailer, err := upload(t, withLength(head, edited), int(maxRead), false); err == nil {
			want(t, data+trailer, "hello"+crcLine)
		}
	})
}

func FuzzChunksDecodeAlikeHoweverTheyArrive(f *testing.F) {
	f.Add("2\r\nhe\r\n3;a\r\nllo\r\n0\r\n"+crcLine+"\r\n\r\n", uint8(1))
	f.Fuzz(func(t *testing.T, body string, maxRead uint8) {
		head := put + unsignedTrailer + fiveBytes + announceCRC
		if len(body) < 3 {
			t.Skip()
		}
		data, trailer, err := upload(t, withLength(head, body), 0, false)
		splitData, splitTrailer, splitErr := upload(t, withChunking(head, body), int(maxRead), false)
		if wantErr(t, splitErr, err); err == nil {
			want(t, splitData+splitTrailer, data+trailer)
		}
	})
}
