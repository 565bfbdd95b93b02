package stripe_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

func TestARangeFetchesOnlyItsBlocksInOneRequest(t *testing.T) {
	r := openTiers(t)
	refs := r.move(put(t, r.Rig, content(1, 500_000)), coldOnly())
	r.cold.TakeTraffic()
	_, err := read(r.Rig, refs, 20<<10, 30<<10)
	if got := r.cold.TakeTraffic(); err != nil || got != (stripetest.CloudTraffic{Gets: 1, GetBytes: 48 << 10}) {
		t.Fatalf("traffic %+v, error %v", got, err)
	}
}

func TestCloudFaultsReachTheReaderAsErrors(t *testing.T) {
	for want, harm := range map[error]func(*stripetest.Cloud){
		cloud.ErrUnavailable: func(c *stripetest.Cloud) { c.SetFaults(stripetest.CloudFaults{CutGets: true}) },
		cloud.ErrArchived:    (*stripetest.Cloud).Archive,
		stripe.ErrUnreadable: (*stripetest.Cloud).Corrupt,
	} {
		for _, key := range [][]byte{nil, content(1, 32)} {
			r := openTiers(t)
			refs, err := tryPut(r.Rig, content(1, 50_000), -1, stripe.WriteOptions{Key: key})
			r.must(err)
			refs = r.move(refs, coldOnly())
			harm(&r.cold)
			if got, err := decrypt(r.Rig, refs, key, 0, 50_000); !errors.Is(err, want) || len(got) > 0 {
				t.Errorf("got %d bytes and %v, want %v", len(got), err, want)
			}
		}
	}
}

func TestReadsAndMovesFallBackOnTheCloud(t *testing.T) {
	r, data := openTiers(t), content(1, 300_000)
	refs := r.move(put(t, r.Rig, data), stripe.Placement{Scheme: copies(1), Cloud: "cold"})
	r.cold.TakeTraffic()
	if wantBytes(t, r.Rig, refs, data); r.cold.TakeTraffic().Gets > 0 {
		t.Fatal("the cloud was read although the drive works")
	}
	r.lose(r.folders(refs[0])...)
	if h := r.survey(); h.Unreadable != 0 || h.Degraded != 1 {
		t.Fatalf("survey found %+v", h)
	}
	wantBytes(t, r.Rig, refs, data)
	wantBytes(t, r.Rig, r.move(refs, stripe.Placement{}), data)
	r.wantEmptyClouds()
}

func TestChangingTheDriveSideUploadsOnlyIfTheCloudCopyIsBad(t *testing.T) {
	r, data, both := openTiers(t), content(1, 300_000), stripe.Placement{Cloud: "cold"}
	refs := put(t, r.Rig, data)
	for _, p := range []stripe.Placement{both, coldOnly(), both} {
		refs = r.move(refs, p)
		r.reclaim()
	}
	if puts := r.cold.TakeTraffic().Puts; puts != 1 {
		t.Fatalf("%d uploads", puts)
	}
	r.cold.Corrupt()
	refs = r.move(refs, coldOnly())
	r.reclaim()
	wantBytes(t, r.Rig, refs, data)
	drop(t, r.Rig, refs)
	r.wantEmptyClouds()
}

func TestFailedUploadsLoseAndLeakNothing(t *testing.T) {
	for _, faults := range []stripetest.CloudFaults{{Down: true}, {LoseReplies: true}, {CorruptPuts: true}, {CutGets: true}} {
		r, data := openTiers(t), content(1, 100_000)
		refs := put(t, r.Rig, data)
		r.cold.SetFaults(faults)
		if _, err := r.Move(t.Context(), refs, coldOnly(), atOnce); err == nil {
			t.Fatalf("a move succeeded under %+v", faults)
		}
		r.cold.SetFaults(stripetest.CloudFaults{})
		r.Skew = time.Hour
		r.wantEmptyClouds()
		wantBytes(t, r.Rig, refs, data)
	}
}

func TestAPowerCutInMidMoveLosesAndLeaksNothing(t *testing.T) {
	for _, committed := range []bool{false, true} {
		r, data := openTiers(t), content(1, 1<<20+5000)
		refs := put(t, r.Rig, data)
		w, err := r.Move(t.Context(), refs, stripe.Placement{Scheme: copies(2), Cloud: "cold"}, atOnce)
		r.must(err)
		if committed {
			r.must(meta.Update(r.Meta, w.StageMove))
			refs = w.Refs
		}
		r.Disk = r.Disk.PowerCut()
		r.Start(t, stripetest.Profile(), erasure.Scheme{})
		r.configure()
		r.Skew = 26 * time.Hour
		r.reclaim()
		if kept := r.cold.Len(); (kept == len(refs)) != committed || (kept == 0) == committed {
			t.Fatalf("%d objects are in the pool, committed %v", kept, committed)
		}
		r.cold.SetFaults(stripetest.CloudFaults{Down: true})
		wantBytes(t, r.Rig, refs, data)
	}
}

func TestCleanUpWaitsForAMoveAndThenShutsOutItsCommit(t *testing.T) {
	r := openTiers(t)
	w, err := r.Move(t.Context(), put(t, r.Rig, content(1, 100)), coldOnly(), atOnce)
	r.must(err)
	defer w.Release()
	if r.reclaim(); r.cold.Len() != 1 {
		t.Fatal("the upload of a running move was deleted")
	}
	r.Skew = 26 * time.Hour
	err = meta.Update(r.Meta, func(tx *meta.Txn) error {
		defer r.reclaim() // Between the transaction's reads and its commit.
		return w.StageMove(tx)
	})
	if !errors.Is(err, stripe.ErrMoveExpired) {
		t.Fatal(err)
	}
	if meta.Update(r.Meta, func(tx *meta.Txn) error { w.Stage(tx); tx.Put([]byte("record"), nil); return nil }) == nil {
		t.Fatal("a record was committed without its extents")
	}
	r.wantEmptyClouds()
}

func TestADeadPoolHoldsUpNoOtherAndStaysInUse(t *testing.T) {
	r := openTiers(t)
	for _, p := range []stripe.Placement{coldOnly(), {Cloud: "far"}} {
		drop(t, r.Rig, r.move(put(t, r.Rig, content(1, 100_000)), p))
	}
	r.cold.SetFaults(stripetest.CloudFaults{Down: true})
	r.reclaim()
	unused := func(pool string) error {
		return meta.Update(r.Meta, func(tx *meta.Txn) error { return r.ExpectCloudUnused(tx, pool) })
	}
	if r.far.Len() != 0 || unused("far") != nil || !errors.Is(unused("cold"), stripe.ErrCloudInUse) {
		t.Fatalf("far has %d objects (%v); cold: %v", r.far.Len(), unused("far"), unused("cold"))
	}
	r.cold.SetFaults(stripetest.CloudFaults{})
	r.Skew = time.Hour
	r.wantEmptyClouds()
}

func TestNoTurnIsHeldWhileACloudIsAsked(t *testing.T) {
	r, inTurn := openTiers(t), false
	pace := func(work func() error) error {
		inTurn = true
		defer func() { inTurn = false }()
		return work()
	}
	faults := stripetest.CloudFaults{Before: func(method string) {
		if inTurn {
			t.Errorf("%s was called in a turn", method)
		}
	}}
	r.cold.SetFaults(faults)
	r.far.SetFaults(faults)
	refs := put(t, r.Rig, content(1, 100_000))
	for _, p := range []stripe.Placement{coldOnly(), {Cloud: "far", NoDrives: true}, {Cloud: "cold"}, {}} {
		w, err := r.Move(t.Context(), refs, p, pace)
		r.must(err)
		r.must(meta.Update(r.Meta, w.StageMove))
		w.Release()
		refs = w.Refs
		_, err = r.Reclaim(pace)
		r.must(err)
	}
}

func TestArchivedExtentsAreReadableAfterARestore(t *testing.T) {
	r, data := openTiers(t), content(1, 1<<20+5000)
	refs := r.move(put(t, r.Rig, data), coldOnly())
	want := func(state cloud.State, restoreErr error) {
		t.Helper()
		got, err := r.CloudStatus(t.Context(), refs)
		if err != nil || !got.NoDrives || got.State != state || got.Expires.IsZero() == (state == cloud.Restored) {
			t.Fatalf("status %+v, error %v, want state %d", got, err, state)
		}
		if err := r.Restore(t.Context(), refs, 2, "Bulk"); !errors.Is(err, restoreErr) {
			t.Fatalf("restoring in state %d: %v", state, err)
		}
	}
	want(cloud.Readable, nil)
	r.cold.Archive()
	want(cloud.Archived, nil)
	want(cloud.Restoring, cloud.ErrRestoring)
	r.cold.FinishRestores()
	want(cloud.Restored, nil)
	wantBytes(t, r.Rig, refs, data)
}

func TestALongMoveKeepsItsEarlyUploads(t *testing.T) {
	r, data := openTiers(t), content(1, 100)
	var refs []meta.ExtentRef
	for range 8 {
		refs = append(refs, put(t, r.Rig, data)...)
	}
	r.cold.SetFaults(stripetest.CloudFaults{Before: func(method string) {
		if method == "Put" {
			r.Skew += 90 * time.Minute
			r.reclaim()
		}
	}})
	wantBytes(t, r.Rig, r.move(refs, coldOnly())[:1], data)
}

// pickyPool is a pool whose first few objects to be deleted meet a fault each time.
type pickyPool struct {
	cloud.Pool
	victims int
	fault   func(context.Context) error

	mu    sync.Mutex
	tries map[string]int
}

func (p *pickyPool) Delete(ctx context.Context, name string) error {
	p.mu.Lock()
	isVictim := p.tries[name] > 0 || len(p.tries) < p.victims
	if isVictim {
		p.tries[name]++
	}
	p.mu.Unlock()
	if isVictim {
		if err := p.fault(ctx); err != nil {
			return err
		}
	}
	return p.Pool.Delete(ctx, name)
}

// doomInPickyPool leaves a number of objects in the cold pool to be deleted.
func (r *tiers) doomInPickyPool(objects, victims int, fault func(context.Context) error) *pickyPool {
	var refs []meta.ExtentRef
	for range objects {
		refs = append(refs, put(r.t, r.Rig, content(1, 100))...)
	}
	drop(r.t, r.Rig, r.move(refs, coldOnly()))
	pool := &pickyPool{Pool: &r.cold, victims: victims, fault: fault, tries: map[string]int{}}
	r.SetCloudPools(func(string) (cloud.Pool, error) { return pool, nil })
	return pool
}

func TestDeletesThatAPoolRefusesHoldUpNoOther(t *testing.T) {
	const refused = 70
	r, refusal := openTiers(t), cloud.ErrUnavailable
	pool := r.doomInPickyPool(100, refused, func(context.Context) error { return refusal })
	r.reclaim()
	r.reclaim()
	if r.cold.Len() != refused {
		t.Fatalf("%d objects are left, want the %d that were refused", r.cold.Len(), refused)
	}
	for name, tries := range pool.tries {
		if tries != 1 {
			t.Fatalf("%s was tried %d times without a rest", name, tries)
		}
	}
	refusal, r.Skew = nil, time.Hour
	r.wantEmptyClouds()
}

func TestASlowDeleteHoldsUpNoOtherAndCountsWhenItEnds(t *testing.T) {
	r, answer := openTiers(t), make(chan struct{})
	pool := r.doomInPickyPool(100, 1, func(context.Context) error { <-answer; return nil })
	unfinished, err := r.Reclaim(atOnce)
	close(answer)
	if err != nil || unfinished == 0 || r.cold.Len() > 1 {
		t.Fatalf("%d objects are left, %d unfinished, error %v", r.cold.Len(), unfinished, err)
	}
	for unfinished > 0 {
		unfinished, err = r.Reclaim(atOnce)
		r.must(err)
	}
	r.wantEmptyClouds()
	for name, tries := range pool.tries {
		if tries != 1 {
			t.Errorf("%s was deleted %d times", name, tries)
		}
	}
}
