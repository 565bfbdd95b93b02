// Package wire is an S3 client for tests that must choose each byte they send.
// It signs requests itself, and shares no code with the server.
package wire

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Values of x-amz-content-sha256.
const (
	Unsigned        = "UNSIGNED-PAYLOAD"
	SignedChunks    = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	SignedTrailer   = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"
	UnsignedTrailer = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
)

const (
	chunkBytes = 64 << 10
	timeLayout = "20060102T150405Z"
)

// Client holds a server's address and the credentials to sign with.
type Client struct {
	Address              string
	AccessKey, SecretKey string
	// TLS is nil for plain HTTP.
	TLS *tls.Config
	// Route, if set, picks each connection's real address, as a load balancer would.
	Route func() string
}

// Header maps lower-case names to values.
type Header map[string]string

// Request describes a request before it is signed.
type Request struct {
	Method string
	// Path is not escaped. Query is, as in a URL.
	Path, Query string
	// Header is signed, and overrides the headers that would be derived.
	// An empty value removes one.
	Header Header
	// Extra holds header lines that are sent as they are, unsigned.
	Extra []string
	Body  []byte
	// Payload is the x-amz-content-sha256, and selects the aws-chunked form.
	// The default is the hash of Body.
	Payload string
	// Trailer is a "name:value" line for the forms that have one.
	Trailer string
	// HTTPChunks sends the body with Transfer-Encoding instead of a length.
	HTTPChunks bool
	// Time is the time of signing. The default is now.
	Time time.Time
}

// Encode signs r with Signature V4 and returns its bytes, which the caller owns.
func (c Client) Encode(r Request) (head, body []byte) {
	r.Payload = cmp.Or(r.Payload, SHA256(r.Body))
	s := c.newSigner(r.Time)
	header := c.headers(r, s.stamp)
	names := slices.Sorted(maps.Keys(header))

	var canonical, lines strings.Builder
	for _, name := range names {
		fmt.Fprintf(&canonical, "%s:%s\n", name, strings.Join(strings.Fields(header[name]), " "))
		fmt.Fprintf(&lines, "%s: %s\r\n", name, header[name])
	}
	path, signedNames := strings.ReplaceAll(Escape(r.Path), "%2F", "/"), strings.Join(names, ";")
	request := strings.Join([]string{r.Method, path, canonicalQuery(r.Query), canonical.String(), signedNames, r.Payload}, "\n")
	signature := s.sign("AWS4-HMAC-SHA256", SHA256([]byte(request)))

	if r.Query != "" {
		path += "?" + r.Query
	}
	head = fmt.Appendf(nil, "%s %s HTTP/1.1\r\n%s", r.Method, path, &lines)
	head = fmt.Appendf(head, "Authorization: AWS4-HMAC-SHA256 Credential=%s/%s, SignedHeaders=%s, Signature=%s\r\n",
		c.AccessKey, s.scope, signedNames, signature)

	body = slices.Clone(r.Body)
	if r.streaming() {
		body = s.awsChunks(r, signature)
	}
	_, ownLength := r.Header["content-length"]
	switch {
	case r.HTTPChunks:
		head, body = append(head, "Transfer-Encoding: chunked\r\n"...), httpChunks(body)
	case !ownLength && (len(body) > 0 || r.Method == "PUT" || r.Method == "POST"):
		head = fmt.Appendf(head, "Content-Length: %d\r\n", len(body))
	}
	for _, line := range r.Extra {
		head = append(head, line+"\r\n"...)
	}
	return append(head, "\r\n"...), body
}

func (r Request) streaming() bool { return strings.HasPrefix(r.Payload, "STREAMING-") }

func (c Client) headers(r Request, stamp string) Header {
	header := Header{"host": c.Address, "x-amz-date": stamp, "x-amz-content-sha256": r.Payload}
	if r.streaming() {
		header["content-encoding"] = "aws-chunked"
		header["x-amz-decoded-content-length"] = strconv.Itoa(len(r.Body))
		header["x-amz-trailer"], _, _ = strings.Cut(r.Trailer, ":")
	}
	maps.Copy(header, r.Header)
	maps.DeleteFunc(header, func(_, value string) bool { return value == "" })
	return header
}

func canonicalQuery(query string) string {
	values, err := url.ParseQuery(query)
	if err != nil {
		panic(fmt.Sprintf("the test's query %q: %v", query, err))
	}
	return strings.ReplaceAll(values.Encode(), "+", "%20")
}

// Escape percent-encodes all but the unreserved characters.
func Escape(text string) string {
	return strings.ReplaceAll(url.QueryEscape(text), "+", "%20")
}

// SHA256 returns the hash of data in hexadecimal.
func SHA256(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

type signer struct {
	key          []byte
	stamp, scope string
}

func (c Client) newSigner(at time.Time) signer {
	s := signer{key: []byte("AWS4" + c.SecretKey), stamp: cmp.Or(at, time.Now()).UTC().Format(timeLayout)}
	s.scope = s.stamp[:8] + "/us-east-1/s3/aws4_request"
	for part := range strings.SplitSeq(s.scope, "/") {
		s.key = mac(s.key, part)
	}
	return s
}

func (s signer) sign(algorithm string, lines ...string) string {
	text := strings.Join(append([]string{algorithm, s.stamp, s.scope}, lines...), "\n")
	return hex.EncodeToString(mac(s.key, text))
}

func mac(key []byte, text string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(text))
	return h.Sum(nil)
}

func (s signer) awsChunks(r Request, signature string) []byte {
	var out []byte
	signed := r.Payload != UnsignedTrailer
	for _, chunk := range append(slices.Collect(slices.Chunk(r.Body, chunkBytes)), nil) {
		out = fmt.Appendf(out, "%x", len(chunk))
		if signed {
			signature = s.sign("AWS4-HMAC-SHA256-PAYLOAD", signature, SHA256(nil), SHA256(chunk))
			out = append(out, ";chunk-signature="+signature...)
		}
		out = append(out, "\r\n"...)
		if len(chunk) > 0 {
			out = append(append(out, chunk...), "\r\n"...)
		}
	}
	if r.Trailer != "" {
		out = append(out, r.Trailer+"\r\n"...)
		if signed {
			signature = s.sign("AWS4-HMAC-SHA256-TRAILER", signature, SHA256([]byte(r.Trailer+"\n")))
			out = append(out, "x-amz-trailer-signature:"+signature+"\r\n"...)
		}
	}
	return append(out, "\r\n"...)
}

// httpChunks uses an odd size, so that its chunks never line up with aws-chunked ones.
func httpChunks(body []byte) []byte {
	var out []byte
	for chunk := range slices.Chunk(body, 10_007) {
		out = fmt.Appendf(out, "%x\r\n%s\r\n", len(chunk), chunk)
	}
	return append(out, "0\r\n\r\n"...)
}
