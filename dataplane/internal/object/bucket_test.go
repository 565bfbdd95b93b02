package object

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/penstock/penstock/meta"
)

func TestBucketNamesFollowTheRules(t *testing.T) {
	r := newRig(t)
	for _, name := range []string{"abc", "a-b.c--d", "1.2.3", "1.2.3.4a", strings.Repeat("a", 63)} {
		r.want(failure(r.CreateBucket(name, "acme", "")), nil)
	}
	for _, name := range []string{"", "ab", strings.Repeat("a", 64), "aBc", "a_b", "a b", "aéb", "-ab", "ab-", "a..b", ".ab", "ab.", "a-.b", "a.-b", "192.168.5.123"} {
		r.want(failure(r.CreateBucket(name, "acme", "")), ErrInvalidBucketName)
	}
	r.want(failure(r.CreateBucket("abc", "acme", "")), ErrBucketAlreadyOwnedByYou)
	r.want(failure(r.CreateBucket("abc", "other", "")), ErrBucketAlreadyExists)
}

func TestBucketsAreListedByOwnerInPages(t *testing.T) {
	r := newRig(t)
	for _, name := range []string{"log-b", "log-a", "web", "log-c"} {
		must(r.CreateBucket(name, "acme", name))
	}
	must(r.CreateBucket("log-z", "acme2", ""))
	for want, q := range map[string]BucketQuery{
		"bucket log-a log-b log-c web false": {},
		"log-a log-b true":                   {Prefix: "log", Limit: 2},
		"log-c false":                        {Prefix: "log", Limit: 1, After: "log-b"},
		"false":                              {Prefix: "log", After: "m"},
		"log-b false":                        {Region: "log-b", Limit: 1},
	} {
		q.Owner = "acme"
		buckets, truncated, err := r.ListBuckets(q)
		r.want(err, nil)
		var got string
		for _, b := range buckets {
			got += b.Name + " "
		}
		equal(t, "listing", got+fmt.Sprint(truncated), want)
	}
}

func TestBucketLimitsHoldAcrossNodes(t *testing.T) {
	for name, limit := range map[string]struct {
		key []byte
		n   int64
	}{"tenant": {meta.OwnedCountKey("acme"), 5000}, "system": {meta.BucketCountKey(), 100_000}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.want(r.transact(func(tx *meta.Txn) error {
				tx.Put(limit.key, meta.AppendCount(nil, limit.n-3))
				return nil
			}), nil)
			var created atomic.Int64
			var wg sync.WaitGroup
			for i := range 12 {
				node := r.peer()
				wg.Go(func() {
					if _, err := node.CreateBucket(fmt.Sprint("new", i), "acme", ""); err == nil {
						created.Add(1)
					} else {
						r.want(err, ErrTooManyBuckets)
					}
				})
			}
			wg.Wait()
			equal(t, "buckets created", created.Load(), 3)
			r.want(r.DeleteBucket(r.b), nil)
			r.want(failure(r.CreateBucket("freed", "acme", "")), nil)
		})
	}
}

func TestOnlyAnEmptyBucketIsDeletedAndItsUploadsGoWithIt(t *testing.T) {
	r := newRig(t)
	u := r.begin("big", UploadRequest{})
	u.part(1, []byte("part"))
	r.put("k", []byte("data"))
	r.want(r.DeleteBucket(r.b), ErrBucketNotEmpty)
	equal(t, "usage", must(r.Usage(r.b)), Usage{1, 4, 4})
	r.want(r.Delete(r.b, []byte("k"), Match{}), nil)
	r.want(r.DeleteBucket(r.b), nil)
	r.want(failure(r.Bucket([]byte("bucket"))), ErrNoSuchBucket)
	r.want(r.DeleteBucket(r.b), ErrNoSuchBucket)
	equal(t, "records left", r.each("u", nil)+r.each("p", nil)+r.each("b", nil), 0)
}

func TestDeleteBucketAndPutNeverBothSucceed(t *testing.T) {
	r := newRig(t)
	other := r.peer()
	r.rival(func() { other.put("k", []byte("data")) })
	r.want(r.DeleteBucket(r.b), ErrBucketNotEmpty)

	r.want(r.Delete(r.b, []byte("k"), Match{}), nil)
	r.rival(func() { r.want(other.DeleteBucket(r.b), nil) })
	r.want(failure(r.putIf("k", "data", Match{})), ErrNoSuchBucket)
}

func TestAStaleBucketIsNeverMistakenForItsSuccessor(t *testing.T) {
	r := newRig(t)
	other := r.peer()
	stale := must(r.Bucket([]byte("bucket")))
	r.want(other.DeleteBucket(r.b), nil)
	successor := must(other.CreateBucket("bucket", "rival", ""))
	equal(t, "cached bucket", must(r.Bucket([]byte("bucket"))), stale)
	r.advance(bucketCacheLifetime)
	equal(t, "bucket after the cache's lifetime", must(r.Bucket([]byte("bucket"))).Bucket, successor.Bucket)

	key := []byte("k")
	for i, err := range []error{
		failure(r.putIf("k", "data", Match{})),
		r.Stat(stale, key, &ReadRequest{}, new(Object)),
		r.Delete(stale, key, Match{}),
		failure(r.List(stale, Query{Limit: 1}, nil)),
		failure(r.CreateUpload(stale, key, &UploadRequest{})),
		r.DeleteBucket(stale),
	} {
		if !errors.Is(err, ErrBucketReplaced) {
			t.Errorf("operation %d gave %v", i, err)
		}
	}
}
