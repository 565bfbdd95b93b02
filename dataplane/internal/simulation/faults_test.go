package simulation

import (
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk"
)

func inSegments(path string) bool { return strings.Contains(path, "/segments/") }
func inMetadata(path string) bool { return strings.Contains(path, "/meta/") }
func inTables(path string) bool   { return strings.Contains(path, ".sst.") }

// harm damages a drive, within what the layout promises to survive. A write that
// is acknowledged degraded lacks shards only on victims, so one count covers both.
func (w *world) harm() {
	if w.tolerance == 0 {
		return
	}
	dir := pick(w.rng, w.dirs...)
	if len(w.victims) >= w.tolerance {
		dir = pick(w.rng, slices.Sorted(maps.Keys(w.victims))...)
	}
	w.damage(dir)
}

func (w *world) damage(dir string) {
	v := w.disk.Drive(dir)
	fault := func(weight int, name string, pulls bool, strike func()) choice {
		return choice{weight, func() {
			w.note("FAULT %s: %s", dir, name)
			w.victims[dir] = w.victims[dir] || pulls
			strike()
		}}
	}
	snapshot, stale := w.snapshots[dir]
	staleWeight := 0
	if stale {
		staleWeight = 6
	}
	w.choose(
		fault(3, "segments rot", false, func() { w.rot(dir, inSegments) }),
		fault(3, "metadata rots", false, func() { w.rot(dir, inMetadata) }),
		fault(1, "loses a file", true, func() { w.loseFile(dir, pick(w.rng, inSegments, inTables)) }),
		fault(3, "calls fail", false, func() {
			f := w.sound
			f.ReadErrorChance, f.WriteErrorChance, f.SyncErrorChance = pick(w.rng, 0, 0.1, 1), pick(w.rng, 0, 0.1, 1), pick(w.rng, 0, 0.1, 1)
			f.Only = pick(w.rng, nil, nil, inSegments, inMetadata)
			v.SetFaults(f)
		}),
		fault(2, "vanishes", true, v.Vanish),
		fault(1, "is pulled and put back", true, func() { v.Vanish(); v.SetFaults(w.sound); v.Return() }),
		fault(3, "is replaced by a blank one", true, func() { v.Wipe(); v.SetFaults(w.sound); v.Return() }),
		fault(staleWeight, "is restored from an old copy", true, func() { v.Restore(snapshot) }),
	)
}

func (w *world) rot(dir string, where func(string) bool) {
	for range pick(w.rng, 1, 3, 10) {
		strike := pick(w.rng, w.disk.Drive(dir).FlipBit, w.disk.Drive(dir).MisplaceBlock)
		if damage, done := strike(where); done {
			w.note("    %+v", damage)
		}
	}
}

// loseFile removes a file that holds data, as a file system check might.
func (w *world) loseFile(dir string, where func(string) bool) {
	if damage, done := w.disk.Drive(dir).FlipBit(where); done {
		w.note("    %s is lost: %v", damage.Path, disk.RemoveAll(w.disk, damage.Path))
	}
}

// snapshot copies the drives, to be restored once they are stale. A copy of a
// drained drive would never be taken back.
func (w *world) snapshot() {
	if !w.draining {
		w.note("snapshot")
		for _, dir := range w.dirs {
			w.snapshots[dir] = w.disk.Drive(dir).Snapshot()
		}
	}
}

// fill leaves one drive or all of them little room, or none.
func (w *world) fill() {
	w.full = true
	for _, dir := range pick(w.rng, w.dirs, []string{pick(w.rng, w.dirs...)}) {
		roomBytes := pick[int64](w.rng, 0, 8<<10, 200<<10)
		if volume, err := w.disk.Volume(dir); err == nil {
			w.note("FAULT %s: has %d bytes left", dir, roomBytes)
			w.disk.Drive(dir).SetCapacity(volume.TotalBytes - volume.FreeBytes + roomBytes)
		}
	}
}

// outage takes any number of drives away for a while, which must lose nothing.
func (w *world) outage() {
	if !w.healthy() {
		return
	}
	w.overwhelmed = true
	for _, i := range w.rng.Perm(len(w.dirs))[:1+w.rng.IntN(len(w.dirs))] {
		w.note("FAULT %s: is away in an outage", w.dirs[i])
		w.victims[w.dirs[i]] = true
		w.disk.Drive(w.dirs[i]).Vanish()
	}
	for range 3 {
		w.perform(append(w.drawOperations(2), w.chore())...)
	}
	w.heal()
}

// ruin damages more drives than the layout survives, though never all of them
// beyond recognition. What can still be read must be right.
func (w *world) ruin() {
	w.finishHeld()
	w.overwhelmed = true
	clear(w.snapshots)
	if w.oneIn(2) {
		w.stop(true)
	}
	spared := slices.IndexFunc(w.dirs, func(dir string) bool { _, harmed := w.victims[dir]; return !harmed })
	w.dirs[0], w.dirs[spared] = w.dirs[spared], w.dirs[0]
	for _, dir := range w.dirs[1:] {
		w.choose(
			choice{4, func() { w.rot(dir, inSegments) }},
			choice{1, func() { w.note("FAULT %s: is wiped", dir); w.disk.Drive(dir).Wipe() }},
			choice{1, func() { w.note("FAULT %s: vanishes", dir); w.disk.Drive(dir).Vanish() }},
			// Rot in the last write of the last mirror passes for a torn write.
			choice{1, func() { w.rot(dir, inMetadata); w.model.rewind() }},
		)
	}
	w.rot(w.dirs[0], inSegments)
	for range 2 {
		if w.engine != nil || w.tryStart() == nil {
			w.perform(w.chore())
			w.readAll()
		}
		w.stop(true)
	}
}

// reconfigure restarts in good order with another profile, and on a healthy
// node perhaps another scheme.
func (w *world) reconfigure() {
	w.finishHeld()
	w.closeEngine()
	w.stop(false)
	w.profile = drawProfile(w.rng)
	if s := drawScheme(w.rng); w.healthy() && !w.draining && s.Shards() <= len(w.dirs) && (s.Parity > 0 || w.oneIn(4)) {
		w.useScheme(s)
	}
	w.start()
}

func (w *world) useScheme(s erasure.Scheme) {
	w.scheme, w.tolerance, w.width = s, min(w.tolerance, s.Parity), max(w.width, s.Shards())
}

func (w *world) addDrive() {
	if len(w.dirs) > w.width+1 {
		return
	}
	dir := w.newDrive()
	add := operation{name: "add " + dir, needsHealth: true, run: func() error { _, err := w.engine.Drives.Add(dir); return err }}
	if !w.perform(append(w.drawOperations(2), add)...) {
		w.crash() // The folder joins at the start, if it has not yet.
	}
}

func (w *world) drain() {
	members := w.engine.Drives.Drives()
	if w.draining || min(len(members), len(w.dirs)) <= w.width {
		return
	}
	id := pick(w.rng, members...).ID()
	w.draining, w.drained = true, uuid.Nil
	clear(w.snapshots)
	drain := operation{name: "drain " + id.String(), needsHealth: true, run: func() error { return w.engine.Drives.SetDraining(id, true) }}
	if w.perform(append(w.drawOperations(2), drain)...) && w.healthy() && !w.disk.IsCut() {
		w.drained = id
	}
}
