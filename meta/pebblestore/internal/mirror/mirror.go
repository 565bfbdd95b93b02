package mirror

import (
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk"
)

var (
	// ErrNoStore reports that no drive present holds a current mirror.
	ErrNoStore = errors.New("no current metadata mirror is on the drives present")
	// ErrNewerFormat reports a store that a later version wrote.
	ErrNewerFormat = errors.New("the metadata is in a newer format")
	// ErrDamaged reports bytes that fail their checksum on every mirror.
	ErrDamaged = errors.New("metadata is damaged on every mirror")
	// ErrNoSpace reports a stall on a full drive whose reserve is spent.
	ErrNoSpace = errors.New("a metadata mirror's drive is full")

	errTooFew = errors.New("too few drives are left to mirror the metadata")
)

// Config configures Open. All fields but FilesOf are required.
type Config struct {
	Disk disk.FS
	// FilesOf, if set, gives a drive's folder, in place of its path on Disk.
	FilesOf func(uuid.UUID) disk.FS
	Drives  []Drive
	// Parity is how many drives may be missing, and Mirrors how many hold a mirror:
	// Parity+1 if that is more. SetProtection changes both.
	Parity, Mirrors int
	// Create allows a start on drives that were never stamped.
	Create bool
	// ReadOnly leaves the drives exactly as they are.
	ReadOnly bool
	// Superseded is the folder in each drive that takes stale mirrors. If it is empty, they are deleted.
	Superseded string
	// ReserveBytes is the ballast per mirror, up to a 16th of its drive.
	ReserveBytes int64
	// Timeout bounds the wait for a drive, and a write's wait for a new mirror.
	Timeout time.Duration
	// RetryInterval is the time between attempts to get out of trouble.
	RetryInterval time.Duration
	Logger        *slog.Logger
	// OnDriveError is called on a goroutine of its own.
	OnDriveError func(uuid.UUID, error)
	// OnStall is called, with no lock held, after Stalled begins to fail.
	OnStall func(error)
}

// FS is a mirrored vfs.FS.
type FS struct {
	cfg Config

	// gate is shared by changes to files, and held alone to see them at rest.
	gate sync.RWMutex
	// timeouts counts calls that were left running, with their buffers.
	timeouts atomic.Uint64
	// record is the last one stamped, and filling is a mirror that is not yet a
	// member. Both belong to the goroutine that repairs.
	record  record
	filling *member

	// unmeasuredBytes have been written since the drives' room was measured, and
	// starvedAt is when a compaction last had none.
	unmeasuredBytes atomic.Int64
	starvedAt       atomic.Pointer[time.Time]

	protection atomic.Pointer[protection]

	wake       chan none
	stop, done chan none

	mu      sync.Mutex
	drives  []*drive
	members []*member // replaced, never modified
	nodes   map[string]*node
	// generation is that of the newest file.
	generation uint64
	// changes counts changes of drives and members; stamped is the count that
	// the epoch record reflects.
	changes, stamped uint64
	// short is set when waiting for a stamp has proved futile.
	short bool
	// stuck counts the changes that wait to be tried again, and why.
	stuck      int
	stuckCause error
	patient    bool
	// abandoned is why the drives are no longer written to.
	abandoned error
	// changed is closed and replaced when a waiting change should look again.
	changed chan none
	// kept lists tables whose removal is put off. It is nil unless KeepTables.
	kept []string
}

// Mirrors returns the drives that hold a working mirror.
func (f *FS) Mirrors() []uuid.UUID {
	f.mu.Lock()
	defer f.mu.Unlock()
	var ids []uuid.UUID
	for _, m := range f.members {
		if m.working() && !m.flawed.Load() {
			ids = append(ids, m.drive.ID)
		}
	}
	return ids
}

// SetDrives names the drives in service, and gives those that failed another
// chance. New mirrors are filled in the background.
func (f *FS) SetDrives(drives []Drive) {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.usableDrives()
	for _, d := range drives {
		if !slices.ContainsFunc(f.drives, func(known *drive) bool { return f.isListedAs(known, d) }) {
			f.drives = append(f.drives, f.newDrive(d))
		}
	}
	for _, d := range f.drives {
		i := slices.IndexFunc(drives, func(listed Drive) bool { return f.isListedAs(d, listed) })
		if i >= 0 {
			d.Dir.Store(&drives[i].Dir)
		}
		d.listed, d.draining, d.retryAt = i >= 0, i >= 0 && drives[i].Draining, time.Time{}
	}
	if !slices.Equal(before, f.usableDrives()) || !f.writable() || f.listedMembers() < len(f.members) {
		f.changes++
	}
	f.dropUnlisted()
	f.requestRepair()
	f.broadcast()
}

// protection is the Config's Parity and Mirrors as they are now.
type protection struct{ parity, mirrors int }

func (f *FS) parity() int        { return f.protection.Load().parity }
func (f *FS) wantedMirrors() int { return f.protection.Load().mirrors }

// SetProtection has mirrors filled or dropped in the background.
func (f *FS) SetProtection(parity, mirrors int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := protection{parity, max(mirrors, parity+1)}
	if last := f.protection.Swap(&next); last != nil && *last != next {
		f.changes++
		f.requestRepair()
		f.broadcast()
	}
}

// Writable reports whether enough mirrors are stamped to take writes.
func (f *FS) Writable() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.writable()
}

// Stalled returns why writes cannot complete for now, or nil.
func (f *FS) Stalled() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.abandoned != nil:
		return f.abandoned
	case f.cfg.ReadOnly:
		return errReadOnly
	case f.short:
		return errTooFew
	case f.stuck > 0:
		return f.stuckCause
	}
	return nil
}

// Low reports whether a mirror is living off its reserve of space, or is about to
// lack the room for a compaction.
func (f *FS) Low() bool {
	return slices.ContainsFunc(f.current(), func(m *member) bool { return m.drive.short() })
}

// SetPatient says whether a stalled write waits. If not, as at first, it and
// all later writes are thrown away, which leaves the drives as a crash would.
func (f *FS) SetPatient(patient bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.patient = patient
	f.broadcast()
}

// Abandoned returns why writes are being thrown away, or nil if none has been.
func (f *FS) Abandoned() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.abandoned
}

// Close stops all use of the drives. It must be called once.
func (f *FS) Close() {
	f.mu.Lock()
	f.abandoned = fs.ErrClosed
	f.broadcast()
	f.mu.Unlock()
	close(f.stop)
	<-f.done
	f.gate.Lock()
	defer f.gate.Unlock()
	f.closeMembers()
}

func (f *FS) closeMembers() {
	onEach(f, f.current(), func(m *member) (none, error) { m.close(); return none{}, nil })
}

func (f *FS) current() []*member {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.members
}
