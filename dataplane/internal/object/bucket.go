package object

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/meta"
)

// Bucket is a bucket as it was at one moment. It is shared, and its record never modified.
type Bucket struct {
	Name string
	meta.Bucket
	key, record, usageKey []byte
	compiled              compiledDocuments
	// overwritten says that this node's last plain write found its key taken.
	overwritten atomic.Bool
}

// Created returns the time of the bucket's creation.
func (b *Bucket) Created() time.Time { return time.UnixMilli(b.CreatedMillis).UTC() }

// decodeBucket keeps record.
func decodeBucket(name string, record []byte) (*Bucket, error) {
	b := &Bucket{Name: name, key: meta.BucketKey(name), record: record}
	if err := b.Decode(record); err != nil {
		return nil, err
	}
	b.usageKey = b.ID.UsageKey()
	return b, nil
}

// Admission says why a new bucket cannot have its owner or region, or returns
// "". It works through tx, which makes its answer a condition of the commit.
// An empty accountID matches any tenant of the name.
type Admission func(tx *meta.Txn, owner, accountID, region string) (objection string, err error)

// SetAdmission has every later bucket checked by admit.
func (s *Store) SetAdmission(admit Admission) {
	s.bucketTurn.Lock()
	defer s.bucketTurn.Unlock()
	s.admit = admit
}

// CreateBucket makes an empty bucket that belongs to the tenant named owner.
func (s *Store) CreateBucket(name, owner, region string) (*Bucket, error) {
	return s.CreateBucketAs(name, owner, "", region, meta.Settings{})
}

// CreateBucketAs is CreateBucket with settings, some of which cannot be given later.
// Given an accountID, it fails if the owner's name has since passed to another account.
func (s *Store) CreateBucketAs(name, owner, accountID, region string, settings meta.Settings) (*Bucket, error) {
	return s.CreateTaggedBucket(name, owner, accountID, region, settings, nil)
}

// CreateTaggedBucket is CreateBucketAs with tags, which the same commit stores.
func (s *Store) CreateTaggedBucket(name, owner, accountID, region string, settings meta.Settings, tags meta.Pairs) (*Bucket, error) {
	if err := cmp.Or(checkBucketName(name), checkBucketTags(tags)); err != nil {
		return nil, err
	}
	if len(tags) > 0 {
		settings.Documents |= 1 << meta.TaggingDocument
	}
	id, err := uuid.NewRandomFromReader(s.random)
	if err != nil {
		return nil, err
	}
	b := &Bucket{Name: name, key: meta.BucketKey(name)}
	b.Bucket = meta.Bucket{ID: meta.BucketID(id), CreatedMillis: s.now().UnixMilli(), Owner: owner, Region: region, Settings: settings}
	b.record, b.usageKey = b.Append(nil), b.ID.UsageKey()

	s.bucketTurn.Lock()
	defer s.bucketTurn.Unlock()
	defer s.buckets.evict(name)
	err = meta.Update(s.meta, func(tx *meta.Txn) error {
		if err := s.checkAdmitted(tx, b, accountID); err != nil {
			return err
		}
		if err := checkNameIsFree(tx, b); err != nil {
			return err
		}
		if len(tags) > 0 {
			tx.Put(b.ID.DocumentKey(meta.TaggingDocument), tags)
		}
		tx.Put(b.key, b.record)
		tx.Put(meta.OwnedBucketKey(owner, name), b.record)
		return countBuckets(tx, owner, 1)
	})
	if err != nil {
		return nil, err
	}
	return b, nil
}

func (s *Store) checkAdmitted(tx *meta.Txn, b *Bucket, accountID string) error {
	if s.admit == nil {
		return nil
	}
	objection, err := s.admit(tx, b.Owner, accountID, b.Region)
	if err == nil && objection != "" {
		return refuse(ErrInvalidRequest, "%s", objection)
	}
	return err
}

func checkNameIsFree(tx *meta.Txn, b *Bucket) error {
	record, err := tx.Get(b.key)
	if errors.Is(err, meta.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	var existing meta.Bucket
	if err := existing.Decode(record); err != nil {
		return err
	}
	if existing.Owner == b.Owner {
		return ErrBucketAlreadyOwnedByYou
	}
	return ErrBucketAlreadyExists
}

// countBuckets keeps the numbers of buckets in records rather than counters,
// because only a record can be a condition of the commit.
func countBuckets(tx *meta.Txn, owner string, delta int64) error {
	if err := addToCount(tx, meta.OwnedCountKey(owner), delta, maxOwnedBuckets, "a tenant"); err != nil {
		return err
	}
	return addToCount(tx, meta.BucketCountKey(), delta, maxBuckets, "the system")
}

func addToCount(tx *meta.Txn, key []byte, delta, limit int64, holder string) error {
	var n int64
	record, err := tx.Get(key)
	if err == nil {
		n, err = meta.DecodeCount(record)
	}
	if err != nil && !errors.Is(err, meta.ErrNotFound) {
		return err
	}
	switch n += delta; {
	case delta > 0 && n > limit:
		return refuse(ErrTooManyBuckets, "%s can have at most %d buckets", holder, limit)
	case n > 0:
		tx.Put(key, meta.AppendCount(nil, n))
	default:
		tx.Delete(key)
	}
	return nil
}

// DeleteBucket deletes a bucket that has no objects, and aborts its uploads.
func (s *Store) DeleteBucket(b *Bucket) error {
	s.bucketTurn.Lock()
	err := s.update(b, func(tx *meta.Txn, b *Bucket) error {
		for _, index := range [...]meta.Index{b.ID.Objects(), b.ID.Versions()} {
			lower, upper := index.Range(nil)
			err := s.scan(lower, upper, func(_, _ []byte) (bool, error) { return false, ErrBucketNotEmpty })
			if err != nil {
				return err
			}
			tx.ExpectEmpty(lower, upper)
		}
		if b.Versioning != meta.Unversioned {
			promotions, err := s.meta.Counters(b.ID.PromotionsKey())
			if err != nil {
				return err
			}
			tx.Add(b.ID.PromotionsKey(), meta.Counters{-promotions[0]})
		}
		tx.Frees()
		tx.Delete(b.key)
		for kind := range meta.DocumentKinds {
			if b.Has(kind) {
				tx.Delete(b.ID.DocumentKey(kind))
			}
		}
		tx.Delete(meta.OwnedBucketKey(b.Owner, b.Name))
		return countBuckets(tx, b.Owner, -1)
	})
	s.buckets.evict(b.Name)
	s.bucketTurn.Unlock()
	if err != nil {
		return err
	}
	s.outwaitCaches()
	// Nothing can reach the uploads now, and the bucket is gone whatever
	// happens to them. ExpireUploads removes any that a failure leaves here.
	lower, upper := b.ID.Uploads().Range(nil)
	_ = s.sweepUploads(context.Background(), lower, upper, func(ref uploadRef) error {
		_, err := s.discardUpload(ref)
		return err
	})
	return nil
}

// BucketQuery selects a page of an owner's buckets.
type BucketQuery struct {
	Owner string
	// Prefix and Region, when set, narrow the list.
	Prefix, Region string
	// After is the last name of the previous page.
	After string
	// Limit is the page's size. Zero means all.
	Limit int
}

// ListBuckets returns buckets in order of name, and whether more follow.
func (s *Store) ListBuckets(q BucketQuery) (buckets []*Bucket, truncated bool, err error) {
	nameAt := len(meta.OwnedBucketKey(q.Owner, ""))
	lower, upper := meta.PrefixRange(meta.OwnedBucketKey(q.Owner, q.Prefix))
	if q.After >= q.Prefix {
		lower = meta.OwnedBucketKey(q.Owner, q.After+"\x00")
	}
	if bytes.Compare(lower, upper) >= 0 {
		return nil, false, nil
	}
	err = s.scan(lower, upper, func(key, record []byte) (bool, error) {
		b, err := decodeBucket(string(key[nameAt:]), bytes.Clone(record))
		if err != nil || q.Region != "" && b.Region != q.Region {
			return true, err
		}
		if truncated = q.Limit > 0 && len(buckets) == q.Limit; !truncated {
			buckets = append(buckets, b)
		}
		return !truncated, nil
	})
	return buckets, truncated, err
}

// Usage is what a bucket holds.
type Usage struct {
	Objects   int64
	DataBytes int64
	// PartBytes is the size of the parts of unfinished uploads.
	PartBytes int64
}

// Usage returns the bucket's usage, which is exact as of the last commit.
func (s *Store) Usage(b *Bucket) (Usage, error) {
	c, err := s.meta.Counters(b.usageKey)
	return Usage{c[meta.UsageObjects], c[meta.UsageBytes], c[meta.UsagePartBytes]}, err
}
