package meta

import (
	"errors"
	"fmt"
	"iter"

	"github.com/penstock/penstock/checksum"
)

// ErrNewerFormat reports a record that only a later release can read correctly.
var ErrNewerFormat = errors.New("meta: record is from a later release")

// recordVersion leads the records of buckets, objects, manifests, uploads and
// parts. Their fixed fields are followed by optional ones, each of them
//
//	tag, length (uvarints), value
//
// in ascending order of tag. An empty value is left out. A reader passes over
// an even tag that it does not know, and refuses an odd one: so a field that
// changes what the bytes mean or what may be done to them, such as encryption
// or a lock, takes an odd tag, and one that only informs, such as the time of
// the last access, an even one.
const recordVersion = 1

// The tags are one series for all of these records. None is ever reused.
const (
	tagContentType        = 2
	tagContentEncoding    = 4
	tagContentDisposition = 6
	tagContentLanguage    = 8
	tagCacheControl       = 10
	tagExpires            = 12
	tagMetadata           = 14
	tagTags               = 16
	tagChecksum           = 18
	tagUpload             = 20
	tagPieces             = 21
	tagPages              = 23
	tagEncryption         = 25
	tagSettings           = 27
	tagLock               = 29
	tagAccessed           = 30
	tagCloudPool          = 31
	tagReplication        = 32
	tagAccess             = 33
	tagHeldBySource       = 34
)

func appendField(dst []byte, tag int, value []byte) []byte {
	if len(value) == 0 {
		return dst
	}
	return appendBytes(appendInt(dst, tag), value)
}

// openRecord checks a record's version, and returns a decoder for the rest.
func openRecord(record []byte, name string) (decoder, error) {
	switch {
	case len(record) == 0 || record[0] == 0:
		return decoder{}, fmt.Errorf("%w: %s", ErrCorrupt, name)
	case record[0] > recordVersion:
		return decoder{}, fmt.Errorf("%w: %s of version %d", ErrNewerFormat, name, record[0])
	}
	return decoder{rest: record[1:]}, nil
}

// fields reads the optional fields that end a record, and finishes it. The
// function take reports whether it knows a tag.
func (d *decoder) fields(name string, take func(tag uint64, value []byte) bool) error {
	for last := uint64(0); len(d.rest) > 0; {
		tag, value := d.uvarint(), d.bytes()
		if d.bad || tag <= last || len(value) == 0 {
			d.fail()
		} else if !take(tag, value) && tag%2 == 1 {
			return fmt.Errorf("%w: %s with field %d", ErrNewerFormat, name, tag)
		}
		last = tag
	}
	return d.finish(name)
}

// absorb fails d unless the decoder of one of its fields read all of it.
func (d *decoder) absorb(field decoder) {
	if field.bad || len(field.rest) > 0 {
		d.fail()
	}
}

func noFields(uint64, []byte) bool { return false }

// Pairs is a list of names and values, each preceded by its length as a uvarint.
type Pairs []byte

// Add appends a pair.
func (p Pairs) Add(name, value []byte) Pairs { return appendBytes(appendBytes(p, name), value) }

// All yields the names and values in order. They point into p.
func (p Pairs) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for d := (decoder{rest: p}); len(d.rest) > 0; {
			if name, value := d.bytes(), d.bytes(); d.bad || !yield(name, value) {
				return
			}
		}
	}
}

// Len returns the number of pairs.
func (p Pairs) Len() (n int) {
	for range p.All() {
		n++
	}
	return n
}

func (p Pairs) valid() bool {
	d := decoder{rest: p}
	for len(d.rest) > 0 {
		d.bytes()
		d.bytes()
	}
	return !d.bad
}

// Attributes is what a client says about an object and gets back with it.
type Attributes struct {
	ContentType        []byte
	ContentEncoding    []byte
	ContentDisposition []byte
	ContentLanguage    []byte
	CacheControl       []byte
	Expires            []byte
	// Metadata has its names in lower case, without "x-amz-meta-".
	Metadata Pairs
	Tags     Pairs
}

func (a *Attributes) appendFields(dst []byte) []byte {
	dst = appendField(dst, tagContentType, a.ContentType)
	dst = appendField(dst, tagContentEncoding, a.ContentEncoding)
	dst = appendField(dst, tagContentDisposition, a.ContentDisposition)
	dst = appendField(dst, tagContentLanguage, a.ContentLanguage)
	dst = appendField(dst, tagCacheControl, a.CacheControl)
	dst = appendField(dst, tagExpires, a.Expires)
	dst = appendField(dst, tagMetadata, a.Metadata)
	return appendField(dst, tagTags, a.Tags)
}

func (a *Attributes) takeField(tag uint64, value []byte) bool {
	switch tag {
	case tagContentType:
		a.ContentType = value
	case tagContentEncoding:
		a.ContentEncoding = value
	case tagContentDisposition:
		a.ContentDisposition = value
	case tagContentLanguage:
		a.ContentLanguage = value
	case tagCacheControl:
		a.CacheControl = value
	case tagExpires:
		a.Expires = value
	case tagMetadata:
		a.Metadata = value
	case tagTags:
		a.Tags = value
	default:
		return false
	}
	return true
}

func (a *Attributes) check(name string) error {
	if !a.Metadata.valid() || !a.Tags.valid() {
		return fmt.Errorf("%w: %s's metadata or tags", ErrCorrupt, name)
	}
	return nil
}

func appendSumField(dst []byte, sum checksum.Sum) []byte {
	if sum.Algorithm() == checksum.None {
		return dst
	}
	dst = appendInt(appendInt(dst, tagChecksum), 1+sum.Algorithm().Size())
	return append(append(dst, byte(sum.Algorithm())), sum.Bytes()...)
}

// sum reads the value of a checksum field. One of an algorithm from a later
// release reads as none, like any other field with an even tag.
func (d *decoder) sum() checksum.Sum {
	algorithm := d.algorithm()
	sum := checksum.NewSum(algorithm, d.take(len(d.rest)))
	if sum.Algorithm() != algorithm {
		d.fail()
	}
	return sum
}

func (d *decoder) algorithm() checksum.Algorithm {
	if a := checksum.Algorithm(d.byte()); a.Valid() {
		return a
	}
	return checksum.None
}
