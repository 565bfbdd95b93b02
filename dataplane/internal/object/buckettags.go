package object

import (
	"bytes"

	"github.com/penstock/penstock/meta"
)

const maxBucketTags = 50

func checkBucketTags(tags meta.Pairs) error {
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
	return nil
}

// SetBucketTags replaces a bucket's tags. With none it removes the tag set. Any
// of judges may refuse, given the tags that the commit would replace.
func (s *Store) SetBucketTags(b *Bucket, tags meta.Pairs, judges ...func(old meta.Pairs) error) error {
	if err := checkBucketTags(tags); err != nil {
		return err
	}
	if len(tags) == 0 {
		tags = nil
	}
	return s.reconfigure(b, func(tx *meta.Txn, settings *meta.Settings) error {
		old, err := orNil(tx.Get(b.ID.DocumentKey(meta.TaggingDocument)))
		for i := 0; err == nil && i < len(judges); i++ {
			err = judges[i](bytes.Clone(old))
		}
		if err == nil {
			stageDocument(tx, b, settings, meta.TaggingDocument, tags)
		}
		return err
	})
}

// BucketTags returns a bucket's tags, or ErrNoSuchDocument.
func (s *Store) BucketTags(b *Bucket) (meta.Pairs, error) {
	return s.Document(b, meta.TaggingDocument)
}
