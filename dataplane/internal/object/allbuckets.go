package object

import (
	"bytes"

	"github.com/penstock/penstock/meta"
)

// BucketsAfter returns up to MaxEntries buckets of all owners, in order of name,
// beginning after the given one. It is for background work.
func (s *Store) BucketsAfter(name string) (buckets []*Bucket, err error) {
	table := meta.BucketKey("")
	err = s.scan(meta.BucketKey(name+"\x00"), meta.PrefixEnd(bytes.Clone(table)), func(key, record []byte) (bool, error) {
		b, err := decodeBucket(string(key[len(table):]), bytes.Clone(record))
		if err != nil {
			return false, err
		}
		buckets = append(buckets, b)
		return len(buckets) < MaxEntries, nil
	})
	return buckets, err
}
