package pebblestore

import (
	"slices"
	"testing"

	"github.com/google/uuid"
)

func (r *rig) setDraining(id uuid.UUID, draining bool) {
	r.cfg.Drives[id[0]-1].Draining = draining
	r.store.SetDrives(r.cfg.Drives)
}

func TestDrainedMirrorGoesOnlyOnceItsReplacementIsStamped(t *testing.T) {
	r := startRig(t, 5, 2)
	for range 4 {
		drained := r.store.Mirrors()[0]
		r.setDraining(drained, true)
		var mirrors []uuid.UUID
		for mirrors = r.store.Mirrors(); slices.Contains(mirrors, drained) && len(mirrors) >= 3; mirrors = r.store.Mirrors() {
			r.must(r.write(1))
		}
		if len(mirrors) != 3 {
			t.Fatalf("the metadata has %d mirrors during a drain, want 3", len(mirrors))
		}
		// From this moment the newest mirror alone must do.
		r.powerCut()
		r.cfg.Drives[drained[0]-1].Draining = false
		for _, id := range []uuid.UUID{drained, mirrors[0], mirrors[1]} {
			r.volume(id).Wipe()
		}
		r.open()
		r.verify()
	}
}

func TestDrainingDriveKeepsItsMirrorWhileNoOtherCanTakeIt(t *testing.T) {
	r := startRig(t, 3, 1)
	mirrors := r.store.Mirrors()
	spare := r.without(mirrors...)[0].ID
	r.volume(spare).Vanish()
	r.setDraining(mirrors[0], true)
	r.await("the spare to be tried", func() bool { _, ok := r.reported.Load(spare); return ok })
	r.must(r.write(20))
	if now := r.store.Mirrors(); !slices.Equal(now, mirrors) {
		t.Fatalf("the mirrors are %v, want %v", now, mirrors)
	}

	r.volume(spare).Return()
	r.store.SetDrives(r.cfg.Drives)
	r.awaitMirrors(mirrors[0])
	r.await("the old mirror's removal", func() bool { return len(r.files(mirrors[0], "")) == 0 })
	r.verify()
}
