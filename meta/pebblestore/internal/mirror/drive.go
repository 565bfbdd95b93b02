package mirror

import (
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	reserveName = "reserve"
	// reserveStepBytes is how much ballast goes at a time. The rest stays out
	// of the reach of whatever filled the drive.
	reserveStepBytes = 256 << 10
	// stampReserveBytes is the ballast of a drive without a mirror, which must
	// take a stamp even when it is full.
	stampReserveBytes = 32 << 10
)

var errHung = errors.New("the drive did not answer in time")

// Drive is a drive's folder, of which this package owns the sub-folder meta.
type Drive struct {
	ID  uuid.UUID
	Dir string
	// Draining drives keep their mirror until another has taken its place.
	Draining bool
}

type drive struct {
	ID uuid.UUID
	// Dir is for the log alone. Files are reached through disk, by names that are
	// relative to the drive's folder.
	Dir  *label
	disk disk.FS
	dir  string

	// overdue counts calls that timed out and have not returned. Nothing new
	// starts meanwhile, or a late write could undo a later one.
	overdue atomic.Int32
	// low is set while ballast is missing, and cramped while a compaction might not fit.
	low, cramped atomic.Bool
	// ballastBytes is how much of the ballast is there.
	ballastBytes atomic.Int64
	reserveMu    sync.Mutex
	// reserveBytes is the size of the whole ballast. reserveMu guards it.
	reserveBytes int64

	// Guarded by FS.mu.
	listed   bool
	draining bool
	failedAt time.Time
	retryAt  time.Time
}

// label is the path at which a drive was last listed.
type label struct{ atomic.Pointer[string] }

func (l *label) LogValue() slog.Value { return slog.StringValue(*l.Load()) }

func (f *FS) newDrive(listed Drive) *drive {
	d := &drive{ID: listed.ID, Dir: &label{}, disk: disk.Sub(f.cfg.Disk, listed.Dir), dir: "meta"}
	d.Dir.Store(&listed.Dir)
	if f.cfg.FilesOf != nil {
		d.disk = f.cfg.FilesOf(listed.ID)
	}
	if f.cfg.ReadOnly {
		d.disk = readOnlyDisk{d.disk}
	}
	return d
}

// isListedAs reports whether d reaches the listed drive. With FilesOf it does so at any path.
func (f *FS) isListedAs(d *drive, listed Drive) bool {
	return d.ID == listed.ID && (f.cfg.FilesOf != nil || *d.Dir.Load() == listed.Dir)
}

type none struct{}

// target is a drive, or a mirror on one.
type target interface{ host() *drive }

func (d *drive) host() *drive { return d }

// onEach calls fn for all targets at once, and waits no longer than the
// timeout. fn may outlive the call, and is repeated while ballast makes room.
func onEach[T target, R any](f *FS, targets []T, fn func(T) (R, error)) ([]R, []error) {
	type call struct {
		settled atomic.Bool
		value   R
		err     error
	}
	calls := make([]call, len(targets))
	done := make(chan none)
	var running atomic.Int32
	running.Store(int32(len(targets)))
	for i, t := range targets {
		go func() {
			c, d := &calls[i], t.host()
			c.err = errHung
			for again := d.overdue.Load() <= 0; again; again = noSpace(c.err) && d.releaseReserve() {
				c.value, c.err = fn(t)
			}
			if c.settled.Swap(true) {
				d.overdue.Add(-1)
			}
			if running.Add(-1) == 0 {
				close(done)
			}
		}()
	}
	if len(targets) > 0 {
		timer := time.NewTimer(f.cfg.Timeout)
		defer timer.Stop()
		select {
		case <-done:
		case <-timer.C:
		}
	}
	values, errs := make([]R, len(targets)), make([]error, len(targets))
	for i, t := range targets {
		if c := &calls[i]; c.settled.Swap(true) {
			values[i], errs[i] = c.value, c.err
		} else {
			t.host().overdue.Add(1)
			f.timeouts.Add(1)
			errs[i] = errHung
		}
	}
	return values, errs
}

// ask is onEach for one target.
func ask[T target, R any](f *FS, t T, fn func(T) (R, error)) (R, error) {
	values, errs := onEach(f, []T{t}, fn)
	return values[0], errs[0]
}

// tell is ask without a result.
func tell[T target](f *FS, t T, fn func(T) error) error {
	_, err := ask(f, t, func(t T) (none, error) { return none{}, fn(t) })
	return err
}

func (d *drive) makeFolder(dir string) error {
	if err := ignore(d.disk.Mkdir(dir), fs.ErrExist); err != nil {
		return err
	}
	return d.disk.SyncDir(filepath.Dir(dir))
}

// withReserve calls fn with the ballast file and its size.
func (d *drive) withReserve(open func(disk.FS, string) (disk.File, error), fn func(disk.File, int64) error) error {
	d.reserveMu.Lock()
	defer d.reserveMu.Unlock()
	file, err := open(d.disk, filepath.Join(d.dir, reserveName))
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return fn(file, info.SizeBytes)
}

// releaseReserve gives up some ballast, and reports whether there was any.
func (d *drive) releaseReserve() bool {
	d.low.Store(true)
	return nil == d.withReserve(openExisting, func(file disk.File, size int64) error {
		if size == 0 {
			return syscall.ENOSPC
		}
		size = max(size-reserveStepBytes, 0)
		d.ballastBytes.Store(size)
		return errors.Join(file.Truncate(size), file.Sync())
	})
}

// fillReserve restores the ballast if that leaves some room to work in.
func (d *drive) fillReserve(limitBytes int64) error {
	volume, err := d.disk.Volume(d.dir)
	if err != nil {
		return err
	}
	return ignore(d.withReserve(openOrCreate, func(file disk.File, size int64) error {
		d.reserveBytes = max(d.reserveBytes, size, min(limitBytes, volume.TotalBytes/16))
		want, err := d.reserveBytes, error(syscall.ENOSPC)
		if size >= want && !d.low.Load() || volume.FreeBytes >= want-size+want/4 {
			err = file.Allocate(max(want, 1))
		}
		if err == nil {
			size = want
		}
		d.ballastBytes.Store(size)
		d.low.Store(noSpace(err))
		return err
	}), syscall.ENOSPC)
}

// trimReserve leaves the ballast that stamps need.
func (d *drive) trimReserve() error {
	return ignore(d.withReserve(openOrCreate, func(file disk.File, size int64) error {
		// Or the drive would seem to have room for a mirror, and be low once it has one.
		d.reserveBytes = 0
		d.ballastBytes.Store(0)
		if size > stampReserveBytes {
			return file.Truncate(stampReserveBytes)
		}
		return file.Allocate(stampReserveBytes)
	}), syscall.ENOSPC)
}

func noSpace(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func ignore(err, harmless error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}

func openExisting(d disk.FS, name string) (disk.File, error) { return d.Open(name, 0) }

func openOrCreate(d disk.FS, name string) (disk.File, error) {
	file, err := d.Open(name, 0)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = d.Open(name, disk.Create)
	}
	if errors.Is(err, fs.ErrExist) {
		return d.Open(name, 0)
	}
	return file, err
}

func readAll(file disk.File, limitBytes int64) ([]byte, error) {
	info, err := file.Stat()
	if err != nil || info.SizeBytes == 0 {
		return nil, err
	}
	p := make([]byte, min(info.SizeBytes, limitBytes))
	n, err := file.ReadAt(p, 0)
	return p[:n], ignore(err, io.EOF)
}

func writeAndSync(file disk.File, p []byte, off int64) error {
	if len(p) > 0 {
		if _, err := file.WriteAt(p, off); err != nil {
			return err
		}
	}
	return file.Sync()
}
