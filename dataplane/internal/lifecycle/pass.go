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
//
// If the last pass was cut short, it first does what that one left, so that
// frequent restarts cannot starve the last buckets and keys.
func (e *Expirer) Pass(ctx context.Context, pace stripe.Pace) error {
	// This is not cut into pages, so it takes no turn, in which it would hold up repair.
	_, failure := e.objects.ExpireUploads(ctx)
	p := &pass{Expirer: e, pace: pace}
	if from := p.load(); from.bucket != "" {
		failure = cmp.Or(failure, p.walk(ctx, from))
	}
	return cmp.Or(failure, p.walk(ctx, position{}))
}

// pass is the state of one call of Pass.
type pass struct {
	*Expirer
	pace stripe.Pace
	// saved says that the store holds a position.
	saved bool
}

// walk visits the buckets from a position to the end.
func (p *pass) walk(ctx context.Context, from position) (failure error) {
	for after := ""; ; {
		var buckets []*object.Bucket
		err := p.pace(func() (err error) { buckets, err = p.objects.BucketsAfter(after); return err })
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return cmp.Or(failure, err)
		}
		if len(buckets) == 0 {
			p.forget()
			return failure
		}
		for _, b := range buckets {
			if err := ctx.Err(); err != nil {
				return err
			}
			if b.Name < from.bucket || !b.Has(meta.LifecycleDocument) && !autoDeletes(b) {
				continue
			}
			v := &visit{pass: p, bucket: b}
			if b.Name == from.bucket {
				v.after = from.after
			}
			p.save(position{b.Name, v.after})
			if err := v.run(); err != nil && !isGone(err) {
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
