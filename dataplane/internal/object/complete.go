package object

import (
	"cmp"
	"crypto/md5"
	"errors"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/meta"
)

// CompletedPart is a part as CompleteMultipartUpload lists it.
type CompletedPart struct {
	Number int
	// ETag may have its quotes.
	ETag     []byte
	Checksum checksum.Sum
}

// CompleteRequest is what CompleteMultipartUpload says besides the upload.
type CompleteRequest struct {
	Parts []CompletedPart
	// Checksum is the object's expected checksum, without any "-N".
	Checksum     checksum.Sum
	ChecksumType ChecksumType
	// SizeBytes is x-amz-mp-object-size, if HasSize is set.
	SizeBytes int64
	HasSize   bool
	Match     Match
	// CustomerKey may be nil, unless parts must be read for Checksum. If given, it
	// must be the upload's.
	CustomerKey []byte
	// Managed says that the request repeats the header for the store's encryption.
	Managed bool
	Origin  *Origin
}

// CompleteUpload turns the listed parts into an object and drops the others,
// in one commit that moves no data. Sent again, it gives the same result for as
// long as the object is its key's current version. If it fails, the upload stays.
func (s *Store) CompleteUpload(b *Bucket, key, uploadID []byte, req *CompleteRequest) (Result, error) {
	ref, err := findUpload(b, key, uploadID)
	if err != nil {
		return Result{}, err
	}
	if err := req.checkOrder(); err != nil {
		return Result{}, err
	}
	var result Result
	sums := partSums{}
	err = restarting(func() error {
		err := s.updateKey(b, key, func(tx *meta.Txn, b *Bucket) (err error) {
			result, err = s.complete(tx, b, key, ref, req, sums)
			return err
		})
		if lack, ok := errors.AsType[*unsummedError](err); ok {
			return cmp.Or(s.readPartSums(ref.id, req, lack, sums), errOvertaken)
		}
		return err
	})
	if errors.Is(err, errCompleted) {
		err = nil
	}
	if err == nil {
		s.changed(b, key, false)
	}
	return result, err
}

// errCompleted ends, without a commit, the transaction of a repeated request.
var errCompleted = errors.New("the upload is already complete")

// complete reads the parts, the upload and the object in that order, so that a
// rival who removes the first two is seen to have done so before they are judged.
func (s *Store) complete(tx *meta.Txn, b *Bucket, key []byte, ref uploadRef, req *CompleteRequest, sums partSums) (Result, error) {
	parts, err := s.takeParts(tx, ref.id, MaxParts)
	if err != nil {
		return Result{}, err
	}
	record, uploadErr := ref.require(tx)
	current, err := readCurrent(tx, b.ID.Objects().Key(nil, key, nil), new(meta.Object))
	switch {
	case err != nil:
		return Result{}, err
	case current != nil && current.Upload == ref.id && req.describes(current):
		return resultOf(current), errCompleted
	case uploadErr != nil:
		return Result{}, uploadErr
	}
	var upload meta.Upload
	if err := upload.Decode(record); err != nil {
		return Result{}, err
	}
	if req.CustomerKey != nil {
		if _, err := s.unlock(&upload.Encryption, req.CustomerKey); err != nil {
			return Result{}, err
		}
	}
	if req.Managed && upload.Encryption.Mode != meta.EncryptedByStore {
		return Result{}, refuse(ErrInvalidRequest, "the upload was not created with server-side encryption, and its completion cannot add that")
	}
	next, unused, err := req.assemble(&upload, parts, sums)
	if err != nil {
		return Result{}, err
	}
	next.Upload, next.event, next.origin = ref.id, meta.EventComplete, req.Origin
	expectNoOtherParts(tx, ref.id, parts)
	tx.Delete(ref.recordKey)
	if err := s.stripes.Drop(tx, unused); err != nil {
		return Result{}, err
	}
	_, err = s.setCurrent(tx, b, key, &req.Match, next)
	return next.result(), err
}

// expectNoOtherParts makes the commit fail if a part has arrived in a gap
// between those that were scanned. Nothing would ever drop it.
func expectNoOtherParts(tx *meta.Txn, id meta.UploadID, parts []meta.Part) {
	next := 1
	for i := 0; i <= len(parts); i++ {
		number := MaxParts + 1
		if i < len(parts) {
			number = parts[i].Number
		}
		if next < number {
			tx.ExpectEmpty(id.PartKey(next), id.PartKey(number))
		}
		next = number + 1
	}
}

func (req *CompleteRequest) checkOrder() error {
	if len(req.Parts) == 0 {
		return refuse(ErrInvalidRequest, "at least one part must be listed")
	}
	for i := range req.Parts {
		if i > 0 && req.Parts[i].Number <= req.Parts[i-1].Number {
			return ErrInvalidPartOrder
		}
		if err := checkPartNumber(req.Parts[i].Number); err != nil {
			return err
		}
	}
	return nil
}

// etag returns the ETag of an object made of the listed parts. It matches no
// object if one of theirs is malformed.
func (req *CompleteRequest) etag() meta.ETag {
	digests := make([]byte, 0, len(req.Parts)*md5.Size)
	for i := range req.Parts {
		digest, _ := parseHex16(unquote(req.Parts[i].ETag))
		digests = append(digests, digest[:]...)
	}
	return meta.ETag{MD5: md5.Sum(digests), Parts: len(req.Parts)}
}

func (req *CompleteRequest) describes(o *meta.Object) bool {
	return req.etag() == o.ETag && checkSum(req.Checksum, o.Checksum) == nil && (!req.HasSize || req.SizeBytes == o.SizeBytes)
}

// assemble returns the version that the request describes, and the extents of
// the parts that it leaves out.
func (req *CompleteRequest) assemble(upload *meta.Upload, parts []meta.Part, sums partSums) (next *version, unused []meta.ExtentRef, err error) {
	next = &version{pieces: make([]meta.Piece, 0, len(req.Parts))}
	listed := req.Parts
	for i := range parts {
		if len(listed) == 0 || listed[0].Number != parts[i].Number {
			unused = append(unused, parts[i].Extents...)
			continue
		}
		if err := listed[0].check(upload, &parts[i]); err != nil {
			return nil, nil, err
		}
		next.pieces, listed = append(next.pieces, parts[i].Piece), listed[1:]
	}
	if len(listed) > 0 {
		return nil, nil, listed[0].refuse("was not uploaded")
	}
	if next.SizeBytes, err = req.checkSizes(next.pieces); err != nil {
		return nil, nil, err
	}
	if req.needsPartSums(upload) {
		if err := sums.apply(req.Checksum.Algorithm(), upload, parts, next.pieces); err != nil {
			return nil, nil, err
		}
	}
	next.ETag, next.Attributes, next.Encryption, next.Lock = req.etag(), upload.Attributes, upload.Encryption, upload.Lock
	return next, unused, req.sumParts(upload, next)
}

func (listed *CompletedPart) check(upload *meta.Upload, part *meta.Part) error {
	hasSum := listed.Checksum.Algorithm() != checksum.None
	switch {
	case !sameETag(listed.ETag, part.ETag()):
		return listed.refuse("has another ETag")
	case hasSum && listed.Checksum != part.Checksum:
		return listed.refuse("has another checksum")
	case !hasSum && upload.Composite:
		return refuse(ErrInvalidRequest, "the upload was created with %s, so part %d must be listed with its checksum", upload.Algorithm, listed.Number)
	}
	return nil
}

func (listed *CompletedPart) refuse(reason string) error {
	err := refuse(ErrInvalidPart, "part %d %s", listed.Number, reason)
	return withFields(err, "PartNumber", listed.Number, "ETag", string(unquote(listed.ETag)))
}

// checkSizes returns the size of the object.
func (req *CompleteRequest) checkSizes(pieces []meta.Piece) (sizeBytes int64, err error) {
	for i := range pieces {
		partBytes := pieces[i].SizeBytes()
		if partBytes < MinPartBytes && i < len(pieces)-1 {
			err := refuse(ErrEntityTooSmall, "part %d has %d bytes, and only the last may have fewer than %d", pieces[i].Number, partBytes, MinPartBytes)
			return 0, withFields(err, "ProposedSize", partBytes, "MinSizeAllowed", MinPartBytes,
				"PartNumber", pieces[i].Number, "ETag", string(unquote(req.Parts[i].ETag)))
		}
		sizeBytes += partBytes
	}
	if sizeBytes > MaxObjectBytes {
		return 0, tooLarge(sizeBytes, MaxObjectBytes)
	}
	if req.HasSize && req.SizeBytes != sizeBytes {
		return 0, refuse(ErrInvalidRequest, "x-amz-mp-object-size is %d, but the parts have %d bytes", req.SizeBytes, sizeBytes)
	}
	return sizeBytes, nil
}

// sumParts gives the object its checksum. An upload that declared none gets one
// only if the request states it, since that must be checked against something.
func (req *CompleteRequest) sumParts(upload *meta.Upload, next *version) (err error) {
	next.Algorithm, next.Composite = upload.Algorithm, upload.Composite
	if next.Algorithm == checksum.None {
		next.Algorithm = req.Checksum.Algorithm()
		next.Composite = req.ChecksumType == Composite || req.ChecksumType == DefaultType && !next.Algorithm.AllowsFullObject()
	}
	if next.Algorithm == checksum.None {
		next.Composite = false
		for i := range next.pieces {
			next.pieces[i].Checksum = checksum.Sum{}
		}
		return nil
	}
	if req.ChecksumType != DefaultType && (req.ChecksumType == Composite) != next.Composite {
		return refuse(ErrInvalidRequest, "the checksum type is not the one that the upload was created with")
	}
	if next.Checksum = joinSums(next.pieces, next.Composite); next.Checksum.Algorithm() != next.Algorithm {
		return refuse(ErrInvalidRequest, "the object's %s cannot be derived from the checksums of its parts", next.Algorithm)
	}
	return checkSum(req.Checksum, next.Checksum)
}

func joinSums(pieces []meta.Piece, composite bool) checksum.Sum {
	if composite {
		sums := make([]checksum.Sum, len(pieces))
		for i := range pieces {
			sums[i] = pieces[i].Checksum
		}
		return checksum.Composite(sums)
	}
	sum := pieces[0].Checksum
	for i := 1; i < len(pieces); i++ {
		sum = checksum.Combine(sum, pieces[i].Checksum, pieces[i].SizeBytes())
	}
	return sum
}
