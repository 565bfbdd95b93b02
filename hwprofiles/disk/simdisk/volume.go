package simdisk

import (
	"math/rand/v2"
	"time"

	"github.com/cespare/xxhash/v2"
)

// Volume controls one top-level folder. It stays valid across reboots.
type Volume struct {
	m    *machine
	path string
	rng  *rand.Rand

	root    *node // Nil while the folder does not exist.
	pending []nameChange
	locks   map[*node]bool
	// epoch rises when open files and locks become void.
	epoch int

	capacityBytes int64
	usedPages     int64
	alignBytes    int
	faults        Faults
	hung, gone    bool
}

// Faults says how a volume misbehaves. The zero value is a healthy one.
// Chances run from 0 to 1, which is always. The functions are called under the
// disk's lock, and must not call it.
type Faults struct {
	// ReadErrorChance fails reads, listings and opens with EIO.
	ReadErrorChance float64
	// WriteErrorChance fails changes to files and names with EIO. A failed
	// write may have stored its first sectors.
	WriteErrorChance float64
	// SyncErrorChance fails syncs with EIO. As on Linux, a file's unsynced
	// writes may then be lost for good, though reads may show them until the
	// next power cut and the next sync succeeds.
	SyncErrorChance float64
	// CacheMissChance makes TryReadAt decline.
	CacheMissChance float64
	// Delay is added to every call but TryReadAt, which declines, and Close.
	Delay time.Duration
	// Only, if set, limits the faults above to the paths that it accepts.
	Only func(path string) bool

	// IgnoreSync picks syncs that report success and do nothing.
	IgnoreSync func(path string, isDir bool) bool
	// NoDirect refuses the Direct flag with disk.ErrNoDirectIO.
	NoDirect bool
}

// Drive returns the volume that holds path. A new one starts as an empty
// folder of 1 TiB, with logical blocks of 4 KiB.
func (s *FS) Drive(path string) *Volume {
	parts := split(path)
	if len(parts) == 0 {
		panic("simdisk: the root folder is not a volume")
	}
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	if v := s.m.volumes[parts[0]]; v != nil {
		return v
	}
	return s.m.addVolume(parts[0])
}

func (m *machine) addVolume(name string) *Volume {
	v := &Volume{
		m: m, path: "/" + name,
		// A stream of its own, so that the order of calls across volumes does not matter.
		rng:           rand.New(rand.NewPCG(m.seed, xxhash.Sum64String(name))),
		capacityBytes: 1 << 40, alignBytes: pageBytes,
	}
	v.replace(newFolder())
	m.volumes[name] = v
	return v
}

func (v *Volume) update(change func()) {
	v.m.mu.Lock()
	defer v.m.mu.Unlock()
	change()
	v.m.wake.Broadcast()
}

// SetFaults replaces the volume's faults.
func (v *Volume) SetFaults(f Faults) { v.update(func() { v.faults = f }) }

// SetAlignment sets the multiple that Direct files demand of offsets, lengths
// and addresses.
func (v *Volume) SetAlignment(alignBytes int) { v.update(func() { v.alignBytes = alignBytes }) }

// SetCapacity sets the volume's size. Calls that need more fail with ENOSPC.
func (v *Volume) SetCapacity(totalBytes int64) { v.update(func() { v.capacityBytes = totalBytes }) }

// Fill shrinks the volume to what it holds. Space that is allocated already
// can still be written, and space that is freed can be used again.
func (v *Volume) Fill() { v.update(func() { v.capacityBytes = v.usedPages * pageBytes }) }

// Hang blocks calls until Release, a power cut or a kill.
func (v *Volume) Hang() { v.update(func() { v.hung = true }) }

// Release ends a Hang.
func (v *Volume) Release() { v.update(func() { v.hung = false }) }

// Vanish pulls the drive out, which cuts its power. Its paths do not exist and
// cannot be made, and the files that were open fail with EIO for good.
func (v *Volume) Vanish() {
	v.update(func() {
		v.losePower()
		v.gone = true
	})
}

// Return puts a vanished drive back.
func (v *Volume) Return() { v.update(func() { v.gone = false }) }

// Wipe leaves an empty folder, like a new drive. Open files fail with EIO.
func (v *Volume) Wipe() { v.update(func() { v.replace(newFolder()) }) }

// Snapshot is a copy of a volume's files.
type Snapshot struct{ root *node }

// Snapshot copies the volume as reads see it, synced or not.
func (v *Volume) Snapshot() (s Snapshot) {
	v.update(func() { s.root = v.root.clone() })
	return s
}

// Restore durably replaces the volume's files with a snapshot of it or of
// another volume. Open files fail with EIO.
func (v *Volume) Restore(s Snapshot) { v.update(func() { v.replace(s.root.clone()) }) }

func (v *Volume) replace(root *node) {
	v.root, v.pending = root, nil
	v.dropHandles()
}

// dropHandles voids open files and locks, which frees files that have no name.
func (v *Volume) dropHandles() {
	v.epoch++
	v.locks = map[*node]bool{}
	v.usedPages = 0
	v.root.eachFile(v.path, func(_ string, f *inode) {
		f.handles, f.removed = 0, false
		v.usedPages += f.live.held.total()
	})
}

func (v *Volume) losePower() {
	luck := drawLuck(v.rng)
	v.commitNames(func(nameChange) bool { return luck.keeps() })
	v.root.revert()
	v.root.eachFile(v.path, func(_ string, f *inode) {
		f.flush(drawLuck(v.rng))
		f.evict()
	})
	v.replace(v.root)
}

func (v *Volume) freeBytes() int64 { return max(0, v.capacityBytes-v.usedPages*pageBytes) }

func (v *Volume) afflicts(path string) bool { return v.faults.Only == nil || v.faults.Only(path) }

func (v *Volume) strikes(chance float64, path string) bool {
	return chance > 0 && v.afflicts(path) && v.rng.Float64() < chance
}

func (v *Volume) ignoresSync(path string, isDir bool) bool {
	return v.faults.IgnoreSync != nil && v.faults.IgnoreSync(path, isDir)
}

// await serves the volume's delay and hang, without the lock meanwhile.
func (v *Volume) await(s *FS, path string) {
	if delay := v.faults.Delay; delay > 0 && !s.cut && v.afflicts(path) {
		v.m.mu.Unlock()
		time.Sleep(delay)
		v.m.mu.Lock()
	}
	for v.hung && !v.gone && !s.cut {
		v.m.wake.Wait()
	}
}

// luck decides which unsynced changes reach the medium.
type luck struct {
	rng        *rand.Rand
	keepChance float64
}

// drawLuck often keeps all or nothing, which coin tosses over many changes
// would never do.
func drawLuck(rng *rand.Rand) luck {
	chances := [...]float64{0, 0, 0.2, 0.5, 0.5, 0.9, 1}
	return luck{rng, chances[rng.IntN(len(chances))]}
}

func (l luck) keeps() bool {
	return l.keepChance == 1 || l.rng.Float64() < l.keepChance
}

// sectors returns the fate of one write's sectors: all alike, or torn.
func (l luck) sectors(count int64) func(sector int64) bool {
	if l.keepChance > 0 && l.keepChance < 1 {
		switch l.rng.IntN(6) {
		case 0:
			return func(int64) bool { return l.keeps() }
		case 1:
			kept := l.rng.Int64N(count)
			return func(sector int64) bool { return sector < kept }
		}
	}
	kept := l.keeps()
	return func(int64) bool { return kept }
}
