package object

import (
	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/stripe"
)

// Verify checks a body's claims against a document that the caller has read
// from it whole.
func (s *Store) Verify(body *Body, document []byte) error {
	digest := s.hashes.NewDigest(int64(len(document)), body.Algorithm, checksum.SHA256)
	defer digest.Release()
	_, _ = digest.Write(document)
	return body.verify(&received{&stripe.Written{SizeBytes: int64(len(document))}, digest.MD5(), digest.Sum(body.Algorithm)}, digest)
}
