package checksum

import (
	"encoding/base64"
	"errors"
)

// errMalformedSum means that a value is not a digest of its algorithm.
var errMalformedSum = errors.New("checksum: value is not a digest of its algorithm")

// Sum is a digest with its algorithm. Sums compare with ==. The zero Sum has
// the algorithm None and stands for no checksum.
type Sum struct {
	algorithm Algorithm
	digest    [maxSize]byte
}

// NewSum copies a digest into a Sum. It returns the zero Sum if the algorithm
// is not valid or the digest is not of its size.
func NewSum(a Algorithm, digest []byte) Sum {
	if !a.Valid() || len(digest) != a.Size() {
		return Sum{}
	}
	s := Sum{algorithm: a}
	copy(s.digest[:], digest)
	return s
}

// ParseSum reads a digest in padded base64, as S3 sends it.
func ParseSum[Text string | []byte](a Algorithm, text Text) (Sum, error) {
	if !a.Valid() || len(text) != base64.StdEncoding.EncodedLen(a.Size()) {
		return Sum{}, errMalformedSum
	}
	var encoded, digest [2 * maxSize]byte
	n, err := base64.StdEncoding.Decode(digest[:], encoded[:copy(encoded[:], text)])
	if err != nil || n != a.Size() {
		return Sum{}, errMalformedSum
	}
	return NewSum(a, digest[:n]), nil
}

// Algorithm returns the algorithm that made the digest.
func (s Sum) Algorithm() Algorithm { return s.algorithm }

// Bytes returns a copy of the digest, which allocates only if the caller lets it
// escape. CRCs and xxHashes are big-endian.
func (s Sum) Bytes() []byte { return s.digest[:specs[s.algorithm].sizeBytes] }

// AppendBase64 appends the form that ParseSum reads.
func (s Sum) AppendBase64(dst []byte) []byte { return base64.StdEncoding.AppendEncode(dst, s.Bytes()) }

// String returns the form that ParseSum reads.
func (s Sum) String() string { return string(s.AppendBase64(nil)) }

// Composite returns the sum of the parts' digests, which S3 shows followed by
// "-" and the number of parts. It returns the zero Sum unless there are parts
// and they all have the same valid algorithm.
func Composite(parts []Sum) Sum {
	if len(parts) == 0 || parts[0].algorithm == None {
		return Sum{}
	}
	a := parts[0].algorithm
	h := a.spec().newHash()
	for i := range parts {
		if parts[i].algorithm != a {
			return Sum{}
		}
		h.Write(parts[i].digest[:a.Size()])
	}
	return NewSum(a, h.Sum(nil))
}
