// Package simdisk is a disk.FS in memory that fails, rots and forgets unsynced
// writes, for tests. Every choice comes from a seed: the same calls on a
// volume, in the same order, have the same outcome.
//
// Each top-level folder, such as /d0, is a Volume with its own capacity and
// faults. Making or removing one is like mounting it, and needs no sync.
//
// A power cut keeps what was synced, and of the rest:
//   - keeps, drops or tears each write, in sectors of 512 bytes;
//   - keeps or drops each change of size, truncation and punch;
//   - keeps or drops each create, mkdir, rename and remove. Changes to
//     different names are independent, changes to one name keep their order,
//     and a rename is atomic. Syncing a file does not sync its name.
package simdisk

import (
	"errors"
	"strings"
	"sync"
)

// ErrCut is the error of every call on an FS, or on one of its files, after a
// power cut or a kill.
var ErrCut = errors.New("simulated power cut or kill")

// machine is what outlives a reboot. One lock guards it and all beneath it.
type machine struct {
	mu       sync.Mutex
	wake     sync.Cond // Tells hung calls to look again.
	seed     uint64
	volumes  map[string]*Volume
	counters map[string]*Counters
	running  *FS
}

// FS is the disk as one process sees it, until it is killed or the power goes.
// It implements disk.FS and is safe for concurrent use.
type FS struct {
	m          *machine
	cut        bool
	callsToCut int
}

// New returns a disk with no volumes. Mkdir or Drive adds them.
func New(seed uint64) *FS {
	m := &machine{seed: seed, volumes: map[string]*Volume{}, counters: map[string]*Counters{}}
	m.wake.L = &m.mu
	m.running = &FS{m: m}
	return m.running
}

// PowerCut returns what a reboot finds. Every earlier FS of this disk, and its
// files, fail with ErrCut from now on, and their locks are gone. Volumes keep
// their faults.
func (s *FS) PowerCut() *FS { return s.m.restart((*Volume).losePower) }

// Kill is like PowerCut, but only the process dies: the new FS sees every
// unsynced change, and a later power cut may still lose it.
func (s *FS) Kill() *FS { return s.m.restart((*Volume).dropHandles) }

func (m *machine) restart(each func(*Volume)) *FS {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.running.stop()
	for _, v := range m.volumes {
		each(v)
	}
	m.running = &FS{m: m}
	return m.running
}

func (s *FS) stop() {
	s.cut = true
	s.m.wake.Broadcast()
}

// CutAt stops the FS in its nth mutating call from now, counted from 1; zero
// disarms it. Mutating calls are those that write, resize, punch, sync, or
// change a name. The nth makes its change, unless it is a sync, and then fails
// with ErrCut like every call after it. Go on with PowerCut or Kill.
func (s *FS) CutAt(n int) {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	s.callsToCut = n
}

// IsCut reports whether calls fail with ErrCut.
func (s *FS) IsCut() bool {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	return s.cut
}

// countDown counts a mutating call, and stops the FS if its turn has come.
func (s *FS) countDown(path string) {
	s.m.count(path).Mutations++
	if s.callsToCut > 0 {
		if s.callsToCut--; s.callsToCut == 0 {
			s.stop()
		}
	}
}

// Counters tells how a part of the disk has been used, across reboots.
type Counters struct {
	// Syncs and DirSyncs count the syncs of files and folders that reported success.
	Syncs, DirSyncs int64
	// Writes counts successful calls of WriteAt and WriteVAt, and DirectWrites
	// those among them on Direct files.
	Writes, DirectWrites int64
	WrittenBytes         int64
	Reads, ReadBytes     int64
	// Mutations counts the calls that CutAt counts.
	Mutations int64
}

// Counters sums over the paths that start with prefix. A file counts under the
// name it was opened by.
func (s *FS) Counters(prefix string) Counters {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	var sum Counters
	for path, c := range s.m.counters {
		if strings.HasPrefix(path, prefix) {
			sum.Syncs += c.Syncs
			sum.DirSyncs += c.DirSyncs
			sum.Writes += c.Writes
			sum.DirectWrites += c.DirectWrites
			sum.WrittenBytes += c.WrittenBytes
			sum.Reads += c.Reads
			sum.ReadBytes += c.ReadBytes
			sum.Mutations += c.Mutations
		}
	}
	return sum
}

func (m *machine) count(path string) *Counters {
	if m.counters[path] == nil {
		m.counters[path] = &Counters{}
	}
	return m.counters[path]
}
