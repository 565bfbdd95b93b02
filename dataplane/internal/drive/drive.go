// Package drive keeps bytes on one drive, and knows which drives make up a
// node. It knows no objects.
//
// A drive is a folder:
//
//	identity           which deployment and drive this is; see identity.go
//	segments/HEX.s     erasure-coded shards
//	segments/HEX.p     packed copies of small objects
//
// A segment is a preallocated file of bare shard bytes, named by a
// 64-bit number. It is filled from front to back by one run of the server, and
// no range of it is ever written twice. So a stale location can only lead to
// the right bytes or to a failed checksum, and a write that hangs can do no
// harm when it finally lands.
//
// In a cluster, a drive of another node is a Drive too. The writing node names,
// fills and holds its own segments there, and the owner only does the file I/O.
package drive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/disk"
)

var (
	// ErrOffline reports that the drive is out of service.
	ErrOffline = errors.New("drive is out of service")
	// ErrFull reports that the drive has no room for more data.
	ErrFull = errors.New("drive is full")
)

// DefaultTimeout is long enough for a hard disk to retry a sector.
const DefaultTimeout = 15 * time.Second

// Config is what all the drives of a node share.
type Config struct {
	FS      disk.FS
	Profile hwprofiles.Profile
	// Random must be safe for concurrent use.
	Random io.Reader
	// Timeout is how long one call may take before the drive counts as hung.
	// The default is DefaultTimeout.
	Timeout time.Duration
	// ReadOnly opens whatever drives are there, however few, and changes nothing.
	ReadOnly bool
	// GiveUpMissing excuses the members that are in none of the folders, for good
	// or until they return.
	GiveUpMissing bool
	Logger        *slog.Logger

	maxOpenSegments int
}

// Drive is one member of a node. It keeps its identity, and the holds on its
// segments, while it goes out of service and comes back.
type Drive struct {
	id  uuid.UUID
	cfg *Config
	set *Set
	// remote is set for a drive of another node.
	remote atomic.Pointer[Remote]

	service atomic.Pointer[service]
	// lastDir is where a local drive was last in service.
	lastDir atomic.Pointer[string]
	// readOnly is set while the drive is out of service, but can still be read.
	readOnly atomic.Pointer[readOnly]
	// slowUntil is when, in Unix nanoseconds, reads may try the drive again.
	slowUntil atomic.Int64
	// settledBytes is what TakeUnused returns.
	settledBytes atomic.Int64
	draining     atomic.Bool
	outages      atomic.Uint32

	mu    sync.Mutex
	holds map[SegmentID]int
	fault error
	// since is when the drive last left service.
	since time.Time
}

// service is one unbroken period in which a drive works. Nothing of it is used
// again after a fault: a failed sync leaves files in an unknown state.
type service struct {
	drive *Drive
	dir   string
	// files is the locked folder. All I/O goes through it, and none through dir,
	// which may come to lead to another drive.
	files  disk.Folder
	direct bool
	site   site
	// ctx ends with the period, which other nodes know by a random number.
	ctx    context.Context
	cancel context.CancelFunc
	period uint64
	// owner is set if the files are on another node. Then there is no folder.
	owner *owner

	space  space
	queue  queue
	reader reader
	guests guests
}

func newDrive(id uuid.UUID, set *Set) *Drive {
	return &Drive{id: id, cfg: &set.cfg, set: set, holds: map[SegmentID]int{}, since: time.Now(), fault: errors.New("not found among the folders")}
}

// ID returns the drive's UUID.
func (d *Drive) ID() uuid.UUID { return d.id }

// Online reports whether the drive is in service.
func (d *Drive) Online() bool { return d.service.Load() != nil }

// Outages counts the times that the drive has left service.
func (d *Drive) Outages() uint32 { return d.outages.Load() }

// AwayFor returns how long the drive has been out of service.
func (d *Drive) AwayFor() time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.Online() {
		return 0
	}
	return time.Since(d.since)
}

// Draining reports whether the drive's data is to be moved elsewhere.
func (d *Drive) Draining() bool { return d.draining.Load() }

func (d *Drive) setDraining(draining bool) {
	d.draining.Store(draining)
	if s := d.service.Load(); s != nil && draining {
		s.space.sealAll(false)
	}
}

// StopReserving makes Reserve fail until the drive next comes into service. Shards
// that have their place are still written.
func (d *Drive) StopReserving() {
	if s := d.service.Load(); s != nil {
		s.space.sealAll(true)
	}
}

// Busy reports whether any write to the drive may yet be recorded.
func (d *Drive) Busy() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.holds) > 0
}

// Dir returns the drive's folder, or "" while it is out of service.
func (d *Drive) Dir() string {
	if s := d.service.Load(); s != nil {
		if r := d.remote.Load(); r != nil {
			return r.Dir
		}
		return s.dir
	}
	return ""
}

// Direct reports whether the drive is written with direct I/O.
func (d *Drive) Direct() bool {
	s := d.service.Load()
	return s != nil && s.direct
}

// Device returns a number that is equal for drives on the same device.
func (d *Drive) Device() uint64 {
	if s := d.service.Load(); s != nil {
		return s.site.device
	}
	return 0
}

// start puts the drive into service in a folder that is locked and carries its
// identity. On success the drive owns the lock.
func (d *Drive) start(dir string, files disk.Folder) error {
	s := d.newService(dir)
	s.files = files
	if !d.cfg.ReadOnly {
		if err := disk.MkdirAll(files, segmentsName); err != nil {
			return err
		}
	}
	volume, err := files.Volume(".")
	if err != nil {
		return err
	}
	if s.direct, err = takesDirectIO(d.cfg, files); err != nil {
		return err
	}
	s.site = siteOf(d.cfg.FS, dir, volume)
	s.space.measured(volume)
	return d.enter(s)
}

func (d *Drive) newService(dir string) *service {
	s := &service{drive: d, dir: dir, period: rand.Uint64() | 1}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.queue.service, s.reader.service = s, s
	return s
}

func (d *Drive) enter(s *service) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.service.CompareAndSwap(nil, s) {
		return errors.New("it is a copy of a drive that is in service")
	}
	if s.owner == nil {
		d.lastDir.Store(&s.dir)
	}
	d.readOnly.Store(nil)
	d.fault = nil
	return nil
}

// takesDirectIO finds out whether the folder's file system and device accept
// direct I/O at the profile's alignment. It only reads, so it works on a full
// drive.
func takesDirectIO(cfg *Config, files disk.FS) (bool, error) {
	f, err := files.Open(identityName, disk.ReadOnly|disk.Direct)
	if errors.Is(err, disk.ErrNoDirectIO) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	_, err = f.ReadAt(disk.AlignedBytes(cfg.Profile.AlignBytes), 0)
	return err == nil || errors.Is(err, io.EOF), f.Close()
}

// Fail takes the drive out of service. Writes that wait on it end at once.
func (d *Drive) Fail(cause error) {
	if s := d.service.Load(); s != nil {
		s.fail(cause)
	}
}

func (s *service) fail(cause error) {
	if disk.OutOfDescriptors(cause) || !s.end(cause) {
		return
	}
	s.drive.cfg.Logger.Error("drive is out of service", "drive", s.dir, "id", s.drive.id, "cause", cause)
	go s.closeFiles() // Closing can hang on a drive that hangs.
	s.drive.set.announce()
}

// watch fails the drive unless the timer is stopped in time.
func (s *service) watch() *time.Timer {
	timeout := s.drive.cfg.Timeout
	return time.AfterFunc(timeout, func() { s.fail(errNoAnswer(timeout)) })
}

func errNoAnswer(timeout time.Duration) error { return fmt.Errorf("no answer for %v", timeout) }

// do runs I/O for a caller that must not hang with the drive.
func (d *Drive) do(work func(*service) error) error {
	s := d.service.Load()
	if s == nil {
		return ErrOffline
	}
	done := make(chan error, 1)
	go func() {
		defer s.watch().Stop()
		done <- work(s)
	}()
	select {
	case err := <-done:
		return err
	case <-s.ctx.Done():
		return ErrOffline
	}
}

// end stops the service, and reports whether it was still running.
func (s *service) end(cause error) bool {
	d := s.drive
	d.mu.Lock()
	running := d.service.Load() == s
	if running && s.owner == nil && errors.Is(cause, syscall.EROFS) {
		d.keepReading(s.dir)
	}
	if running {
		d.outages.Add(1) // First, so that whoever sees the drive away sees it counted.
		d.service.Store(nil)
		d.fault, d.since = cause, time.Now()
	}
	d.mu.Unlock()
	if running {
		s.queue.abort(fmt.Errorf("%w: %s: %w", ErrOffline, s.dir, cause))
	}
	s.cancel() // Also if a rival is about to: the caller's fault must show at once.
	return running
}

// closeFiles ignores errors: what had to be durable was synced before.
func (s *service) closeFiles() {
	s.space.sealAll(true)
	s.reader.closeAll()
	s.guests.closeAll()
	if s.files != nil {
		_ = s.files.Close()
	}
}

func (d *Drive) close() {
	if s := d.service.Load(); s != nil {
		s.trim()
		s.close()
	}
}

func (s *service) close() {
	if s.end(errors.New("closed")) {
		s.closeFiles()
	}
}

func (d *Drive) hold(id SegmentID, delta int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.holds[id] += delta; d.holds[id] == 0 {
		delete(d.holds, id)
	}
}
