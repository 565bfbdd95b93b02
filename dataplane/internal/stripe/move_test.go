package stripe_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

// tiers is a 4+2 store on eight drives, with two pools of drives and two clouds.
type tiers struct {
	*stripetest.Rig
	t         *testing.T
	cold, far stripetest.Cloud
}

func openTiers(t *testing.T) *tiers {
	r := &tiers{t: t, Rig: stripetest.OpenWith(t, stripetest.Profile(), erasure.Scheme{Data: 4, Parity: 2}, 8)}
	r.configure()
	return r
}

func (r *tiers) configure() {
	r.SetCloudPools(func(name string) (cloud.Pool, error) {
		if name == "far" {
			return &r.far, nil
		}
		return &r.cold, nil
	})
	r.must(r.Drives.SetPools(map[string]drive.Pool{
		"flash": {Folders: []string{"/d[0-2]"}},
		"disk":  {Folders: []string{"/d[3-7]/"}, Drives: []uuid.UUID{r.Drives.Status()[2].ID}},
	}))
}

func (r *tiers) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *tiers) move(refs []meta.ExtentRef, p stripe.Placement) []meta.ExtentRef {
	r.t.Helper()
	w, err := r.Move(r.t.Context(), refs, p, atOnce)
	r.must(err)
	defer w.Release()
	r.must(meta.Update(r.Meta, w.StageMove))
	if !slices.EqualFunc(refs, w.Refs, func(a, b meta.ExtentRef) bool { return a.SizeBytes == b.SizeBytes }) || !r.conforms(w.Refs, p) {
		r.t.Fatalf("moving %v to %+v gave %v", refs, p, w.Refs)
	}
	return w.Refs
}

func (r *tiers) conforms(refs []meta.ExtentRef, p stripe.Placement) bool {
	r.t.Helper()
	ok, err := r.Conforms(refs, p)
	r.must(err)
	return ok
}

func (r *tiers) reclaim() {
	r.t.Helper()
	_, err := r.Reclaim(atOnce)
	r.must(err)
}

func (r *tiers) folders(ref meta.ExtentRef) (dirs []string) {
	key := ref.ID.Key(meta.ExtentLive)
	record, err := r.Meta.Get(nil, key[:])
	var e meta.Extent
	r.must(errors.Join(err, e.Decode(record)))
	for _, l := range e.Locations {
		dirs = append(dirs, r.Drives.Drive(l.Drive).Dir())
	}
	return dirs
}

// lose takes a drive away, and has that noticed.
func (r *tiers) lose(dirs ...string) {
	for _, dir := range dirs {
		r.Disk.Drive(dir).Vanish()
	}
	r.Drives.Probe()
}

func (r *tiers) survey() stripe.Health {
	h, err := r.Survey(atOnce)
	r.must(err)
	return h
}

func (r *tiers) wantEmptyClouds() {
	r.t.Helper()
	r.reclaim()
	if usage, err := r.CloudUsage(atOnce); err != nil || len(usage)+r.cold.Len()+r.far.Len() > 0 {
		r.t.Fatalf("%d and %d objects are left, recorded as %v (%v)", r.cold.Len(), r.far.Len(), usage, err)
	}
}

func copies(n int) erasure.Scheme { return erasure.Scheme{Data: 1, Parity: n - 1} }

func coldOnly() stripe.Placement { return stripe.Placement{Cloud: "cold", NoDrives: true} }

func TestRangesReadBackAfterAnyChainOfMoves(t *testing.T) {
	placements := []stripe.Placement{
		{}, {Scheme: copies(1)}, {Scheme: copies(3), Pool: "flash"}, {Pool: "disk"}, {Scheme: erasure.Scheme{Data: 7, Parity: 1}},
		{Scheme: erasure.Scheme{Data: 2, Parity: 1}, Pool: "flash"},
		coldOnly(), {Cloud: "far", NoDrives: true}, {Cloud: "cold"}, {Scheme: copies(2), Cloud: "cold"},
	}
	r, random := openTiers(t), rand.New(rand.NewPCG(7, 7))
	for i, size := range boundarySizes[1:] {
		for _, key := range [][]byte{nil, content(1, 32)} {
			data := content(i, size)
			refs, err := tryPut(r.Rig, data, []int64{-1, int64(size)}[random.IntN(2)], stripe.WriteOptions{Key: key, Placement: placements[random.IntN(6)]})
			r.must(err)
			for range 6 {
				p := placements[random.IntN(len(placements))]
				refs = r.move(refs, p)
				if !slices.Equal(refs, r.move(refs, p)) {
					t.Fatalf("extents in %+v moved again", p)
				}
				r.reclaim()
				_, err := r.Sweep(atOnce)
				r.must(err)
				from := random.IntN(size)
				for _, span := range [][2]int{{0, size}, {size - 1, 1}, {from, 1 + random.IntN(size-from)}} {
					if got, err := decrypt(r.Rig, refs, key, span[0], span[1]); err != nil || !bytes.Equal(got, data[span[0]:][:span[1]]) {
						t.Fatalf("%d bytes in %+v, encrypted %v, range %v: wrong bytes, error %v", size, p, key != nil, span, err)
					}
				}
				if _, err := decrypt(r.Rig, refs, content(2, 32), 0, size); !errors.Is(err, stripe.ErrDecrypt) {
					t.Fatalf("under another key: %v", err)
				}
			}
			r.must(r.Scrub(atOnce, stripe.ScrubOptions{Mend: true, Report: func(f stripe.Finding) {
				if f.Lost || f.Absent+f.Damaged > 0 {
					t.Errorf("scrub found %+v", f)
				}
			}}))
			if h := r.survey(); h.Degraded+h.Unreadable+h.RepairBytes > 0 {
				t.Fatalf("survey found %+v", h)
			}
			drop(t, r.Rig, refs)
		}
	}
	r.wantEmptyClouds()
}

func TestPlacementsThatCannotBeMetAreRefusedBeforeTheBody(t *testing.T) {
	r := openTiers(t)
	for _, p := range []stripe.Placement{{Pool: "tape"}, {Cloud: "cold"}, {NoDrives: true}, {Scheme: erasure.Scheme{Parity: 1}}} {
		_, err := r.Write(iotest.ErrReader(errors.New("read")), 10, stripe.WriteOptions{Placement: p})
		if !errors.Is(err, stripe.ErrPlacement) || !errors.Is(r.CanPlace(p, 10), stripe.ErrPlacement) {
			t.Errorf("%+v: %v", p, err)
		}
	}
	r.must(r.CanPlace(stripe.Placement{Pool: "flash"}, 10))
	if err := r.CanPlace(stripe.Placement{Pool: "flash"}, 1<<20); !errors.Is(err, stripe.ErrUnavailable) {
		t.Fatalf("4+2 on three drives: %v", err)
	}
}

func TestRepairStaysInThePoolUntilItHasNoDriveToSpare(t *testing.T) {
	for _, size := range []int{100, 100_000} {
		r, data, p := openTiers(t), content(1, size), stripe.Placement{Scheme: copies(2), Pool: "flash"}
		refs, err := tryPut(r.Rig, data, int64(size), stripe.WriteOptions{Placement: p})
		r.must(err)
		for _, inPool := range []bool{true, false} {
			r.lose(r.folders(refs[0])[0])
			h := r.survey()
			if !r.conforms(refs, p) || h.Survives != 0 {
				t.Fatalf("a drive that is away misplaces the extent, or it survives %d", h.Survives)
			}
			r.must(r.Repair(atOnce, h, func(_ int64, err error) { r.must(err) }))
			if r.survey().Survives != 1 || r.conforms(refs, p) != inPool {
				t.Fatalf("repaired onto %v", r.folders(refs[0]))
			}
		}
		wantBytes(t, r.Rig, refs, data)
	}
}

func TestASingleCopySurvivesNothing(t *testing.T) {
	r := openTiers(t)
	refs := r.move(put(t, r.Rig, content(1, 100_000)), stripe.Placement{Scheme: copies(1)})
	if h := r.survey(); h.Survives != 0 || h.Degraded != 0 || r.conforms(refs, stripe.Placement{}) {
		t.Fatalf("survey found %+v", h)
	}
	r.lose(r.folders(refs[0])...)
	if h := r.survey(); h.Survives != -1 || h.Unreadable != 1 {
		t.Fatalf("survey found %+v", h)
	}
}

func TestMovingOneHolderLeavesTheOtherItsExtents(t *testing.T) {
	r, data := openTiers(t), content(1, 100_000)
	refs := put(t, r.Rig, data)
	r.must(meta.Update(r.Meta, func(tx *meta.Txn) error { return r.Share(tx, refs) }))
	moved := r.move(refs, coldOnly())
	r.reclaim()
	wantBytes(t, r.Rig, refs, data)
	wantBytes(t, r.Rig, moved, data)
}

func TestAMoveFailsIfNewShardsDoNotReadBack(t *testing.T) {
	r, data := openTiers(t), content(1, 100_000)
	refs, err := tryPut(r.Rig, data, -1, stripe.WriteOptions{Placement: stripe.Placement{Pool: "disk"}})
	r.must(err)
	turns := 0
	_, err = r.Move(t.Context(), refs, stripe.Placement{Scheme: copies(3), Pool: "flash"}, func(work func() error) error {
		if turns++; turns == 2 {
			r.Disk.Drive("/d1").FlipBit(isSegment)
		}
		return work()
	})
	if !errors.Is(err, stripe.ErrUnavailable) {
		t.Fatal(err)
	}
	wantBytes(t, r.Rig, refs, data)
}
