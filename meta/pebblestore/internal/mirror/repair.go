package mirror

import (
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/hwprofiles/disk"
)

// errSource marks a copy that failed through no fault of the drive being filled.
var errSource = errors.New("cannot read the metadata to copy")

func (f *FS) requestRepair() {
	select {
	case f.wake <- none{}:
	default:
	}
}

func (f *FS) maintain() {
	defer close(f.done)
	ticker := time.NewTicker(f.cfg.RetryInterval)
	defer ticker.Stop()
	for {
		select {
		case <-f.stop:
			return
		case <-f.wake:
		case <-ticker.C:
			f.probe()
		}
		if f.Abandoned() == nil {
			f.repair()
		}
	}
}

// probe finds folders that were deleted. Writes alone would not, since they go
// on into files that are open.
func (f *FS) probe() {
	members := f.current()
	_, errs := onEach(f, members, (*member).list)
	for i, err := range errs {
		if err != nil && !disk.OutOfDescriptors(err) {
			f.memberFailed(members[i], err)
		}
	}
}

// repair works towards m+1 stamped mirrors with their reserves. It stamps
// first, so that writes need not wait for a copy.
func (f *FS) repair() {
	select {
	case <-f.wake:
	default:
	}
	// Nearly full drives could pass a mirror round for ever. What is left after
	// a try for each waits for the next tick.
	f.mu.Lock()
	tries := len(f.drives) + 1
	f.mu.Unlock()
	for range tries {
		if f.record.epoch > 0 {
			f.stamp()
		}
		if f.dropSurplus() {
			continue
		}
		if f.fillReserves(); !f.addMirror() {
			break
		}
	}
	f.stamp()
	f.declareShort(true)
}

func (f *FS) fillReserves() {
	for _, m := range f.current() {
		if m.reserved && !m.drive.low.Load() {
			continue
		}
		err := tell(f, m.drive, func(d *drive) error { return d.fillReserve(f.cfg.ReserveBytes) })
		if m.reserved = err == nil; err != nil {
			f.memberFailed(m, err)
		}
	}
	f.measureRoom()
}

// working reports whether a member protects the metadata. It requires f.mu.
func (m *member) working() bool { return m.drive.listed && !m.suspect.Load() }

// sound reports whether a member needs no replacement. It requires f.mu.
func (m *member) sound() bool { return m.working() && !m.drive.short() && !m.drive.draining }

// addMirror fills a spare drive if one is needed, and reports whether to go on.
func (f *FS) addMirror() bool {
	d := f.chooseSpare()
	if d == nil {
		return false
	}
	m := newMember(d, rand.Uint64())
	err := f.fill(m)
	if err == nil {
		f.cfg.Logger.Debug("filled a metadata mirror", "drive", d.Dir)
		return true
	}
	if f.Abandoned() != nil {
		return false
	}
	f.cfg.Logger.Warn("cannot fill a metadata mirror", "drive", d.Dir, "cause", err)
	f.removeFolder(d, m.dir)
	if errors.Is(err, errSource) {
		return false
	}
	f.driveFailed(d, err)
	return true
}

// chooseSpare returns nil if no mirror is wanted, or no drive can take one.
func (f *FS) chooseSpare() *drive {
	f.mu.Lock()
	var sound, working int
	for _, m := range f.members {
		if m.sound() {
			sound++
		}
		if m.working() {
			working++
		}
	}
	spares := slices.DeleteFunc(f.usableDrives(), func(d *drive) bool { return f.memberOn(d) != nil })
	if working >= f.wantedMirrors() || slices.ContainsFunc(spares, func(d *drive) bool { return !d.draining && d.failedAt.IsZero() }) {
		spares = slices.DeleteFunc(spares, func(d *drive) bool { return d.draining }) // They are a last resort.
	}
	slices.SortStableFunc(spares, func(a, b *drive) int { return a.failedAt.Compare(b.failedAt) })
	needBytes := f.storedBytes()
	f.mu.Unlock()
	if sound >= f.wantedMirrors() {
		return nil
	}

	var tight *drive
	for _, d := range spares {
		volume, err := ask(f, d, func(d *drive) (disk.Volume, error) { return d.disk.Volume(".") })
		switch room := volume.FreeBytes - needBytes; {
		case err != nil:
			f.driveFailed(d, err)
		case room >= 2*f.reserveOn(volume)+f.workingBytes(needBytes):
			return d
		case room > 0 && working < f.wantedMirrors():
			tight = cmp.Or(tight, d)
		}
	}
	return tight
}

// fill copies every file to m and makes it a member. Writes wait only while the
// logs and the newest tables are copied.
func (f *FS) fill(m *member) error {
	f.filling = m
	defer func() { f.filling = nil }()
	m.drive.low.Store(false)
	m.drive.cramped.Store(false)
	if err := tell(f, m.drive, func(d *drive) error {
		if err := d.makeFolder(d.dir); err != nil {
			return err
		}
		return d.makeFolder(m.dir)
	}); err != nil {
		return err
	}
	copied := map[*node]bool{}
	const passes = 3 // Each catches up with the tables written during the last.
	for range passes {
		if err := f.copyFiles(m, copied, (*node).sealed); err != nil {
			return err
		}
	}
	f.gate.Lock()
	defer f.gate.Unlock()
	if err := f.copyFiles(m, copied, func(*node) bool { return true }); err != nil {
		return err
	}
	if err := cmp.Or(f.Abandoned(), tell(f, m, (*member).syncDir)); err != nil {
		return err
	}
	f.admit(m)
	return nil
}

// copyFiles copies the chosen files that m lacks, and removes outdated copies.
func (f *FS) copyFiles(m *member, copied map[*node]bool, chosen func(*node) bool) error {
	for _, n := range f.allNodes() {
		if !copied[n] && chosen(n) {
			copied[n] = true
			if err := f.copyFile(m, n); err != nil && !n.removed.Load() {
				return err
			}
		}
	}
	for n := range copied {
		if n.removed.Load() {
			if err := tell(f, m, func(m *member) error { return m.remove(n) }); err != nil {
				return err
			}
			delete(copied, n)
		}
	}
	return nil
}

// copyFile copies damage too, so that one lost frame does not leave the rest
// without protection.
func (f *FS) copyFile(to *member, n *node) error {
	defer f.forget(n)
	if !n.isTable() {
		log, err := f.readLog(n)
		if err != nil {
			return errors.Join(errSource, err)
		}
		return tell(f, to, func(m *member) error { return m.put(n, log.image, 0) })
	}
	size := n.storedBytes.Load()
	for off := int64(0); off == 0 || off < size; off += runBytes {
		f.stamp() // Or a change of drives would hold writes up until the copy ends.
		run, err := f.readRun(n, off, int(min(runBytes, size-off)), false)
		if err := cmp.Or(ignore(err, ErrDamaged), f.Abandoned()); err != nil {
			return errors.Join(errSource, err)
		}
		if err := tell(f, to, func(m *member) error { return m.put(n, run, off) }); err != nil {
			return err
		}
	}
	return nil
}

// admit adds a member, and drops a failing one that it replaces. One that works
// stays until the newcomer is stamped.
func (f *FS) admit(m *member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.members = append(slices.Clone(f.members), m)
	f.changes++
	f.dropUnlisted()
	for _, other := range f.members {
		if len(f.members) > f.wantedMirrors() && other != m && (!other.working() || other.drive.short()) {
			f.drop(other)
		}
	}
	f.broadcast()
}

// dropSurplus drops a member, a draining one if there is one, provided that m+1
// others work and are stamped. It reports whether it did.
func (f *FS) dropSurplus() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	working := slices.DeleteFunc(slices.Clone(f.members), func(m *member) bool { return !m.working() })
	if !f.writable() || len(working) <= f.wantedMirrors() {
		return false
	}
	f.drop(working[max(0, slices.IndexFunc(working, func(m *member) bool { return !m.sound() }))])
	return true
}

// sweep clears away the mirrors and ballast that a complete stamp has made stale.
// What it fails to clear costs only space, until the next stamp.
func (f *FS) sweep(drives []*drive, seats []seat) {
	listings, _ := onEach(f, drives, func(d *drive) ([]string, error) { return d.disk.List(d.dir) })
	var spares []*drive
	for i, d := range drives {
		keep := ""
		if j := slices.IndexFunc(seats, func(s seat) bool { return s.drive == d.ID }); j >= 0 {
			keep = folderName(seats[j].token)
		} else if f.filling != nil && f.filling.drive == d {
			keep = folderName(f.filling.token)
		} else {
			spares = append(spares, d)
		}
		for _, name := range listings[i] {
			if strings.HasPrefix(name, folderPrefix) && name != keep {
				f.supersede(d, name)
			}
		}
	}
	onEach(f, spares, func(d *drive) (none, error) { return none{}, d.trimReserve() })
}

// removeFolder gives each file its own timeout, and stops at the first failure.
func (f *FS) removeFolder(d *drive, dir string) {
	names, _ := ask(f, d, func(d *drive) ([]string, error) { return d.disk.List(dir) })
	for _, name := range append(names, ".") {
		if tell(f, d, func(d *drive) error { return d.disk.Remove(filepath.Join(dir, name)) }) != nil {
			return
		}
	}
}

// allNodes returns the files in the order of their names.
func (f *FS) allNodes() []*node {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.SortedFunc(maps.Values(f.nodes), func(a, b *node) int { return cmp.Compare(a.name, b.name) })
}
