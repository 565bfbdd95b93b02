package object

import (
	"errors"
	"slices"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/meta"
)

// Amazon S3 sums every upload with CRC64NVME, so a completion may state that sum
// though neither the upload nor its parts named an algorithm. Summing every part
// as it arrives would slow all uploads for the sake of a few. Instead, such a
// completion reads the parts back.

// unsummedError ends, without a commit, a completion that needs sums which its parts lack.
type unsummedError struct {
	parts      []meta.Part
	encryption meta.Encryption
}

func (e *unsummedError) Error() string {
	return "the parts lack the checksum that the completion states"
}

// partSums holds pieces with the checksums that were read from their extents, by part number.
type partSums map[int]meta.Piece

// needsPartSums reports whether the request states Amazon's default checksum,
// which the upload did not ask its parts for.
func (req *CompleteRequest) needsPartSums(upload *meta.Upload) bool {
	return upload.Algorithm == checksum.None && req.Checksum.Algorithm() == checksum.CRC64NVME && req.ChecksumType != Composite
}

// apply gives each piece its sum of the algorithm, or returns an unsummedError
// for those whose sum is not known. The pieces are a selection of the parts.
func (sums partSums) apply(a checksum.Algorithm, upload *meta.Upload, parts []meta.Part, pieces []meta.Piece) error {
	var unsummed []meta.Part
	for i := range pieces {
		piece := &pieces[i]
		for parts[0].Number != piece.Number {
			parts = parts[1:]
		}
		switch read, ok := sums[piece.Number]; {
		case piece.Checksum.Algorithm() == a:
		case ok && slices.Equal(read.Extents, piece.Extents):
			piece.Checksum = read.Checksum
		default:
			unsummed = append(unsummed, parts[0])
		}
	}
	if len(unsummed) > 0 {
		return &unsummedError{unsummed, upload.Encryption}
	}
	return nil
}

// readPartSums adds the sums that a completion lacked.
func (s *Store) readPartSums(id meta.UploadID, req *CompleteRequest, lack *unsummedError, sums partSums) error {
	sec, err := s.unlock(&lack.encryption, req.CustomerKey)
	if err != nil {
		return err
	}
	s.copying <- struct{}{}
	defer func() { <-s.copying }()
	for i := range lack.parts {
		part := &lack.parts[i]
		sum, err := s.sumPart(id, part, &sec, req.Checksum.Algorithm())
		if err != nil {
			return err
		}
		sums[part.Number] = meta.Piece{Extents: part.Extents, Checksum: sum}
	}
	return nil
}

// sumPart reads a part as if it were an object, whose record is the part's.
func (s *Store) sumPart(id meta.UploadID, part *meta.Part, sec *secret, a checksum.Algorithm) (checksum.Sum, error) {
	o := Object{Length: part.SizeBytes(), key: id.PartKey(part.Number), record: part.Append(nil), secret: *sec}
	o.Manifest.Inline = meta.AppendPage(nil, []meta.Piece{part.Piece})
	if err := s.open(&o); err != nil {
		return checksum.Sum{}, err
	}
	digest := s.hashes.NewDigest(o.Length, a)
	defer digest.Release()
	_, err := o.WriteTo(digest)
	return digest.Sum(a), errors.Join(err, o.Close())
}
