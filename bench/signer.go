package bench

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"slices"
	"strings"
	"time"
)

const emptyDigest = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

// header has a lower-case name.
type header struct{ name, value string }

// signer makes Signature Version 4 signatures for one connection.
type signer struct {
	accessKey, secretKey, region, host string

	second       int64
	stamp, scope string
	mac          hash.Hash
	// signature is the latest, which the next chunk's is chained to.
	signature [2 * sha256.Size]byte

	headers        []header
	names, scratch []byte
}

// setTime formats the time once a second and derives the key once a day.
func (s *signer) setTime(now time.Time) {
	if now.Unix() == s.second {
		return
	}
	s.second, s.stamp = now.Unix(), now.UTC().Format("20060102T150405Z")
	day := s.stamp[:8]
	if strings.HasPrefix(s.scope, day) {
		return
	}
	s.scope = day + "/" + s.region + "/s3/aws4_request"
	s.mac = hmac.New(sha256.New, []byte("AWS4"+s.secretKey))
	for _, step := range []string{day, s.region, "s3", "aws4_request"} {
		s.mac.Write([]byte(step))
		s.mac = hmac.New(sha256.New, s.mac.Sum(nil))
	}
}

func appendAll(dst []byte, texts ...string) []byte {
	for _, text := range texts {
		dst = append(dst, text...)
	}
	return dst
}

// appendHead appends the request line and the signed headers, which are the
// request's, framing's and the signer's own. The head is left open for more.
func (s *signer) appendHead(dst []byte, bucket string, r *request, digest string, framing ...header) []byte {
	s.setTime(time.Now())
	s.headers = append(s.headers[:0], header{"host", s.host}, header{"x-amz-content-sha256", digest}, header{"x-amz-date", s.stamp})
	s.headers = append(append(s.headers, framing...), r.headers...)
	slices.SortFunc(s.headers, func(a, b header) int { return strings.Compare(a.name, b.name) })

	slash, mark := "/", "?"
	if r.key == "" {
		slash = ""
	}
	if r.query == "" {
		mark = ""
	}
	dst = appendAll(dst, r.method, " /", bucket, slash, r.key, mark, r.query, " HTTP/1.1\r\n")
	canonical := appendAll(s.scratch[:0], r.method, "\n/", bucket, slash, r.key, "\n", r.query, "\n")
	s.names = s.names[:0]
	for _, h := range s.headers {
		dst = appendAll(dst, h.name, ": ", h.value, "\r\n")
		canonical = appendAll(canonical, h.name, ":", h.value, "\n")
		s.names = appendAll(s.names, ";", h.name)
	}
	canonical = appendAll(append(append(canonical, '\n'), s.names[1:]...), "\n", digest)
	sum := sha256.Sum256(canonical)
	s.sign(hex.AppendEncode(appendAll(canonical[:0], "AWS4-HMAC-SHA256\n", s.stamp, "\n", s.scope, "\n"), sum[:]))

	dst = appendAll(dst, "authorization: AWS4-HMAC-SHA256 Credential=", s.accessKey, "/", s.scope, ", SignedHeaders=")
	dst = append(append(dst, s.names[1:]...), ", Signature="...)
	return append(append(dst, s.signature[:]...), "\r\n"...)
}

// appendChunkSignature signs the next chunk of the latest request.
func (s *signer) appendChunkSignature(dst []byte, digest string) []byte {
	text := appendAll(s.scratch[:0], "AWS4-HMAC-SHA256-PAYLOAD\n", s.stamp, "\n", s.scope, "\n")
	s.sign(appendAll(append(text, s.signature[:]...), "\n", emptyDigest, "\n", digest))
	return append(append(dst, chunkSignatureLabel...), s.signature[:]...)
}

// sign takes text over as its scratch space.
func (s *signer) sign(text []byte) {
	s.mac.Reset()
	s.mac.Write(text)
	s.scratch = s.mac.Sum(text[:0])
	hex.Encode(s.signature[:], s.scratch)
}
