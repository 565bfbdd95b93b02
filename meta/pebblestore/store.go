// Package pebblestore is the meta.Store of a single node: pebble, on a file
// system that mirrors it over m+1 drives (internal/mirror, which states the
// formats on disk).
//
// One goroutine commits. It takes all waiting batches, checks their conditions
// in order, syncs them as one pebble batch, and only then publishes the
// snapshot that reads use, because pebble shows writes before it syncs them.
//
// # Keys
//
// The database is at pebble's FormatTableFormatV6, with the default comparer.
//
//	'k' + key   the value, as given
//	'c' + key   counters: four little-endian int64; absent if all are zero
package pebblestore

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/pebblestore/internal/mirror"
)

var (
	// ErrNoStore reports that none of the drives holds current metadata.
	ErrNoStore = mirror.ErrNoStore
	// ErrNewerFormat reports metadata that a later version wrote.
	ErrNewerFormat = mirror.ErrNewerFormat
	// ErrDamaged reports metadata that fails its checksum on every mirror.
	ErrDamaged = mirror.ErrDamaged

	errClosed   = fmt.Errorf("%w: it is closed", meta.ErrUnavailable)
	errReadOnly = fmt.Errorf("%w: it is open for reading only", meta.ErrUnavailable)
)

// Drive is a locked drive folder, in which the store owns the sub-folder meta.
type Drive struct {
	ID  uuid.UUID
	Dir string
	// Draining asks for the drive's mirror to be moved. The drive keeps it, and
	// stays in Mirrors, until a replacement is complete and stamped.
	Draining bool
}

// Config configures Open.
type Config struct {
	FS disk.FS
	// FilesOf, if set, gives the files in a drive's folder, by relative names. The
	// store then does not go by the drive's path, which may come to lead elsewhere.
	FilesOf func(uuid.UUID) disk.FS
	// Drives are those present. At most Parity of the deployment's may be
	// missing, or a stale mirror could pass for the current one.
	Drives []Drive
	// Parity is the number of drives that may be lost.
	Parity int
	// Mirrors is the number of copies to keep, if that is more than Parity+1.
	Mirrors int
	// Create allows an empty store to be started. An existing one is kept.
	Create bool
	// ReadOnly writes nothing at all: no stamp, no repair and no commit. Any
	// number of drives may then be missing, at the risk of a stale view.
	ReadOnly bool
	// Restoring opens a store even if a restore into it is unfinished.
	Restoring bool
	// Superseded, if set, names a folder within each drive. Mirrors that are no longer
	// current are moved there, unless the drive is full, and the caller deletes them.
	Superseded string
	// CacheBytes covers the block cache and memtables. The default is 32 MiB.
	CacheBytes int64
	// CommitWindow is how long a commit may wait for concurrent writers.
	CommitWindow time.Duration
	// DriveTimeout is how long a drive may take over one call before it counts
	// as failed. The default is 10 s.
	DriveTimeout time.Duration
	// RetryInterval is how often the store looks for space that has returned and
	// mirrors that have vanished. The default is 1 s.
	RetryInterval time.Duration
	// Logger may be nil.
	Logger *slog.Logger
	// OnDriveError, if set, hears of drives that fail or hang. It runs on a
	// goroutine of its own, possibly before Open returns, and may call the store.
	OnDriveError func(uuid.UUID, error)
}

// Store implements meta.Store. An empty upper bound means no bound.
type Store struct {
	cfg    Config
	mirror *mirror.FS
	// view is what reads see; nil once closed.
	view atomic.Pointer[view]
	// db belongs to the committer.
	db       *database
	readOnly atomic.Bool
	queue    queue
	// littered carries ranges that are full of tombstones.
	littered chan litter
	// deletes counts the writes of transactions that free space, since room was last made.
	deletes atomic.Int64
	stop    chan struct{}
	workers sync.WaitGroup
}

var _ meta.Store = (*Store)(nil)

// Open opens the store. With too few drives to write safely, it serves reads
// alone until SetDrives brings more.
func Open(cfg Config) (*Store, error) {
	if cfg.FS == nil || cfg.Parity < 0 || cfg.CacheBytes < 0 || len(cfg.Drives) == 0 {
		return nil, errors.New("pebblestore: a file system and a drive are required, and no size may be negative")
	}
	if cfg.Create && cfg.ReadOnly {
		return nil, errors.New("pebblestore: a store cannot be created without writing")
	}
	if cfg.Create && len(cfg.Drives) <= cfg.Parity {
		return nil, fmt.Errorf("pebblestore: %d drives cannot hold %d mirrors", len(cfg.Drives), cfg.Parity+1)
	}
	s := &Store{cfg: cfg.withDefaults(), littered: make(chan litter), stop: make(chan struct{})}
	s.queue.arrived = make(chan struct{}, 1)
	err := s.open(cfg.ReadOnly)
	if errors.Is(err, errReadOnly) && !cfg.Create {
		err = s.open(true)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the metadata: %w", err)
	}
	s.mirror.SetPatient(true)
	s.publish()
	s.workers.Go(s.runCommitter)
	s.workers.Go(s.runSweeper)
	// A damaged block must not keep the rest of the store from opening.
	if err := meta.CheckRestored(s); !cfg.Restoring && errors.Is(err, meta.ErrUnfinishedRestore) {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (c Config) withDefaults() Config {
	c.CacheBytes = cmp.Or(c.CacheBytes, 32<<20)
	c.DriveTimeout = cmp.Or(c.DriveTimeout, 10*time.Second)
	c.RetryInterval = cmp.Or(c.RetryInterval, time.Second)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.OnDriveError == nil {
		c.OnDriveError = func(uuid.UUID, error) {}
	}
	return c
}

// open fails with errReadOnly if the drives give out while pebble recovers.
func (s *Store) open(readOnly bool) (err error) {
	s.mirror, err = mirror.Open(mirror.Config{
		Disk: s.cfg.FS, FilesOf: s.cfg.FilesOf, Drives: mirrorDrives(s.cfg.Drives), Parity: s.cfg.Parity, Mirrors: s.cfg.Mirrors, Create: s.cfg.Create, ReadOnly: s.cfg.ReadOnly,
		Superseded:   s.cfg.Superseded,
		ReserveBytes: max(8*s.cfg.memtableBytes(), 4<<20),
		Timeout:      s.cfg.DriveTimeout, RetryInterval: s.cfg.RetryInterval,
		Logger: s.cfg.Logger, OnDriveError: s.cfg.OnDriveError, OnStall: s.queue.fail,
	})
	if err != nil {
		return err
	}
	if len(s.mirror.Mirrors()) == 0 && s.cfg.Create {
		s.mirror.Close()
		return errors.New("no drive can take a mirror")
	}
	s.readOnly.Store(readOnly || !s.cfg.Create && s.mirror.Stalled() != nil)
	s.db, err = s.openDatabase(s.readOnly.Load())
	if cause := s.mirror.Abandoned(); cause != nil {
		if err == nil {
			s.db.release()
		}
		err = fmt.Errorf("%w: %w", errReadOnly, cause)
	}
	if err != nil {
		s.mirror.Close()
	}
	return err
}

func mirrorDrives(drives []Drive) []mirror.Drive {
	converted := make([]mirror.Drive, len(drives))
	for i, d := range drives {
		converted[i] = mirror.Drive(d)
	}
	return converted
}

// Mirrors returns the drives that hold a working mirror.
func (s *Store) Mirrors() []uuid.UUID { return s.mirror.Mirrors() }

// SetDrives names the drives in service. Mirrors on others are dropped at once,
// unless no other is left to copy from, and are replaced in the background.
// Listed drives that had failed get another chance.
func (s *Store) SetDrives(drives []Drive) { s.mirror.SetDrives(mirrorDrives(drives)) }

// SetProtection changes the Config's Parity and Mirrors. Mirrors are filled or
// dropped in the background.
func (s *Store) SetProtection(parity, mirrors int) { s.mirror.SetProtection(parity, mirrors) }

// Scrub verifies every mirror and mends it from the others. It calls pace, which
// may sleep, before each MiB or log. It returns what it could not mend.
// With ReadOnly, a mirror that needs mending is left out of Mirrors instead.
func (s *Store) Scrub(pace func()) error {
	if pace == nil {
		pace = func() {}
	}
	return s.mirror.Scrub(pace, s.usesTable)
}

// Close finishes the commits that are waiting, and waits up to DriveTimeout for
// iterators to be closed. Later calls to the store fail with ErrUnavailable.
func (s *Store) Close() error {
	if !s.queue.close() {
		return nil
	}
	s.mirror.SetPatient(false)
	close(s.stop)
	s.workers.Wait()
	defer s.mirror.Close()
	s.view.Swap(nil).release()
	s.db.release()
	select {
	case <-s.db.closed:
		return s.db.closeErr
	case <-time.After(s.cfg.DriveTimeout):
		return errors.New("pebblestore: closed with an iterator still open")
	}
}
