package lifecycle_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/lifecycle"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

// passUntil makes a pass that is stopped, as by a restart, once done holds.
func (r *rig) passUntil(done func() bool) {
	r.t.Helper()
	ctx, stop := context.WithCancel(r.t.Context())
	defer stop()
	err := lifecycle.NewExpirer(r.Objects, r.now).Pass(ctx, func(work func() error) error {
		if done() {
			stop()
			return ctx.Err()
		}
		return work()
	})
	if !errors.Is(err, context.Canceled) {
		r.t.Fatalf("the pass ended with %v", err)
	}
}

func TestAPassResumesWhereItWasStopped(t *testing.T) {
	r := newRig(t, meta.Settings{})
	for i := range 300 {
		r.put(fmt.Sprint("k", i), "1")
	}
	r.setRules("<Expiration><Date>2020-01-01</Date></Expiration>")
	r.passUntil(func() bool { return len(r.versions()) < 300 })
	r.put("behind", "1")
	left := len(r.versions())
	r.passUntil(func() bool { return len(r.versions()) < left })
	if got := r.versions(); !slices.Equal(got, []string{"behind:1"}) {
		t.Fatalf("the resumed pass left %v", got)
	}
	r.after(0, "")
	if position, err := r.Objects.ExpiryPosition(); position != nil || err != nil {
		t.Errorf("a finished pass left the position %q, %v", position, err)
	}
}

func TestAnObjectUntaggedAfterTheVerdictStays(t *testing.T) {
	r := newRig(t, meta.Settings{})
	r.setRules("<Filter><Tag><Key>a</Key><Value>b</Value></Tag></Filter>" + afterDay)
	r.put("k", "old", func(req *object.PutRequest) { req.Attributes.Tags = meta.Pairs("\x01a\x01b") })
	r.advance(2 * day)
	untag := func() {
		_, err := r.Objects.SetTags(r.bucket(), []byte("k"), nil, nil)
		r.check(err)
	}
	r.passInterrupted(func() { r.interruption.Store(&untag) })
	if r.interruption.Load() != nil {
		t.Fatal("the pass tried no removal")
	}
	r.after(0, "k:old")
}
