package meta

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/penstock/penstock/checksum"
)

// Started returns the time at which the upload was created.
func (id UploadID) Started() time.Time {
	return time.Unix(0, int64(binary.BigEndian.Uint64(id[:]))).UTC()
}

// Upload is the record of an unfinished multipart upload. It never changes, so
// that any number of parts can be committed on the condition that it is there.
//
//	version (1 byte), flags, checksum algorithm (1 byte), initiator,
//	optional fields: the Attributes, the Encryption and the Lock, as in an Object
//
// After Decode the slices point into the record.
type Upload struct {
	// Algorithm and Composite say what checksum the object is to have.
	Algorithm checksum.Algorithm
	Composite bool
	// Reduced is the storage class REDUCED_REDUNDANCY.
	Reduced   bool
	Initiator []byte
	Attributes
	Encryption Encryption
	Lock       Lock
}

// Append appends the record to dst.
func (u *Upload) Append(dst []byte) []byte {
	dst = append(dst, recordVersion, flagIf(u.Composite, flagComposite)|flagIf(u.Reduced, flagReduced), byte(u.Algorithm))
	dst = appendField(u.appendFields(appendBytes(dst, u.Initiator)), tagEncryption, u.Encryption.Append(nil))
	return u.Lock.appendField(dst)
}

// Decode reads a record into u.
func (u *Upload) Decode(record []byte) error {
	d, err := openRecord(record, "upload")
	if err != nil {
		return err
	}
	flags, err := d.flags("upload", flagComposite|flagReduced)
	if err != nil {
		return err
	}
	*u = Upload{Composite: flags&flagComposite != 0, Reduced: flags&flagReduced != 0, Algorithm: checksum.Algorithm(d.byte()), Initiator: d.bytes()}
	if u.Algorithm != checksum.None && !u.Algorithm.Valid() {
		return fmt.Errorf("%w: upload with checksum algorithm %d", ErrNewerFormat, u.Algorithm)
	}
	err = d.fields("upload", func(tag uint64, value []byte) bool {
		field := decoder{rest: value}
		switch tag {
		case tagEncryption:
			u.Encryption = field.encryption()
		case tagLock:
			u.Lock = field.lock()
		default:
			return u.takeField(tag, value)
		}
		d.absorb(field)
		return true
	})
	if err != nil {
		return err
	}
	return u.check("upload")
}

// Part is the record of an uploaded part:
//
//	version (1 byte), bucket ID (16 bytes), modification time in Unix
//	milliseconds, MD5 (16 bytes), piece, optional fields
type Part struct {
	// Bucket is whose usage the part counts towards.
	Bucket         BucketID
	ModifiedMillis int64
	MD5            [16]byte
	Piece
}

// ETag returns the part's entity tag.
func (p *Part) ETag() ETag { return ETag{MD5: p.MD5} }

// Modified returns the time at which the part was uploaded.
func (p *Part) Modified() time.Time { return time.UnixMilli(p.ModifiedMillis).UTC() }

// Append appends the record to dst.
func (p *Part) Append(dst []byte) []byte {
	dst = appendInt(append(append(dst, recordVersion), p.Bucket[:]...), p.ModifiedMillis)
	return p.append(append(dst, p.MD5[:]...))
}

// Decode reads a record into p, reusing its Extents. It keeps nothing of the
// record.
func (p *Part) Decode(record []byte) error {
	d, err := openRecord(record, "part")
	if err != nil {
		return err
	}
	p.Bucket, p.ModifiedMillis, p.MD5 = d.id(), d.int64(), d.id()
	if err := p.decode(&d); err != nil {
		return err
	}
	return d.fields("part", noFields)
}
