package object

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/meta"
)

// ChecksumType is how a multipart object's checksum is made from its parts'.
type ChecksumType uint8

// The values of x-amz-checksum-type.
const (
	DefaultType ChecksumType = iota // the header is absent
	Composite
	FullObject
)

// UploadRequest is what CreateMultipartUpload says besides the key.
type UploadRequest struct {
	Attributes meta.Attributes
	// Initiator is stored, and returned in listings.
	Initiator    []byte
	Algorithm    checksum.Algorithm
	ChecksumType ChecksumType
	Encrypt      Encrypt
	Lock         meta.Lock
	// Reduced is the storage class REDUCED_REDUNDANCY.
	Reduced bool
}

// Upload is an unfinished multipart upload.
type Upload struct {
	ID meta.UploadID
	meta.Upload
}

// AppendID appends the upload's ID as clients know it. It needs no escaping.
func (u *Upload) AppendID(dst []byte) []byte { return hex.AppendEncode(dst, u.ID[:]) }

// Started returns the time at which the upload was created.
func (u *Upload) Started() time.Time { return u.ID.Started() }

// uploadRef names an upload as a request does.
type uploadRef struct {
	id        meta.UploadID
	recordKey []byte
}

// findUpload parses an upload's name. The ID counts only together with the
// bucket and the key that it was issued for.
func findUpload(b *Bucket, key, uploadID []byte) (uploadRef, error) {
	if err := checkKey(key); err != nil {
		return uploadRef{}, err
	}
	id, ok := parseUploadID(uploadID)
	if !ok {
		return uploadRef{}, ErrNoSuchUpload
	}
	return uploadRef{id, b.ID.Uploads().Key(nil, key, id[:])}, nil
}

// parseUploadID refuses the zero ID, which in an object's record means none.
func parseUploadID(text []byte) (id meta.UploadID, ok bool) {
	id, ok = parseHex16(text)
	return id, ok && id != meta.UploadID{}
}

func parseHex16(text []byte) (value [16]byte, ok bool) {
	if len(text) != hex.EncodedLen(len(value)) {
		return value, false
	}
	_, err := hex.Decode(value[:], text)
	return value, err == nil
}

// require makes the transaction depend on the upload, and returns its record.
func (ref uploadRef) require(tx *meta.Txn) ([]byte, error) {
	record, err := tx.Get(ref.recordKey)
	if errors.Is(err, meta.ErrNotFound) {
		return nil, ErrNoSuchUpload
	}
	return record, err
}

func (s *Store) loadUpload(b *Bucket, ref uploadRef) (*Upload, error) {
	record, err := s.meta.Get(nil, ref.recordKey)
	if errors.Is(err, meta.ErrNotFound) {
		return nil, s.missing(b, ErrNoSuchUpload)
	}
	if err != nil {
		return nil, err
	}
	u := &Upload{ID: ref.id}
	return u, u.Decode(record)
}

// DescribeUpload returns what an upload was created with. For one that has become
// its key's current version it returns what that version has, and says so.
func (s *Store) DescribeUpload(b *Bucket, key, uploadID []byte) (u *Upload, completed bool, err error) {
	ref, err := findUpload(b, key, uploadID)
	if err != nil {
		return nil, false, err
	}
	if u, err = s.loadUpload(b, ref); !errors.Is(err, ErrNoSuchUpload) {
		return u, false, err
	}
	var o Object
	switch err := s.load(b, key, nil, &o); {
	case err != nil && !errors.Is(err, ErrNoSuchKey):
		return nil, false, err
	case err != nil || o.Upload != ref.id:
		return nil, false, ErrNoSuchUpload
	}
	return &Upload{ref.id, meta.Upload{Attributes: o.Attributes, Encryption: o.Encryption, Lock: o.Lock}}, true, nil
}

// CreateUpload starts a multipart upload. The result points into req.
func (s *Store) CreateUpload(b *Bucket, key []byte, req *UploadRequest) (*Upload, error) {
	if err := checkWrite(key, &req.Attributes); err != nil {
		return nil, err
	}
	if err := s.checkLock(b, req.Lock); err != nil {
		return nil, err
	}
	composite, err := req.isComposite()
	if err != nil {
		return nil, err
	}
	u := &Upload{Upload: meta.Upload{Algorithm: req.Algorithm, Composite: composite, Reduced: req.Reduced, Initiator: req.Initiator, Attributes: req.Attributes}}
	sec, err := s.newSecret(b, &req.Encrypt)
	if err != nil {
		return nil, err
	}
	u.Encryption, u.Lock = sec.Encryption, req.Lock
	binary.BigEndian.PutUint64(u.ID[:], uint64(s.now().UnixNano()))
	if err := s.fillRandom(u.ID[8:]); err != nil {
		return nil, err
	}
	err = s.update(b, func(tx *meta.Txn, b *Bucket) error {
		tx.Put(b.ID.Uploads().Key(nil, key, u.ID[:]), u.Append(nil))
		return nil
	})
	if err != nil {
		return nil, err
	}
	return u, nil
}

func (req *UploadRequest) isComposite() (bool, error) {
	switch a := req.Algorithm; {
	case req.ChecksumType == DefaultType:
		return a != checksum.None && !a.DefaultsToFullObject(), nil
	case a == checksum.None:
		return false, refuse(ErrInvalidRequest, "a checksum type needs a checksum algorithm")
	case req.ChecksumType == Composite && !a.AllowsComposite():
		return false, refuse(ErrInvalidRequest, "the checksum type COMPOSITE cannot be used with %s", a)
	case req.ChecksumType == FullObject && !a.AllowsFullObject():
		return false, refuse(ErrInvalidRequest, "the checksum type FULL_OBJECT cannot be used with %s", a)
	}
	return req.ChecksumType == Composite, nil
}

// UploadEntry is an upload or a common prefix in a listing. It is valid during
// the call that it is passed to.
type UploadEntry struct {
	Key []byte
	// IsPrefix marks a common prefix, which has no Upload.
	IsPrefix bool
	Upload
}

// UploadPage says how a listing of uploads ended.
type UploadPage struct {
	Page
	// LastID goes with Last, unless that is a common prefix.
	LastID []byte
}

// ListUploads calls visit with the bucket's unfinished uploads, by key and then
// by age. With afterID, it begins among the uploads of the key q.After.
func (s *Store) ListUploads(b *Bucket, q Query, afterID []byte, visit func(*UploadEntry)) (UploadPage, error) {
	index := b.ID.Uploads()
	from := index.Past(nil, q.After)
	if len(q.After) > 0 && len(afterID) > 0 {
		id, ok := parseUploadID(afterID)
		if !ok {
			return UploadPage{}, refuse(ErrInvalidArgument, "the upload ID marker is not an upload ID")
		}
		from = append(index.Key(nil, q.After, id[:]), 0)
	}
	var e UploadEntry
	page, err := s.walk(b, index, from, q, func(key, id, record []byte) error {
		if e = (UploadEntry{Key: key, IsPrefix: record == nil}); !e.IsPrefix {
			copy(e.ID[:], id)
			if err := e.Decode(record); err != nil {
				return err
			}
		}
		visit(&e)
		return nil
	})
	if page.Truncated && !e.IsPrefix {
		return UploadPage{page, e.AppendID(nil)}, err
	}
	return UploadPage{Page: page}, err
}
