package object

import (
	"bytes"
	"cmp"
	"errors"
	"sync"
	"time"

	"github.com/penstock/penstock/meta"
)

// bucketCacheLifetime is how long a bucket's record is trusted, unless Sharing says otherwise.
const bucketCacheLifetime = time.Second

type bucketCache struct {
	mu      sync.RWMutex
	entries map[string]cachedBucket
	// changes counts evictions, so that a lookup which raced with a change
	// does not put the old record back.
	changes uint64
}

type cachedBucket struct {
	bucket *Bucket
	readAt time.Time
}

func (c *bucketCache) get(name []byte) (entry cachedBucket, changes uint64) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.entries[string(name)], c.changes
}

func (c *bucketCache) put(entry cachedBucket, changes uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if changes != c.changes {
		return
	}
	if c.entries == nil || len(c.entries) > maxBuckets {
		c.entries = map[string]cachedBucket{}
	}
	c.entries[entry.bucket.Name] = entry
}

func (c *bucketCache) evict(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.entries, name)
	c.changes++
}

// outwaitCaches returns when no node trusts what it read before the call.
func (s *Store) outwaitCaches() { time.Sleep(s.sharing.CacheLifetime) }

// Bucket looks a bucket up. It sees every change that has returned, on any node
// with the same Sharing. An operation that is given a bucket that has
// since been deleted notices that by itself.
func (s *Store) Bucket(name []byte) (*Bucket, error) {
	entry, changes := s.buckets.get(name)
	now := s.now()
	if entry.bucket != nil && now.Sub(entry.readAt).Abs() < cmp.Or(s.sharing.CacheLifetime, bucketCacheLifetime) {
		return entry.bucket, nil
	}
	record, err := s.meta.Get(nil, meta.BucketKey(string(name)))
	if errors.Is(err, meta.ErrNotFound) {
		return nil, ErrNoSuchBucket
	}
	if err != nil {
		return nil, err
	}
	b := entry.bucket // While it is unchanged, it keeps its compiled documents.
	if b == nil || !bytes.Equal(record, b.record) {
		if b, err = decodeBucket(string(name), record); err != nil {
			return nil, err
		}
	}
	s.buckets.put(cachedBucket{b, now}, changes)
	return b, nil
}

// refresh returns the bucket as it is stored now.
func (s *Store) refresh(b *Bucket) (*Bucket, error) {
	record, err := s.meta.Get(nil, b.key)
	switch {
	case errors.Is(err, meta.ErrNotFound):
		s.buckets.evict(b.Name)
		return nil, ErrNoSuchBucket
	case err != nil:
		return nil, err
	case bytes.Equal(record, b.record):
		return b, nil
	}
	s.buckets.evict(b.Name)
	fresh, err := decodeBucket(b.Name, record)
	if err == nil && fresh.ID != b.ID {
		return nil, ErrBucketReplaced
	}
	return fresh, err
}
