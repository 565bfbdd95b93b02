package pebblestore

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
)

func (r *rig) wantError(err, want error) {
	r.Helper()
	if !errors.Is(err, want) {
		r.Fatalf("got %v, want %v", err, want)
	}
}

func TestFailingMirrorIsReportedAndReplaced(t *testing.T) {
	for name, fail := range map[string]func(*simdisk.Volume){
		"writes": func(v *simdisk.Volume) { v.SetFaults(simdisk.Faults{WriteErrorChance: 1}) },
		"syncs":  func(v *simdisk.Volume) { v.SetFaults(simdisk.Faults{SyncErrorChance: 1}) },
		"reads":  func(v *simdisk.Volume) { v.SetFaults(simdisk.Faults{ReadErrorChance: 1}) },
		"vanish": (*simdisk.Volume).Vanish,
		"hang":   (*simdisk.Volume).Hang,
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 1, 4, 1)
			r.cfg.DriveTimeout = time.Second
			r.open()
			r.must(r.write(100))
			before := r.store.Mirrors()
			fail(r.volume(before[0]))
			r.must(r.write(100))
			r.verify()
			r.awaitMirrors(before[0])
			r.await("the report", func() bool { _, ok := r.reported.Load(before[0]); return ok })
			r.powerCut()
			r.volume(before[1]).Wipe()
			r.open(before[0])
			r.verify()
		})
	}
}

func TestAnyTwoOfSixDrivesMayBeLostAgainAndAgain(t *testing.T) {
	r := startRig(t, 6, 2)
	for i, a := range r.cfg.Drives {
		for _, b := range r.cfg.Drives[:i] {
			r.powerCut()
			r.volume(a.ID).Wipe()
			r.volume(b.ID).Wipe()
			r.open()
			r.verify()
			r.must(r.write(5))
		}
	}
}

func TestStaleMirrorResurrectsNothing(t *testing.T) {
	r := startRig(t, 4, 1)
	stale := r.store.Mirrors()[0]
	r.store.SetDrives(r.without(stale))
	r.awaitMirrors(stale)
	r.must(r.write(200))
	current := r.store.Mirrors()
	r.powerCut()

	r.wantError(r.tryOpen(current...), ErrNoStore)
	r.open(current[0])
	r.verify()
}

func TestNeverStartsEmptyUnlessAsked(t *testing.T) {
	r := startRig(t, 3, 1)
	mirrors := r.store.Mirrors()
	r.close()
	for _, id := range mirrors {
		for _, name := range r.files(id, "") {
			r.must(r.disk.Remove(name))
		}
	}
	r.wantError(r.tryOpen(), ErrNoStore)
	for _, d := range r.cfg.Drives {
		r.volume(d.ID).Wipe()
		r.wantError(r.tryOpen(), ErrNoStore)
	}
}

func TestTooFewDrivesStopWritesButNotReads(t *testing.T) {
	r := startRig(t, 2, 1)
	lost := r.store.Mirrors()[0]
	r.volume(lost).Vanish()
	r.wantError(r.write(1), meta.ErrUnavailable)
	r.must(r.check(false))

	r.volume(lost).Return()
	r.store.SetDrives(r.cfg.Drives)
	r.awaitWrites()
	r.must(r.write(50))
	r.powerCut()
	r.volume(r.cfg.Drives[1].ID).Wipe()
	r.open()
	r.verify()
}

func TestWritesResumeAfterAllMirrorsFailedAtOnce(t *testing.T) {
	for _, parity := range []int{0, 1} {
		r := startRig(t, parity+1, parity)
		for _, d := range r.cfg.Drives {
			r.volume(d.ID).SetFaults(simdisk.Faults{SyncErrorChance: 1})
		}
		r.wantError(r.write(1), meta.ErrUnavailable)
		r.must(r.check(false))
		for _, d := range r.cfg.Drives {
			r.volume(d.ID).SetFaults(simdisk.Faults{})
		}
		r.awaitWrites()
		r.powerCut()
		r.open()
		r.verify()
	}
}

func TestMirrorsMoveWhenAllTheirDrivesAreDrained(t *testing.T) {
	r := startRig(t, 4, 1)
	drained := r.store.Mirrors()
	r.store.SetDrives(r.without(drained...))
	r.must(r.write(50))
	r.awaitMirrors(drained...)
	r.powerCut()
	r.open(drained...)
	r.verify()
}

func TestStoreOpenedForReadingBecomesWritable(t *testing.T) {
	r := startRig(t, 2, 1)
	r.powerCut()
	r.open(r.cfg.Drives[0].ID)
	r.verify()
	r.wantError(r.write(1), meta.ErrUnavailable)
	count := func(it meta.Iterator) (n int) {
		for ; it.Next(); n++ {
		}
		r.must(it.Close())
		return n
	}
	early, err := r.store.Scan(nil, nil)
	r.must(err)
	late, err := r.store.Scan(nil, nil)
	r.must(err)
	want := count(early)

	r.store.SetDrives(r.cfg.Drives)
	r.awaitWrites()
	r.must(r.write(400))
	if got := count(late); got != want {
		t.Fatalf("an iterator from before saw %d keys, want %d", got, want)
	}
	r.powerCut()
	r.open()
	r.verify()
}

func TestStoreOpensForReadingOnDrivesThatRefuseWrites(t *testing.T) {
	r := startRig(t, 3, 1)
	r.powerCut()
	for _, d := range r.cfg.Drives {
		r.volume(d.ID).SetFaults(simdisk.Faults{WriteErrorChance: 1, Only: func(p string) bool { return strings.Contains(p, ".sst") }})
	}
	r.open()
	r.verify()
	r.wantError(r.write(1), meta.ErrUnavailable)
}

func TestRotInDifferentFramesOfEveryMirrorIsMended(t *testing.T) {
	for name, mend := range map[string]func(*rig){
		"scrub":   func(r *rig) { r.must(r.store.Scrub(nil)) },
		"restart": func(r *rig) { r.powerCut(); r.open(); r.verify(); r.must(r.store.Scrub(nil)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := startRig(t, 3, 1)
			mirrors := r.store.Mirrors()
			for i, id := range mirrors {
				for _, name := range r.files(id, "") {
					r.volume(id).FlipBitAt(name, int64(20+i*5000))
				}
			}
			mend(r)
			r.powerCut()
			r.open(mirrors[1])
			r.verify()
			r.must(r.store.Scrub(nil))
		})
	}
}

func TestRotWithNoGoodCopyIsAnErrorNotALoss(t *testing.T) {
	t.Run("log", func(t *testing.T) {
		r := newRig(t, 1, 1, 0)
		r.open()
		r.must(r.write(5))
		r.powerCut()
		id := r.cfg.Drives[0].ID
		r.volume(id).FlipBitAt(r.files(id, ".log")[0], 20)
		r.wantError(r.tryOpen(), ErrDamaged)
	})
	t.Run("table", func(t *testing.T) {
		r := newRig(t, 1, 1, 0)
		r.open()
		r.must(r.write(20))
		r.must(r.store.db.Flush())
		r.close()
		id := r.cfg.Drives[0].ID
		r.volume(id).FlipBitAt(r.files(id, ".sst")[0], 20)
		r.open()
		r.wantError(r.check(true), ErrDamaged)
		r.wantError(r.store.Scrub(nil), ErrDamaged)
	})
}

func TestFullDrivesStillDeleteAndThenResume(t *testing.T) {
	r := startRig(t, 3, 1)
	for _, d := range r.cfg.Drives {
		r.volume(d.ID).Fill()
	}
	r.wantError(r.write(5000), meta.ErrFull)
	free := func() {
		for i := range 300 {
			r.must(r.store.Commit(&meta.Batch{Frees: true, Writes: []meta.Write{{Key: fmt.Append(nil, i), Delete: true}}}))
		}
	}
	free()
	r.verify()
	r.powerCut()
	r.open()
	free()

	for _, d := range r.cfg.Drives {
		r.volume(d.ID).SetCapacity(1 << 30)
	}
	r.awaitWrites()
}

func TestSpentReserveRefusesWritesUntilSpaceReturns(t *testing.T) {
	r := startRig(t, 1, 0)
	v := r.volume(r.cfg.Drives[0].ID)
	v.Fill()
	// The bound is in bytes, since a busy machine takes any time to write them. Random
	// values do not shrink in tables, so the reserve goes after few of them.
	random := rand.NewChaCha8([32]byte{})
	for writtenBytes := 0; ; {
		w := stepWrite(0, 1)
		w.Key, w.Value = []byte(uuid.NewString()), make([]byte, 32<<10)
		_, _ = random.Read(w.Value) // It cannot fail.
		if errors.Is(r.store.Commit(&meta.Batch{Frees: true, Writes: []meta.Write{w}}), meta.ErrFull) {
			break
		}
		if writtenBytes += len(w.Value); writtenBytes > 64<<20 {
			t.Fatal("a full drive still takes writes, far past its reserve")
		}
	}
	r.verify()
	v.SetCapacity(1 << 30)
	r.awaitWrites()
	r.powerCut()
	r.open()
	r.verify()
}

func TestMirrorLeavesAFullDriveForOneWithRoom(t *testing.T) {
	r := startRig(t, 3, 1)
	full := r.store.Mirrors()[0]
	r.volume(full).Fill()
	r.await("the mirror to move", func() bool {
		if err := r.write(20); err != nil {
			r.wantError(err, meta.ErrFull)
		}
		return !slices.Contains(r.store.Mirrors(), full)
	})
	r.awaitWrites()
	if err, ok := r.reported.Load(full); ok {
		t.Fatalf("a full drive was reported as failed: %v", err)
	}
}

// Writes into a deleted file succeed on a real file system, and go nowhere.
func TestFolderDeletedUnderARunningStoreIsRefilled(t *testing.T) {
	r := newRig(t, 1, 2, 1)
	cfg := r.cfg
	cfg.FS = disk.OS{}
	for i := range cfg.Drives {
		cfg.Drives[i].Dir = t.TempDir()
	}
	var err error
	r.store, err = Open(cfg)
	r.must(err)
	r.must(r.write(20))
	mirror := func(i int) string {
		folders, _ := filepath.Glob(filepath.Join(cfg.Drives[i].Dir, "meta", "m-*"))
		return strings.Join(folders, "")
	}
	r.must(os.Rename(mirror(0), filepath.Join(t.TempDir(), "gone")))
	r.await("a new mirror", func() bool { return mirror(0) != "" })
	r.awaitMirrors()
	r.must(r.write(20))
	r.close()

	r.must(os.RemoveAll(filepath.Join(cfg.Drives[1].Dir, "meta")))
	cfg.Create = false
	r.store, err = Open(cfg)
	r.must(err)
	r.verify()
	r.close()
}
