package object

import "github.com/penstock/penstock/meta"

const maxBucketTags = 50

// SetBucketTags replaces a bucket's tags. With none it removes the tag set.
func (s *Store) SetBucketTags(b *Bucket, tags meta.Pairs) error {
	seen := map[string]bool{}
	for key, value := range tags.All() {
		switch {
		case len(seen) == maxBucketTags:
			return refuse(ErrInvalidTag, "a bucket has at most %d tags", maxBucketTags)
		case seen[string(key)]:
			return refuse(ErrInvalidTag, "the tag key %q is given twice", string(key))
		}
		if err := checkTags(meta.Pairs(nil).Add(key, value)); err != nil {
			return err
		}
		seen[string(key)] = true
	}
	if len(tags) == 0 {
		tags = nil
	}
	return s.SetDocument(b, meta.TaggingDocument, tags)
}

// BucketTags returns a bucket's tags, or ErrNoSuchDocument.
func (s *Store) BucketTags(b *Bucket) (meta.Pairs, error) {
	return s.Document(b, meta.TaggingDocument)
}
