package s3proto

import (
	"encoding/hex"
	"errors"
	"io"
)

const unsignedPayload = "UNSIGNED-PAYLOAD"

// Payload is a request's decoded body. Read returns io.EOF only after every length and
// signature held, and any other failure as an *Error; nothing read may be committed before
// io.EOF. It belongs to the Conn and is valid until Conn.Finish.
type Payload struct {
	src       io.Reader
	chunks    *chunkDecoder
	size      int64
	sha256    [32]byte
	hasSHA256 bool
}

// Payload returns the body. Call it after Verify, whose signature seeds those of the chunks.
// It reads nothing, and so sends no 100 Continue.
func (r *Request) Payload() (*Payload, error) {
	p, ex := &r.payload, r.conn.ex
	if p.src != nil {
		return p, nil
	}
	var err error
	switch hash := r.Header(HeaderContentSHA256); string(hash) {
	case "STREAMING-AWS4-HMAC-SHA256-PAYLOAD":
		err = p.decodeChunks(ex, true, false)
	case "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER":
		err = p.decodeChunks(ex, true, true)
	case "STREAMING-UNSIGNED-PAYLOAD-TRAILER":
		err = p.decodeChunks(ex, false, true)
	default:
		err = p.passThrough(ex, hash)
	}
	if err != nil {
		return nil, err
	}
	return p, nil
}

func (p *Payload) passThrough(ex *exchange, hash []byte) error {
	r := &ex.req
	switch {
	case hasPrefix(hash, "STREAMING-"):
		return ErrNotImplemented.WithMessage("This streaming form of x-amz-content-sha256 is not supported.")
	case len(r.Header(HeaderTrailer)) > 0:
		return ErrInvalidRequest.WithMessage("x-amz-trailer needs an x-amz-content-sha256 that allows a trailer.")
	case hash != nil && string(hash) != unsignedPayload && !r.conn.config.Lenient:
		if !decodeDigest(&p.sha256, hash) {
			return ErrInvalidArgument.WithMessage("x-amz-content-sha256 must be UNSIGNED-PAYLOAD, a STREAMING value or a SHA-256 in hex.")
		}
		p.hasSHA256 = true
	}
	if r.misstatesLength() {
		return ErrIncompleteBody.WithMessage("x-amz-decoded-content-length is not the Content-Length. An aws-chunked body needs a STREAMING value in x-amz-content-sha256.")
	}
	p.src, p.size = &ex.body, r.ContentLength
	return nil
}

// misstatesLength reports whether an upload that is not aws-chunked claims another decoded length
// than it has. Its body is then likely in chunks after all, whose framing would be stored as data.
func (r *Request) misstatesLength() bool {
	text := r.Header(HeaderDecodedContentLength)
	if len(text) == 0 || r.Method != MethodPut || r.CopySource || r.conn.config.Lenient {
		return false
	}
	size, ok := ParseUint(text)
	return !ok || size != r.ContentLength
}

func (p *Payload) decodeChunks(ex *exchange, signed, trailer bool) error {
	r, d := &ex.req, &ex.chunks
	strict := !r.conn.config.Lenient
	size := int64(-1)
	if strict {
		var ok bool
		if size, ok = ParseUint(r.Header(HeaderDecodedContentLength)); !ok {
			return ErrMissingContentLength.WithMessage("An aws-chunked body needs a valid x-amz-decoded-content-length.")
		}
		if signed && (!r.credential.verified || r.credential.Version != SignatureV4) {
			return ErrInvalidRequest.WithMessage("Signed chunks need a request signed with Signature Version 4.")
		}
	}
	announced := r.Header(HeaderTrailer)
	if len(announced) > 0 && (!trailer || !tokenBytes.spans(announced) || !hasPrefixFold(announced, "x-amz-checksum-")) {
		return ErrInvalidRequest.WithMessage("x-amz-trailer must name one checksum, with an x-amz-content-sha256 that allows a trailer.")
	}
	start := len(r.arena)
	r.arena = append(r.arena, announced...)
	lowerInPlace(r.since(start))
	*d = chunkDecoder{ex: ex, owed: size, verify: signed && strict, signedTrailer: signed && trailer, trailerName: r.since(start)}
	d.in.src = &ex.body
	p.src, p.chunks, p.size = d, d, size
	return nil
}

func decodeDigest(dst *[32]byte, b []byte) bool {
	if len(b) != 2*len(dst) {
		return false
	}
	_, err := hex.Decode(dst[:], b)
	return err == nil
}

// Read reads decoded bytes, straight from the transport into b wherever it can.
func (p *Payload) Read(b []byte) (int, error) { return p.src.Read(b) }

// Size returns the number of bytes that Read will yield, or -1 if that is unknown: for plain
// HTTP chunking, and for aws-chunked under Config.Lenient.
func (p *Payload) Size() int64 { return p.size }

// SHA256 returns the digest that the client declared for a plain body, or nil. Payload does not
// check it: the caller hashes, and answers ErrXAmzContentSHA256Mismatch.
func (p *Payload) SHA256() []byte {
	if !p.hasSHA256 {
		return nil
	}
	return p.sha256[:]
}

// Trailer returns the lower-cased name of the announced checksum trailer, or nil. Its value,
// still in base64, is nil until Read has returned io.EOF. The caller compares it with the data.
func (p *Payload) Trailer() (name, value []byte) {
	d := p.chunks
	if d == nil || len(d.trailerName) == 0 {
		return nil, nil
	}
	if !errors.Is(d.err, io.EOF) {
		return d.trailerName, nil
	}
	return d.trailerName, d.trailerValue
}

// AppendContentEncoding appends a Content-Encoding value without aws-chunked, which describes
// the transfer and not the object. The other codings keep their spelling.
func AppendContentEncoding(dst, encoding []byte) []byte {
	start := len(dst)
	for len(encoding) > 0 {
		var coding []byte
		coding, encoding, _ = cut(encoding, ',')
		switch name := trimSpace(coding); {
		case len(name) == 0 || equalFold(name, "aws-chunked"):
		case len(dst) == start:
			dst = append(dst, name...)
		default:
			dst = append(append(dst, ','), coding...)
		}
	}
	return dst
}
