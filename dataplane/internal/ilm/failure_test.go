package ilm_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/test/counterpart"
)

// pickyPool passes large uploads, and every Stat, by the test first.
type pickyPool struct {
	cloud.Pool
	largePut, stat func(context.Context) error
}

func (p *pickyPool) Put(ctx context.Context, name string, body io.Reader, sizeBytes int64) error {
	if sizeBytes > 100 {
		if err := p.largePut(ctx); err != nil {
			return err
		}
	}
	return p.Pool.Put(ctx, name, body, sizeBytes)
}

func (p *pickyPool) Stat(ctx context.Context, name string) (cloud.Status, error) {
	if p.stat != nil {
		return cloud.Status{}, p.stat(ctx)
	}
	return p.Pool.Stat(ctx, name)
}

func unavailable(context.Context) error { return cloud.ErrUnavailable }

func (r *rig) createPickyPool(p pickyPool) error {
	p.Pool, r.picky = new(stripetest.Cloud), &p
	return r.ILM.SetCloudPool(r.t.Context(), "picky", remote.PoolConfig{Bucket: "picky"}, false)
}

func (r *rig) putSmall(key string) {
	r.put(key, object.PutRequest{Body: object.Body{Reader: strings.NewReader("small"), SizeBytes: 5}})
}

func TestAPoolThatCannotTellAnObjectsStateIsRefused(t *testing.T) {
	err := newRig(t, meta.Settings{}).createPickyPool(pickyPool{stat: unavailable})
	if _, refused := errors.AsType[ilm.Refusal](err); !refused {
		t.Fatalf("got %v", err)
	}
}

func TestObjectsThatAPoolRefusesHoldUpNoOtherAndStayCounted(t *testing.T) {
	const refused = 40
	r := newRig(t, meta.Settings{})
	r.check(r.createPickyPool(pickyPool{largePut: unavailable}))
	for i := range refused {
		r.put(fmt.Sprint("a", i), object.PutRequest{})
	}
	r.putSmall("z")
	r.activate("place = [{ cloud = 'picky' }]")
	_ = r.ILM.Step(t.Context(), atOnce)
	r.wantPlace("z", `cloud pool "picky"`)
	r.ILM.StartPass()
	_ = r.ILM.Step(t.Context(), func(work func() error) error {
		if pass := r.ILM.Passes()[3]; pass.Failed != refused {
			t.Errorf("during the next pass: %+v", pass)
		}
		return work()
	})
}

func TestAPoolThatIsDownIsNotAskedForEveryObject(t *testing.T) {
	const objects = 100
	r := newRig(t, meta.Settings{})
	for i := range objects {
		r.putSmall(fmt.Sprint(i))
	}
	r.activate("place = [{ cloud = 'far' }]")
	r.far.SetFaults(stripetest.CloudFaults{Down: true})
	_ = r.ILM.Step(t.Context(), atOnce)
	if pass := r.ILM.Passes()[1]; pass.Failed == 0 || pass.Failed == objects {
		t.Errorf("%+v", pass)
	}
}

func TestASlowMoveHoldsUpNoLaterUpload(t *testing.T) {
	r, stalled := newRig(t, meta.Settings{}), make(chan struct{}, 8)
	r.check(r.createPickyPool(pickyPool{largePut: func(ctx context.Context) error {
		stalled <- struct{}{}
		<-ctx.Done()
		return ctx.Err()
	}}))
	r.activate("place = [{ cloud = 'picky' }]")
	r.after(time.Second)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() { r.ILM.RunQueues(ctx, r.Meta, r.Upkeep.Pace) })
	r.put("slow", object.PutRequest{})
	<-stalled
	r.putSmall("later")
	counterpart.Eventually(t, "the later upload to move", func() bool { return r.ILM.Passes()[3].Moved == 1 })
}
