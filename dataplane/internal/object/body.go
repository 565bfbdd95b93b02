package object

import (
	"encoding/hex"
	"errors"
	"io"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
)

// Body is the data of an object or a part, with what the client claims of it.
// Every claim is checked before anything is committed.
type Body struct {
	// Reader is read to io.EOF. Its other errors are returned as they are.
	Reader io.Reader
	// SizeBytes is the declared length, or -1.
	SizeBytes int64
	// MD5 and SHA256 are the raw digests from Content-MD5 and
	// x-amz-content-sha256, or empty.
	MD5, SHA256 []byte
	// Algorithm names the checksum to compute and store, if any.
	Algorithm checksum.Algorithm
	// Checksum is its expected value. The zero Sum expects nothing.
	Checksum checksum.Sum
	// Trailer, if set, is called after io.EOF for the value in place of Checksum.
	Trailer func() (checksum.Sum, error)
	// RequireAll fails the write unless every target drive took it.
	RequireAll bool
	// Reduced is the storage class REDUCED_REDUNDANCY. A part has its upload's.
	Reduced bool
	// CustomerKey is the SSE-C key of the upload that a part belongs to, or nil.
	CustomerKey []byte
	// Watch, if set, times the stages of the work.
	Watch *telemetry.Watch
}

// received is a body that is durable and verified, but not yet committed.
type received struct {
	*stripe.Written
	md5 [16]byte
	sum checksum.Sum
}

// receive stores a body and sums it with the algorithm. The caller releases
// the result.
func (s *Store) receive(body *Body, algorithm checksum.Algorithm, limitBytes int64, sec *secret, to Site) (received, error) {
	if body.SizeBytes > limitBytes {
		return received{}, tooLarge(body.SizeBytes, limitBytes)
	}
	defer body.Watch.Enter(body.Watch.Enter(telemetry.Other))
	src := body.Reader
	if body.SizeBytes < 0 {
		src = &boundedReader{src, limitBytes, limitBytes}
	}
	payload := checksum.None
	if len(body.SHA256) > 0 {
		payload = checksum.SHA256
	}
	digest := s.hashes.NewDigest(body.SizeBytes, algorithm, payload)
	defer digest.Release()
	written, err := s.stripes.Write(src, body.SizeBytes, stripe.WriteOptions{
		Hash: digest, RequireAll: body.RequireAll || to.RequireAll, Key: sec.key, Placement: to.Placement, Watch: body.Watch,
	})
	if errors.Is(err, stripe.ErrLength) {
		return received{}, ErrIncompleteBody
	}
	if err != nil {
		return received{}, err
	}
	body.Watch.Enter(telemetry.Hash)
	if err := body.verify(written.SizeBytes, digest, algorithm); err != nil {
		written.Release()
		return received{}, err
	}
	return received{written, sec.etag(digest.MD5()), digest.Sum(algorithm)}, nil
}

// Verify checks a body's claims against a document that the caller has read
// from it whole.
func (s *Store) Verify(body *Body, document []byte) error {
	digest := s.hashes.NewDigest(int64(len(document)), body.Algorithm, checksum.SHA256)
	defer digest.Release()
	_, _ = digest.Write(document)
	return body.verify(int64(len(document)), digest, body.Algorithm)
}

func (body *Body) verify(sizeBytes int64, digest *checksum.Digest, algorithm checksum.Algorithm) (err error) {
	switch {
	case len(body.SHA256) > 0 && digest.Sum(checksum.SHA256) != checksum.NewSum(checksum.SHA256, body.SHA256):
		computed := digest.Sum(checksum.SHA256).Bytes()
		return withFields(ErrBadSHA256, "ClientComputedContentSHA256", hex.EncodeToString(body.SHA256), "S3ComputedContentSHA256", hex.EncodeToString(computed))
	case len(body.MD5) > 0 && [16]byte(body.MD5) != digest.MD5():
		return withFields(ErrBadMD5, "ExpectedDigest", checksum.NewSum(checksum.MD5, body.MD5), "CalculatedDigest", digest.Sum(checksum.MD5))
	}
	expected := body.Checksum
	if body.Trailer != nil {
		if expected, err = body.Trailer(); err != nil {
			return err
		}
	}
	return checkSum(expected, digest.Sum(algorithm))
}

// checkSum compares a checksum with the client's, if it gave one.
func checkSum(expected, actual checksum.Sum) error {
	if expected.Algorithm() != checksum.None && expected != actual {
		return refuse(ErrBadChecksum, "the %s that was given does not match the one computed", expected.Algorithm())
	}
	return nil
}

func tooLarge(sizeBytes, limitBytes int64) error {
	err := refuse(ErrEntityTooLarge, "the upload is larger than the limit of %d bytes", limitBytes)
	return withFields(err, "ProposedSize", sizeBytes, "MaxSizeAllowed", limitBytes)
}

// boundedReader fails once a body of unknown length passes its limit.
type boundedReader struct {
	src                   io.Reader
	leftBytes, limitBytes int64
}

func (r *boundedReader) Read(p []byte) (int, error) {
	n, err := r.src.Read(p)
	if r.leftBytes -= int64(n); r.leftBytes < 0 {
		return 0, tooLarge(r.limitBytes-r.leftBytes, r.limitBytes)
	}
	return n, err
}
