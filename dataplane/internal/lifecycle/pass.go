package lifecycle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

const (
	passInterval  = time.Hour
	retryInterval = 5 * time.Minute
)

// Expirer removes what has expired, in all buckets. Every removal is conditional
// on what was judged, so several nodes may run one at once.
type Expirer struct {
	objects *object.Store
	now     func() time.Time

	// began is when Step last began a pass, and wait how long after that the next is due.
	began time.Time
	wait  time.Duration
}

// NewExpirer returns an Expirer that judges by the given clock.
func NewExpirer(objects *object.Store, now func() time.Time) *Expirer {
	return &Expirer{objects: objects, now: now}
}

// Step makes a pass if one is due: at the first call, then every hour, and
// sooner after a failure. Calls must not overlap.
func (e *Expirer) Step(ctx context.Context, pace stripe.Pace) error {
	now := e.now()
	if now.Sub(e.began).Abs() < e.wait {
		return nil
	}
	e.began, e.wait = now, passInterval
	err := e.Pass(ctx, pace)
	if err != nil {
		e.wait = retryInterval
	}
	return err
}

// Pass ends the uploads that are past object.UploadLifetime, and applies every
// bucket's rules, a page to each turn of pace. A bucket that fails does not keep
// the others from their turn; the first failure is returned.
func (e *Expirer) Pass(ctx context.Context, pace stripe.Pace) error {
	// This is not cut into pages, so it takes no turn, in which it would hold up repair.
	_, failure := e.objects.ExpireUploads(ctx)
	for after := ""; ; {
		var buckets []*object.Bucket
		err := pace(func() (err error) { buckets, err = e.objects.BucketsAfter(after); return err })
		if err != nil || len(buckets) == 0 {
			return cmp.Or(failure, err)
		}
		for _, b := range buckets {
			if err := ctx.Err(); err != nil {
				return err
			}
			if !b.Has(meta.LifecycleDocument) && !autoDeletes(b) {
				continue
			}
			if err := (&visit{Expirer: e, bucket: b, pace: pace}).run(); err != nil && !isGone(err) {
				failure = cmp.Or(failure, fmt.Errorf("bucket %s: %w", b.Name, err))
			}
		}
		after = buckets[len(buckets)-1].Name
	}
}

func autoDeletes(b *object.Bucket) bool { return b.Compliant && b.AutoDelete && !b.LegalHold }

func isGone(err error) bool {
	return errors.Is(err, object.ErrNoSuchBucket) || errors.Is(err, object.ErrBucketReplaced)
}
