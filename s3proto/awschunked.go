package s3proto

import (
	"bytes"
	"errors"
	"io"

	"github.com/minio/sha256-simd"

	"github.com/penstock/penstock/checksum"
)

const (
	chunkSignaturePrefix = "chunk-signature="
	emptySHA256          = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
)

var (
	errDecodedLength  = ErrIncompleteBody.WithMessage("The chunks do not add up to x-amz-decoded-content-length.")
	errChunkSignature = ErrSignatureDoesNotMatch.WithMessage("The signature of a chunk does not match.")
)

// chunkDecoder undoes the aws-chunked encoding.
type chunkDecoder struct {
	ex            *exchange
	in            lookahead
	owed          int64 // declared bytes that no chunk header has claimed yet; -1 if unchecked
	remaining     int64 // bytes left in the current chunk
	afterChunk    bool
	verify        bool
	signedTrailer bool
	claimed       [32]byte // the signature sent with the current chunk or the trailer
	trailerName   []byte
	trailerValue  []byte
	err           error
}

// heldChunks are signed chunks in the caller's buffer, which are verified before Read returns.
// Many are hashed at a fraction of the cost of one after the other.
type heldChunks struct {
	chunks [checksum.SHA256Batch][]byte
	claims [checksum.SHA256Batch][sha256.Size]byte
	count  int
}

// bulkBytes is the most that is read from the transport across chunk headers. It fits a
// processor's cache.
const bulkBytes = 512 << 10

// Read takes the rest of a long chunk straight into p. Short chunks, such as the usual 64 KiB,
// would cost two system calls each that way. So it reads several at once, headers and all, and
// closes the gaps in place, which is cheaper.
func (d *chunkDecoder) Read(p []byte) (int, error) {
	if d.err != nil || len(d.in.pending) > 0 || d.remaining >= int64(min(len(p), bulkBytes)) {
		return d.readChunk(p)
	}
	var held heldChunks
	filled := d.readBulk(p, &held)
	for d.err == nil && held.count > 0 && len(d.in.pending) == 0 && len(p)-filled >= len(held.chunks[0]) {
		filled += d.readBulk(p[filled:], &held)
	}
	d.verifyHeld(&held)
	if d.err != nil && (filled == 0 || !errors.Is(d.err, io.EOF)) {
		return 0, d.err
	}
	return filled, nil
}

// readBulk decodes what one read from the transport brings.
func (d *chunkDecoder) readBulk(p []byte, held *heldChunks) (filled int) {
	raw := p[:min(len(p), bulkBytes)]
	rawBytes, err := d.in.read(raw)
	if err != nil {
		d.err = bodyError(err)
		return 0
	}
	d.in.pending = raw[:rawBytes]
	// Decoding never catches up with what is pending, and ends once none of that is in p.
	for d.err == nil && d.in.pendingIn(raw[:rawBytes]) {
		filled += d.readInBulk(p[filled:], held)
	}
	return filled
}

// readInBulk reads from one chunk. A signed one that fits p is read whole, and held.
func (d *chunkDecoder) readInBulk(p []byte, held *heldChunks) int {
	if d.remaining == 0 && d.verify && d.owed > 0 {
		if d.err = d.nextChunk(); d.err != nil {
			return 0
		}
		if d.remaining <= int64(len(p)) && d.owed > 0 {
			return d.readWhole(p[:d.remaining], held)
		}
		d.verifyHeld(held)
		d.ex.signer.hash.Reset()
	}
	n, _ := d.readChunk(p)
	return n
}

func (d *chunkDecoder) readWhole(chunk []byte, held *heldChunks) int {
	for filled := 0; filled < len(chunk); {
		n, err := d.in.read(chunk[filled:])
		if filled += n; err != nil {
			d.err = bodyError(err)
			return 0
		}
	}
	d.remaining, held.chunks[held.count], held.claims[held.count] = 0, chunk, d.claimed
	if held.count++; held.count == len(held.chunks) {
		d.verifyHeld(held)
	}
	return len(chunk)
}

func (d *chunkDecoder) verifyHeld(held *heldChunks) {
	var sums [checksum.SHA256Batch][sha256.Size]byte
	checksum.SHA256Each(sums[:], held.chunks[:held.count])
	for i := 0; i < held.count && d.err == nil; i++ {
		if !d.chainChunk(sums[i], held.claims[i]) {
			d.err = errChunkSignature
		}
	}
	held.count = 0
}

// readChunk reads from one chunk. Its errors stay in d.err.
func (d *chunkDecoder) readChunk(p []byte) (int, error) {
	if d.err != nil || len(p) == 0 {
		return 0, d.err
	}
	if d.remaining == 0 {
		if d.err = d.nextChunk(); d.err != nil {
			return 0, d.err
		}
	}
	n, err := d.in.read(p[:min(int64(len(p)), d.remaining)])
	if err != nil {
		d.err = bodyError(err)
		return 0, d.err
	}
	if d.verify {
		d.ex.signer.hash.Write(p[:n])
	}
	if d.remaining -= int64(n); d.remaining > 0 {
		return n, nil
	}
	// The last bytes are held back until all is verified, so that a caller who reads exactly
	// the declared size cannot miss a failure.
	if d.err = d.verifyChunk(); d.err == nil && d.owed == 0 {
		d.err = d.nextChunk()
	}
	if d.err != nil && !errors.Is(d.err, io.EOF) {
		return 0, d.err
	}
	return n, nil
}

// nextChunk starts a chunk. After the final one it checks the trailer and returns io.EOF.
func (d *chunkDecoder) nextChunk() error {
	size, extension, err := d.in.chunkHeader(d.afterChunk)
	if err != nil {
		return err
	}
	d.remaining, d.afterChunk = size, true
	if d.owed >= 0 {
		if size > d.owed || size == 0 && d.owed > 0 {
			return errDecodedLength
		}
		d.owed -= size
	}
	if d.verify {
		if !hasPrefix(extension, chunkSignaturePrefix) || !decodeDigest(&d.claimed, extension[len(chunkSignaturePrefix):]) {
			return ErrSignatureDoesNotMatch.WithMessage("A chunk has no valid chunk-signature.")
		}
		d.ex.signer.hash.Reset()
	}
	if size > 0 {
		return nil
	}
	if err := d.verifyChunk(); err != nil {
		return err
	}
	return d.readTrailer()
}

func (d *chunkDecoder) verifyChunk() error {
	if d.verify && !d.chainChunk(d.ex.signer.sum(), d.claimed) {
		return errChunkSignature
	}
	return nil
}

func (d *chunkDecoder) chainChunk(digest, claimed [sha256.Size]byte) bool {
	return d.chain("AWS4-HMAC-SHA256-PAYLOAD\n", emptySHA256+"\n", digest, claimed)
}

// readTrailer reads to the end of the body. Clients disagree on line ends and empty lines
// here, and the HTTP framing already bounds the body, so all their forms are taken.
func (d *chunkDecoder) readTrailer() error {
	r := &d.ex.req
	signed := false
	for range maxTrailerLines {
		line, err := d.in.line()
		if err != nil && !errors.Is(err, io.EOF) {
			return bodyError(err)
		}
		line = bytes.TrimSuffix(line, []byte("\r"))
		switch name, value, ok := cutField(line); {
		case len(line) == 0:
		case !ok || signed:
			return ErrMalformedTrailer
		case d.signedTrailer && equalFold(name, "x-amz-trailer-signature") && decodeDigest(&d.claimed, value):
			signed = true
		case d.trailerValue == nil && equalFold(name, d.trailerName):
			start := len(r.arena)
			r.arena = append(r.arena, value...)
			d.trailerValue = r.since(start)
		default:
			return ErrMalformedTrailer
		}
		if err != nil {
			return d.verifyTrailer(signed)
		}
	}
	return ErrMalformedTrailer
}

func (d *chunkDecoder) verifyTrailer(signed bool) error {
	announced := len(d.trailerName) > 0
	if announced && len(d.trailerValue) == 0 {
		return ErrMalformedTrailer.WithMessage("The trailer that x-amz-trailer announced is missing.")
	}
	if !d.verify || !d.signedTrailer {
		return io.EOF
	}
	s := &d.ex.signer
	s.hash.Reset()
	if announced {
		s.text = append(append(s.text[:0], d.trailerName...), ':')
		s.text = append(append(s.text, d.trailerValue...), '\n')
		s.hash.Write(s.text)
	}
	if !signed || !d.chain("AWS4-HMAC-SHA256-TRAILER\n", "", s.sum(), d.claimed) {
		return ErrSignatureDoesNotMatch.WithMessage("The signature of the trailer is missing or does not match.")
	}
	return io.EOF
}

// chain checks the claimed signature over a digest and the previous signature.
func (d *chunkDecoder) chain(algorithm, middle string, digest, claimed [sha256.Size]byte) bool {
	r, s := &d.ex.req, &d.ex.signer
	c := &r.credential
	s.beginStringToSign(algorithm, c)
	s.appendHex(c.signature[:])
	s.text = append(append(s.text, '\n'), middle...)
	c.signature = claimed
	return s.signs(&r.conn.key, digest, &c.signature)
}
