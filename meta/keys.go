package meta

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// The keys of buckets, objects and uploads. Numbers are big-endian, IDs take
// 16 bytes, and an owner is preceded by its length as a uvarint.
//
//	"bn" name                       Bucket
//	"bo" owner name                 Bucket again, for listing by owner
//	"bc" owner                      uvarint: the owner's number of buckets
//	"bt"                            uvarint: the number of all buckets
//	"bg" bucket kind                a bucket's configuration documents
//	'o' bucket key                  Object: the key's current version
//	'v' bucket escaped ^sequence(8) Object, for noncurrent versions
//	                                and delete markers, newest first
//	'z' bucket escaped              Landmarks of the key's entries under 'v'
//	'm' manifest page(4)            manifest page
//	'u' bucket escaped upload       Upload, oldest first within a key
//	'p' upload number(2)            Part
//	'a' upload                      empty: an aborted upload that may have parts left
//
// "bucket" is the bucket's ID, so nothing of a deleted bucket shows in a later
// one of the same name. "key" is the object's key as it is. Where something
// follows the key it is "escaped": each 0x00 becomes 0x00 0xFF, and 0x00 0x01
// ends it, which keeps the order of the keys.
//
// A key whose newest version is a delete marker has no record under 'o', so
// reading and listing current objects never meet another version.
//
// Among the counters, 'o' bucket holds the bucket's usage, and 'v' bucket the
// number of times that a version has moved from 'v' to 'o'.
const (
	bucketTable   = 'b'
	objectTable   = 'o'
	versionTable  = 'v'
	landmarkTable = 'z'
	manifestTable = 'm'
	uploadTable   = 'u'
	partTable     = 'p'
	abortedTable  = 'a'
)

// The positions in a bucket's usage Counters.
const (
	UsageObjects   = iota // versions that are not delete markers
	UsageBytes            // their sizes
	UsagePartBytes        // the sizes of unfinished uploads' parts
)

// BucketID is a bucket's UUID.
type BucketID [16]byte

// ManifestID names the pages of one version's manifest.
type ManifestID [16]byte

// UploadID names a multipart upload: its start in Unix nanoseconds, then eight
// random bytes.
type UploadID [16]byte

// BucketKey returns the key of a bucket's record.
func BucketKey(name string) []byte { return append([]byte{bucketTable, 'n'}, name...) }

// OwnedBucketKey returns the key of a bucket in its owner's list. It ends with
// the name.
func OwnedBucketKey(owner, name string) []byte {
	return append(appendBytes([]byte{bucketTable, 'o'}, owner), name...)
}

// OwnedCountKey returns the key of an owner's number of buckets.
func OwnedCountKey(owner string) []byte { return appendBytes([]byte{bucketTable, 'c'}, owner) }

// BucketCountKey returns the key of the number of all buckets.
func BucketCountKey() []byte { return []byte{bucketTable, 't'} }

// UsageKey returns the key of the bucket's Counters.
func (id BucketID) UsageKey() []byte { return id.Objects().Start(nil, nil) }

// Index is the part of a table that is ordered by one bucket's object keys.
type Index struct {
	table  byte
	bucket BucketID
}

// Objects returns the index of the bucket's current objects.
func (id BucketID) Objects() Index { return Index{objectTable, id} }

// Versions returns the index of its noncurrent versions and delete markers.
func (id BucketID) Versions() Index { return Index{versionTable, id} }

// VersionKey returns the key of a noncurrent version or a delete marker.
func (id BucketID) VersionKey(key []byte, sequence uint64) []byte {
	return binary.BigEndian.AppendUint64(id.Versions().Key(nil, key, nil), ^sequence)
}

// Landmarks returns the index of its keys' Landmarks.
func (id BucketID) Landmarks() Index { return Index{landmarkTable, id} }

// PromotionsKey returns the key of the Counters whose first rises whenever a
// noncurrent version becomes current again.
func (id BucketID) PromotionsKey() []byte { return id.Versions().Start(nil, nil) }

// Uploads returns the index of its unfinished uploads.
func (id BucketID) Uploads() Index { return Index{uploadTable, id} }

const indexPrefixBytes = 1 + len(BucketID{})

// Start appends what the entries of all object keys with the prefix begin with.
func (x Index) Start(dst, prefix []byte) []byte {
	dst = append(append(dst, x.table), x.bucket[:]...)
	if x.table == objectTable {
		return append(dst, prefix...)
	}
	for _, c := range prefix {
		if dst = append(dst, c); c == 0 {
			dst = append(dst, 0xFF)
		}
	}
	return dst
}

// Key appends the key of an entry. The suffix tells an object key's entries
// apart, and is empty for current objects.
func (x Index) Key(dst, key, suffix []byte) []byte {
	dst = x.Start(dst, key)
	if x.table == objectTable {
		return dst
	}
	return append(append(dst, 0, 1), suffix...)
}

// Past appends a bound that follows every entry of an object key, and precedes
// those of later keys.
func (x Index) Past(dst, key []byte) []byte {
	dst = append(x.Start(dst, key), 0)
	if x.table == objectTable {
		return dst
	}
	return append(dst, 2)
}

// Range returns the bounds of the entries whose object keys have the prefix.
func (x Index) Range(prefix []byte) (lower, upper []byte) { return PrefixRange(x.Start(nil, prefix)) }

// Parse is the inverse of Key. Its results point into entry where they can.
func (x Index) Parse(entry []byte) (key, suffix []byte, err error) {
	if len(entry) > indexPrefixBytes {
		rest := entry[indexPrefixBytes:]
		if x.table == objectTable {
			return rest, nil, nil
		}
		if key, suffix, ok := bytes.Cut(rest, []byte{0, 1}); ok {
			if bytes.IndexByte(key, 0) >= 0 {
				key = bytes.ReplaceAll(key, []byte{0, 0xFF}, []byte{0})
			}
			return key, suffix, nil
		}
	}
	return nil, nil, fmt.Errorf("%w: key %x", ErrCorrupt, entry)
}

// PrefixEnd turns a prefix, in place, into the first key after all that begin
// with it. A table's letter is never 0xFF, so there always is one.
func PrefixEnd(prefix []byte) []byte {
	for prefix[len(prefix)-1] == 0xFF {
		prefix = prefix[:len(prefix)-1]
	}
	prefix[len(prefix)-1]++
	return prefix
}

// PrefixRange returns the bounds of the keys that begin with prefix.
func PrefixRange(prefix []byte) (lower, upper []byte) {
	return prefix, PrefixEnd(bytes.Clone(prefix))
}

// PageKey returns the key of one of the manifest's pages, counted from zero.
func (id ManifestID) PageKey(page int) []byte {
	return binary.BigEndian.AppendUint32(append([]byte{manifestTable}, id[:]...), uint32(page))
}

// AllUploads returns the bounds of every bucket's unfinished uploads.
func AllUploads() (lower, upper []byte) { return PrefixRange([]byte{uploadTable}) }

// AbortedUploads returns the bounds of the marks that AbortedKey names.
func AbortedUploads() (lower, upper []byte) { return PrefixRange([]byte{abortedTable}) }

// AbortedKey returns the key that marks the upload's parts as left to drop.
func (id UploadID) AbortedKey() []byte { return append([]byte{abortedTable}, id[:]...) }

// ParseUploadKey returns the ID that ends the key of an upload or of its mark.
func ParseUploadKey(key []byte) (id UploadID, err error) {
	if len(key) <= len(id) {
		return id, fmt.Errorf("%w: upload key %x", ErrCorrupt, key)
	}
	return UploadID(key[len(key)-len(id):]), nil
}

// PartKey returns the key of one of the upload's parts.
func (id UploadID) PartKey(number int) []byte {
	return binary.BigEndian.AppendUint16(append([]byte{partTable}, id[:]...), uint16(number))
}

// NodeKey returns the key of a record that a node keeps about its own work:
// 'n', then the name.
func NodeKey(name string) []byte { return append([]byte{'n'}, name...) }

// UploadPrefix returns the start that a key under 'p' shares with those of all
// parts of its upload, and nil for any other key.
func UploadPrefix(key []byte) []byte {
	const prefixBytes = 1 + len(UploadID{})
	if len(key) < prefixBytes || key[0] != partTable {
		return nil
	}
	return key[:prefixBytes]
}

// IsUploadKey reports whether the key is that of an Upload.
func IsUploadKey(key []byte) bool { return len(key) > 0 && key[0] == uploadTable }
