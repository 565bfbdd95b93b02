package lifecycle

import (
	"bytes"
	"cmp"
	"errors"
	"sync"

	"github.com/penstock/penstock/dataplane/internal/object"
)

const (
	// pageEntries bounds a turn, and what a pass holds in memory.
	pageEntries = 256
	// removalsAtOnce is how many removals can share a sync.
	removalsAtOnce = 64
)

// visit is the part of a pass that deals with one bucket.
type visit struct {
	*pass
	// after is the key that the versions are listed after, when a pass resumes.
	after []byte
	// bucket, config and nowMillis are what the page in hand is judged by.
	bucket    *object.Bucket
	config    *Configuration
	nowMillis int64
	// failure is the first removal that failed. The visit goes on past it.
	failure error
}

// removal removes one thing that has expired.
type removal func() error

func (v *visit) run() error {
	if err := v.reload(); err != nil {
		return err
	}
	ofVersions, ofUploads := v.config.prefixes((*rule).expiresVersions), v.config.prefixes((*rule).expiresUploads)
	if autoDeletes(v.bucket) {
		ofVersions = []string{""}
	}
	for _, prefix := range ofVersions {
		w := versionWalk{visit: v, query: pageOf(prefix)}
		w.query.After = v.after
		if err := v.inPages(w.page); err != nil {
			return err
		}
	}
	for _, prefix := range ofUploads {
		if err := v.inPages(v.uploadPages(pageOf(prefix))); err != nil {
			return err
		}
	}
	return v.failure
}

func pageOf(prefix string) object.Query {
	return object.Query{Prefix: []byte(prefix), Limit: pageEntries}
}

func (v *visit) reload() error {
	b, err := v.objects.Bucket([]byte(v.bucket.Name))
	if err != nil {
		return err
	}
	if b.ID != v.bucket.ID {
		return object.ErrBucketReplaced
	}
	config, err := Of(v.objects, b)
	v.bucket, v.config, v.nowMillis = b, cmp.Or(config, &Configuration{}), v.now().UnixMilli()
	return err
}

// inPages gives each page a turn, and the rules as they are by then.
func (v *visit) inPages(page func() (more bool, err error)) (err error) {
	for more := true; more && err == nil; {
		err = v.pace(func() (err error) {
			if err = v.reload(); err != nil {
				return err
			}
			if more = len(v.config.rules) > 0 || autoDeletes(v.bucket); more {
				more, err = page()
			}
			return err
		})
	}
	return err
}

// remove runs removals side by side, so that their commits share syncs. It
// begins none once the bucket's settings differ from those that were judged by.
func (v *visit) remove(removals []removal) {
	failures := make([]error, len(removals))
	slots := make(chan struct{}, removalsAtOnce)
	var running sync.WaitGroup
	for i, remove := range removals {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			b, err := v.objects.Bucket([]byte(v.bucket.Name))
			if err == nil && b.Bucket == v.bucket.Bucket {
				err = remove()
			}
			if !isSpared(err) {
				failures[i] = err
			}
		})
	}
	running.Wait()
	v.failure = cmp.Or(v.failure, cmp.Or(failures...))
}

// isSpared reports whether a removal met something protected, or already ended.
func isSpared(err error) bool {
	return errors.Is(err, object.ErrLocked) || errors.Is(err, object.ErrComplianceConflict) || errors.Is(err, object.ErrNoSuchUpload)
}

func (v *visit) uploadPages(q object.Query) func() (bool, error) {
	var afterID []byte
	return func() (bool, error) {
		var removals []removal
		page, err := v.objects.ListUploads(v.bucket, q, afterID, func(u *object.UploadEntry) {
			if v.config.uploadExpiry(u.Key, u.Started().UnixMilli()) <= v.nowMillis {
				key, id := bytes.Clone(u.Key), u.AppendID(nil)
				removals = append(removals, func() error { return v.objects.ExpireUpload(v.bucket, key, id) })
			}
		})
		if err != nil {
			return false, err
		}
		v.remove(removals)
		q.After, afterID = page.Last, page.LastID
		return page.Truncated, nil
	}
}
