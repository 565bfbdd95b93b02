package pebblestore

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/penstock/penstock/meta/pebblestore/internal/mirror"
)

// stopWritesSublevels is the depth of the top level at which pebble takes no more writes.
const stopWritesSublevels = 32

// refs counts the users of something that its last user closes.
type refs struct{ atomic.Int64 }

// acquire fails once the count has reached zero.
func (r *refs) acquire() bool {
	for n := r.Load(); n > 0; n = r.Load() {
		if r.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// database is a pebble.DB that stays open while views of it are in use.
type database struct {
	*pebble.DB
	refs     refs
	closed   chan struct{}
	closeErr error
}

func (d *database) release() {
	if d.refs.Add(-1) == 0 {
		go func() {
			d.closeErr = d.Close()
			close(d.closed)
		}()
	}
}

// memtableBytes is small because pebble charges several memtables to the cache.
func (c Config) memtableBytes() int64 {
	return min(max(c.CacheBytes/8, 64<<10), max(8<<20, min(c.CacheBytes/128, 64<<20)))
}

func (s *Store) openDatabase(readOnly bool) (*database, error) {
	memtable, log := s.cfg.memtableBytes(), &logger{to: s.cfg.Logger}
	options := &pebble.Options{
		FS:                          s.mirror,
		FormatMajorVersion:          pebble.FormatTableFormatV6,
		ReadOnly:                    readOnly,
		ErrorIfNotExists:            !s.cfg.Create,
		CacheSize:                   s.cfg.CacheBytes,
		MemTableSize:                uint64(memtable),
		MemTableStopWritesThreshold: 3,
		L0CompactionThreshold:       4,
		L0StopWritesThreshold:       stopWritesSublevels,
		LBaseMaxBytes:               16 * memtable,
		MaxManifestFileSize:         memtable,
		MaxOpenFiles:                1000,
		Logger:                      log,
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) { log.Errorf("%v", err) },
			// By default this is fatal. The read that met it fails instead.
			DataCorruption: func(info pebble.DataCorruptionInfo) { log.Errorf("%s", info) },
		},
	}
	for i := range options.Levels {
		options.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
		options.Levels[i].Compression = func() *sstable.CompressionProfile { return sstable.SnappyCompression }
		// A table's filter is read whole, so small tables keep cache misses cheap.
		options.TargetFileSizes[i] = min(memtable<<i, 8<<20)
	}
	db, err := pebble.Open(mirror.Folder, options)
	if errors.Is(err, pebble.ErrDBDoesNotExist) {
		return nil, ErrNoStore
	}
	if err != nil {
		return nil, err
	}
	d := &database{DB: db, closed: make(chan struct{})}
	d.refs.Store(1)
	return d, nil
}

// becomeWritable replaces a database that was opened for reading, once the
// mirrors can take writes. Iterators on the old one carry on.
func (s *Store) becomeWritable() {
	if !s.mirror.Writable() {
		return
	}
	release := s.mirror.KeepTables()
	db, err := s.openDatabase(false)
	if err != nil {
		// The tables stay, since the old database may need them.
		s.cfg.Logger.Error("cannot open the metadata for writing", "cause", err)
		return
	}
	if s.mirror.Abandoned() != nil {
		db.release()
		return
	}
	old := s.db
	s.db = db
	s.publish()
	old.release()
	s.readOnly.Store(false)
	s.workers.Go(func() {
		select {
		case <-old.closed:
			release()
		case <-s.stop:
		}
	})
}

// usesTable errs towards yes.
func (s *Store) usesTable(name string) bool {
	v, err := s.acquireView()
	if err != nil {
		return true
	}
	defer v.release()
	levels, err := v.db.SSTables()
	return err != nil || slices.ContainsFunc(slices.Concat(levels...), func(t pebble.SSTableInfo) bool {
		return t.BackingSSTNum.String()+".sst" == name
	})
}

// logger passes on pebble's errors, at most one a second, and not its chatter.
type logger struct {
	to         *slog.Logger
	lastSecond atomic.Int64
}

func (*logger) Infof(string, ...any) {}

func (l *logger) Errorf(format string, args ...any) {
	if now := time.Now().Unix(); l.lastSecond.Swap(now) != now {
		l.to.Error("metadata engine", "error", fmt.Sprintf(format, args...))
	}
}

// Fatalf must not return. No write fails beneath pebble, so this is a bug.
func (*logger) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
