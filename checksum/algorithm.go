package checksum

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha512"
	"hash"
	"hash/crc32"

	"github.com/cespare/xxhash/v2"
	"github.com/minio/crc64nvme"
	sha256 "github.com/minio/sha256-simd"
	"github.com/zeebo/xxh3"
)

// Algorithm is one of S3's checksum algorithms. Its number is stored in
// metadata and never changes.
type Algorithm uint8

// The algorithms, numbered from 1 without gaps.
const (
	None      Algorithm = 0
	CRC32     Algorithm = 1
	CRC32C    Algorithm = 2
	CRC64NVME Algorithm = 3
	SHA1      Algorithm = 4
	SHA256    Algorithm = 5
	SHA512    Algorithm = 6
	MD5       Algorithm = 7
	XXHASH64  Algorithm = 8
	XXHASH3   Algorithm = 9
	XXHASH128 Algorithm = 10

	algorithmCount = 11
)

// maxSize is the length in bytes of the longest digest.
const maxSize = sha512.Size

const headerPrefix = "x-amz-checksum-"

type algorithmSpec struct {
	name, header, element string
	sizeBytes             int
	newHash               func() hash.Hash
	crc                   *crcField // nil unless the algorithm is a CRC
}

var specs = [algorithmCount]algorithmSpec{
	CRC32:     {"CRC32", headerPrefix + "crc32", "ChecksumCRC32", 4, newCRC32, newCRCField(32, crc32.IEEE)},
	CRC32C:    {"CRC32C", headerPrefix + "crc32c", "ChecksumCRC32C", 4, newCRC32C, newCRCField(32, crc32.Castagnoli)},
	CRC64NVME: {"CRC64NVME", headerPrefix + "crc64nvme", "ChecksumCRC64NVME", 8, newCRC64, newCRCField(64, crc64nvme.NVME)},
	SHA1:      {"SHA1", headerPrefix + "sha1", "ChecksumSHA1", 20, sha1.New, nil},
	SHA256:    {"SHA256", headerPrefix + "sha256", "ChecksumSHA256", 32, sha256.New, nil},
	SHA512:    {"SHA512", headerPrefix + "sha512", "ChecksumSHA512", 64, sha512.New, nil},
	MD5:       {"MD5", headerPrefix + "md5", "ChecksumMD5", 16, md5.New, nil},
	XXHASH64:  {"XXHASH64", headerPrefix + "xxhash64", "ChecksumXXHASH64", 8, newXXH64, nil},
	XXHASH3:   {"XXHASH3", headerPrefix + "xxhash3", "ChecksumXXHASH3", 8, newXXH3, nil},
	XXHASH128: {"XXHASH128", headerPrefix + "xxhash128", "ChecksumXXHASH128", 16, newXXH128, nil},
}

func newCRC32() hash.Hash  { return crc32.NewIEEE() }
func newCRC32C() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) }
func newCRC64() hash.Hash  { return crc64nvme.New() }
func newXXH64() hash.Hash  { return xxhash.New() }
func newXXH3() hash.Hash   { return xxh3.New() }
func newXXH128() hash.Hash { return xxh3.New128() }

// Algorithms yields every algorithm but None: for a := range Algorithms.
func Algorithms(yield func(Algorithm) bool) {
	for a := None + 1; a < algorithmCount; a++ {
		if !yield(a) {
			return
		}
	}
}

// ParseAlgorithm finds an algorithm by a name such as "CRC32C", in any case.
func ParseAlgorithm(name []byte) (Algorithm, bool) {
	for a := range Algorithms {
		if equalFoldASCII(name, specs[a].name) {
			return a, true
		}
	}
	return None, false
}

// AlgorithmForHeader finds the algorithm whose sums travel in the named header
// or trailer, such as "x-amz-checksum-crc32c", in any case.
func AlgorithmForHeader(name []byte) (Algorithm, bool) {
	if len(name) < len(headerPrefix) || !equalFoldASCII(name[:len(headerPrefix)], headerPrefix) {
		return None, false
	}
	return ParseAlgorithm(name[len(headerPrefix):])
}

// Valid reports whether a is a known algorithm other than None. For any other
// value, the other methods return their zero values.
func (a Algorithm) Valid() bool { return a != None && a < algorithmCount }

// String returns the name that S3 uses, such as "CRC32C".
func (a Algorithm) String() string { return a.spec().name }

// Header returns the lower-case name of the header that carries a sum.
func (a Algorithm) Header() string { return a.spec().header }

// XMLElement returns the name of the element that carries a sum.
func (a Algorithm) XMLElement() string { return a.spec().element }

// Size returns the length of a digest in bytes.
func (a Algorithm) Size() int { return a.spec().sizeBytes }

// AllowsComposite reports whether a multipart object may have the checksum type
// COMPOSITE, whose sum comes from Composite.
func (a Algorithm) AllowsComposite() bool { return a.Valid() && a != CRC64NVME }

// AllowsFullObject reports whether a multipart object may have the checksum
// type FULL_OBJECT, whose sum comes from Combine.
func (a Algorithm) AllowsFullObject() bool { return a.spec().crc != nil }

// DefaultsToFullObject reports whether a multipart upload that names no
// checksum type gets FULL_OBJECT rather than COMPOSITE.
func (a Algorithm) DefaultsToFullObject() bool { return a.AllowsFullObject() && !a.AllowsComposite() }

func (a Algorithm) spec() *algorithmSpec {
	if !a.Valid() {
		return &specs[None]
	}
	return &specs[a]
}

// equalFoldASCII differs from bytes.EqualFold in not taking "ſ" for "s".
func equalFoldASCII(text []byte, want string) bool {
	if len(text) != len(want) {
		return false
	}
	for i, c := range text {
		if lowerASCII(c) != lowerASCII(want[i]) {
			return false
		}
	}
	return true
}

func lowerASCII(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}
