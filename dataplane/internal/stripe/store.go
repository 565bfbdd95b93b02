// Package stripe turns bytes into shards on drives, and back.
//
// Bytes are stored as extents. A large body is cut into stripes, and each
// stripe goes from the socket through hashing and Reed-Solomon to the drives in
// one aligned buffer. A small body is packed with others and written as m+1
// whole copies. Each extent has a reference-counted record in the metadata
// store, which holds its shards' locations and the sum of every block.
package stripe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/meta"
)

var (
	// ErrGone reports that an extent was freed: its object has been replaced
	// or deleted since it was looked up.
	ErrGone = errors.New("the data has been freed")
	// ErrUnavailable reports that too few drives took a write.
	ErrUnavailable = errors.New("too few drives are in service")
	// ErrUnreadable reports that too few shards of a stripe could be read.
	ErrUnreadable = errors.New("too few shards are readable")
	// ErrFull reports that the drives have no room for a write.
	ErrFull = drive.ErrFull
	// ErrBusy reports that the memory budget stayed spent for too long.
	ErrBusy = errors.New("the memory budget is spent")
	// ErrLength reports a source that ended before or after its stated size.
	ErrLength = errors.New("the body's length differs from its stated size")
)

// Config is what a Store is made from.
type Config struct {
	Drives *drive.Set
	Meta   meta.Store
	// History may be nil for a store that is only read.
	History *history.Guard
	Profile hwprofiles.Profile
	Random  io.Reader
	Now     func() time.Time
	Logger  *slog.Logger
	// Cluster is nil on a single node.
	Cluster Cluster
}

// Store reads and writes extents. It is safe for concurrent use.
type Store struct {
	meta meta.Store
	*state
}

// state is what a store shares with its leased views.
type state struct {
	drives  *drive.Set
	history *history.Guard
	profile hwprofiles.Profile
	scheme  erasure.Scheme
	log     *slog.Logger
	now     func() time.Time

	memory  *memory
	packer  *packer
	pins    pins
	latency latency
	coders  sync.Map // erasure.Scheme to *erasure.Coder
	packers sync.Map // packerKey to *packer, for other placements than the node's
	clouds  atomic.Pointer[CloudPools]

	cloudDeletes cloudDeletes

	idPrefix [8]byte
	lastID   atomic.Uint64
	// turn rotates placement over the drives.
	turn atomic.Uint64
	// uploads counts the striped writes under way.
	uploads atomic.Int32
	// drops and garbageBytes tell the background work when it is needed.
	drops, garbageBytes, degradedWrites atomic.Int64
	// transferred is set by each stripe that a client sends or is sent.
	transferred atomic.Bool
	suspects    suspects

	// sweeping is held for a Sweep, and guards sightings.
	sweeping  sync.Mutex
	sightings map[segmentKey]*sighting

	cluster Cluster
	session atomic.Pointer[session]
	hearsay hearsay
}

// New returns a store over drives and metadata that the caller keeps open
// until after Close.
func New(cfg Config) (*Store, error) {
	s := &Store{meta: cfg.Meta, state: &state{
		drives: cfg.Drives, history: cfg.History, profile: cfg.Profile, scheme: cfg.Drives.Scheme(), log: cfg.Logger, now: cfg.Now, cluster: cfg.Cluster,
	}}
	// Seconds first, so that new extents sort together at the table's end.
	binary.BigEndian.PutUint32(s.idPrefix[:], uint32(cfg.Now().Unix()))
	if _, err := io.ReadFull(cfg.Random, s.idPrefix[4:]); err != nil {
		return nil, fmt.Errorf("naming extents: %w", err)
	}
	var err error
	if s.memory, err = newMemory(cfg.Profile.MemoryBudgetBytes); err != nil {
		return nil, err
	}
	s.packer = newPacker(s, packerKey{parity: s.scheme.Parity})
	return s, nil
}

// Close gives back the store's memory.
func (s *Store) Close() { s.memory.close() }

// Transferred reports whether clients' bytes have moved since it was last called.
func (s *Store) Transferred() bool { return s.transferred.Swap(false) }

// noteTransfer reads before it writes, so that busy cores share the cache line.
func (s *Store) noteTransfer() {
	if !s.transferred.Load() {
		s.transferred.Store(true)
	}
}

func (s *Store) newID() (id meta.ExtentID) {
	copy(id[:], s.idPrefix[:])
	binary.BigEndian.PutUint64(id[len(s.idPrefix):], s.lastID.Add(1))
	return id
}

func (s *Store) coder(scheme erasure.Scheme) (*erasure.Coder, error) {
	if c, ok := s.coders.Load(scheme); ok {
		return c.(*erasure.Coder), nil
	}
	c, err := erasure.NewCoder(scheme)
	if err == nil {
		s.coders.Store(scheme, c)
	}
	return c, err
}

// contain makes a panic an error, on a goroutine that works for one request.
func contain(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return work()
}

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }
