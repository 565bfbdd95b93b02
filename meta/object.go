package meta

import (
	"encoding/binary"
	"encoding/hex"
	"math"
	"strconv"
	"time"

	"github.com/penstock/penstock/checksum"
)

// ETag is an entity tag. For a multipart object, MD5 is the digest of its
// parts' digests; for any other, Parts is zero.
type ETag struct {
	MD5   [16]byte
	Parts int
}

// Append appends the tag's text, without quotes.
func (e ETag) Append(dst []byte) []byte {
	dst = hex.AppendEncode(dst, e.MD5[:])
	if e.Parts > 0 {
		dst = strconv.AppendInt(append(dst, '-'), int64(e.Parts), 10)
	}
	return dst
}

func (e ETag) String() string { return string(e.Append(nil)) }

// maxPartNumber is what a part's key has room for.
const maxPartNumber = math.MaxUint16

// Summary is the leading fields of an Object, which are all that a listing needs.
type Summary struct {
	SizeBytes      int64
	ModifiedMillis int64
	ETag           ETag
	// Algorithm is that of the object's checksum, if it has one.
	Algorithm checksum.Algorithm
	// Composite says that the checksum is of the parts' checksums, not of the bytes.
	Composite bool
	// DeleteMarker says that the version has no data, and hides those before it.
	DeleteMarker bool
	// Versioned says that the version has an ID, and is not its key's null version.
	Versioned bool
	// InCloud says that a cloud pool has some or all of the bytes.
	InCloud bool
}

// Modified returns the time at which the version was written.
func (s *Summary) Modified() time.Time { return time.UnixMilli(s.ModifiedMillis).UTC() }

// Decode reads the leading fields of an Object's record.
func (s *Summary) Decode(record []byte) error {
	_, err := s.decode(record)
	return err
}

func (s *Summary) decode(record []byte) (d decoder, err error) {
	if d, err = openRecord(record, "object"); err != nil {
		return d, err
	}
	flags, err := d.flags("object", flagComposite|flagDeleteMarker|flagVersioned|flagInCloud)
	if err != nil {
		return d, err
	}
	s.Composite, s.DeleteMarker, s.Versioned = flags&flagComposite != 0, flags&flagDeleteMarker != 0, flags&flagVersioned != 0
	s.InCloud = flags&flagInCloud != 0
	s.SizeBytes, s.ModifiedMillis = d.int64(), d.int64()
	s.ETag = ETag{MD5: d.id(), Parts: d.int(maxPartNumber)}
	s.Algorithm = d.algorithm()
	if d.bad {
		return d, d.finish("object")
	}
	return d, nil
}

// Object is the record of one version of a key. It is, in uvarints unless a
// size is given:
//
//	version (1 byte), flags, size, modification time in Unix milliseconds,
//	MD5 (16 bytes), parts, checksum algorithm (1 byte), sequence (8 bytes),
//	optional fields:
//	  2-16  the Attributes, in their order
//	  18    checksum: algorithm (1 byte), digest
//	  20    ID of the upload that made it
//	  21    the manifest's only page, or
//	  23    the manifest's ID, then each page's size in bytes and number of pieces
//	  25    the Encryption
//	  29    the Lock
//	  30    time of the last access in Unix milliseconds
//	  31    name of the cloud pool
//	  32    the Replication
//	  34    the byte 1, if HeldBySource
//
// After Decode the slices point into the record.
type Object struct {
	Summary
	// Sequence orders the versions of a key. It is the time of the commit in
	// Unix nanoseconds, raised where needed to exceed that of the version before.
	Sequence uint64
	Attributes
	Checksum   checksum.Sum
	Upload     UploadID
	Manifest   Manifest
	Encryption Encryption
	Lock       Lock
	// AccessedMillis is when a read last recorded its time, or zero.
	AccessedMillis int64
	// CloudPool is the pool that the bytes last moved to, while InCloud.
	CloudPool   []byte
	Replication Replication
	// HeldBySource says that a replica's legal hold came from its source, which may therefore lift it.
	HeldBySource bool
}

// Append appends the record to dst.
func (o *Object) Append(dst []byte) []byte {
	dst = append(dst, recordVersion, flagIf(o.Composite, flagComposite)|flagIf(o.DeleteMarker, flagDeleteMarker)|flagIf(o.Versioned, flagVersioned)|flagIf(o.InCloud, flagInCloud))
	dst = appendInt(appendInt(dst, o.SizeBytes), o.ModifiedMillis)
	dst = appendInt(append(dst, o.ETag.MD5[:]...), o.ETag.Parts)
	dst = binary.BigEndian.AppendUint64(append(dst, byte(o.Algorithm)), o.Sequence)
	dst = appendSumField(o.appendFields(dst), o.Checksum)
	if o.Upload != (UploadID{}) {
		dst = appendField(dst, tagUpload, o.Upload[:])
	}
	dst = appendField(dst, tagPieces, o.Manifest.Inline)
	dst = appendField(dst, tagPages, o.Manifest.appendDirectory(nil))
	dst = o.Lock.appendField(appendField(dst, tagEncryption, o.Encryption.Append(nil)))
	if o.AccessedMillis != 0 {
		dst = appendField(dst, tagAccessed, appendInt(nil, o.AccessedMillis))
	}
	dst = o.Replication.appendField(appendField(dst, tagCloudPool, o.CloudPool))
	if o.HeldBySource {
		dst = appendField(dst, tagHeldBySource, []byte{1})
	}
	return dst
}

// Decode reads a record into o, reusing its list of pages.
func (o *Object) Decode(record []byte) error {
	*o = Object{Manifest: Manifest{Pages: o.Manifest.Pages[:0]}}
	d, err := o.decode(record)
	if err != nil {
		return err
	}
	o.Sequence = d.fixed64()
	err = d.fields("object", func(tag uint64, value []byte) bool {
		field := decoder{rest: value}
		switch tag {
		case tagChecksum:
			o.Checksum = field.sum()
		case tagUpload:
			o.Upload = field.id()
		case tagPieces:
			o.Manifest.Inline = field.take(len(value))
		case tagPages:
			o.Manifest.decodeDirectory(&field, o.SizeBytes)
		case tagEncryption:
			o.Encryption = field.encryption()
		case tagLock:
			o.Lock = field.lock()
		case tagAccessed:
			o.AccessedMillis = field.int64()
		case tagCloudPool:
			o.CloudPool = field.take(len(value))
		case tagReplication:
			o.Replication = field.replication()
		case tagHeldBySource:
			o.HeldBySource = field.int(1) == 1
		default:
			return o.takeField(tag, value)
		}
		d.absorb(field)
		return true
	})
	if err != nil {
		return err
	}
	return o.check("object")
}
