package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/peer"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk"
)

// MaxDrives is the most drives that one node takes.
const MaxDrives = 256

// Set is the drives of one node, and in a cluster those of the others.
type Set struct {
	cfg        Config
	deployment uuid.UUID
	scheme     erasure.Scheme
	changes    chan struct{}
	changed    atomic.Int64
	view       atomic.Pointer[view]
	pools      atomic.Pointer[map[string]Pool]
	clustered  bool
	mesh       *peer.Mesh
	admission  atomic.Pointer[Admission]
	preserving atomic.Bool
	// lastSegment is the ID of the latest segment that this process has named.
	lastSegment atomic.Uint64

	// following orders changes of the remote members.
	following sync.Mutex
	// changing orders changes of the roster, and is held while they are written.
	changing sync.Mutex
	// mu guards the rest, and is never held during I/O. Changing the roster takes
	// both locks.
	mu     sync.Mutex
	roster roster
	slots  []*slot
	// known keeps every drive ever seen, so that holds outlive a replacement.
	known map[uuid.UUID]*Drive
	// followed has, for each remote member, the way to stop using it.
	followed map[*Drive]context.CancelFunc
	closed   bool
}

// view is the members at one moment. It is never modified.
type view struct {
	node uuid.UUID
	// drives begins with the local ones.
	drives, local []*Drive
	byID          map[uuid.UUID]*Drive
}

func newView(node uuid.UUID, local, remote []*Drive) *view {
	v := &view{node: node, drives: slices.Concat(local, remote), local: local, byID: map[uuid.UUID]*Drive{}}
	for _, d := range v.drives {
		v.byID[d.id] = d
	}
	return v
}

// Open locks the folders and puts their drives into service, in any order and
// under any paths. If all are blank it begins a deployment, which the caller
// finishes with Establish. Otherwise blank folders join, in the place of
// missing drives if there are any.
//
// A zero scheme keeps the stored one, or picks one for the number of folders.
func Open(cfg Config, dirs []string, scheme erasure.Scheme) (*Set, error) {
	return openSet(cfg, dirs, scheme, uuid.Nil)
}

// openSet takes a deployment in a cluster, and uuid.Nil otherwise.
func openSet(cfg Config, dirs []string, scheme erasure.Scheme, deployment uuid.UUID) (*Set, error) {
	if len(dirs) < 1 || len(dirs) > MaxDrives {
		return nil, fmt.Errorf("a node takes 1 to %d drives, not %d", MaxDrives, len(dirs))
	}
	cfg.Timeout, cfg.maxOpenSegments = cmp.Or(cfg.Timeout, DefaultTimeout), openSegmentLimit(len(dirs))
	s := &Set{cfg: cfg, changes: make(chan struct{}, 1), known: map[uuid.UUID]*Drive{}, followed: map[*Drive]context.CancelFunc{}}
	s.deployment, s.clustered = deployment, deployment != uuid.Nil
	s.view.Store(&view{})
	if err := s.chooseWriter(); err != nil {
		return nil, err
	}
	folders, err := s.examineAll(dirs)
	defer func() {
		for _, f := range folders {
			f.unlock() // Those that went into service have handed their locks on.
		}
	}()
	if err == nil {
		err = s.checkMode(folders)
	}
	if err == nil {
		err = s.assemble(folders, scheme)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	s.scheme = s.roster.scheme()
	for _, f := range folders {
		sl := &slot{dir: f.dir, fault: f.fault}
		if f.identity != nil {
			sl.drive = s.Drive(f.identity.Drive)
		}
		s.slots = append(s.slots, sl)
	}
	return s, nil
}

// Deployment returns the UUID that all the drives carry.
func (s *Set) Deployment() uuid.UUID { return s.deployment }

// Timeout returns how long a drive may take over one call.
func (s *Set) Timeout() time.Duration { return s.cfg.Timeout }

// Scheme returns the scheme for new data.
func (s *Set) Scheme() erasure.Scheme { return s.scheme }

// Established reports whether the deployment has finished its first start. One
// that has not holds no data, and only it may be given empty metadata.
func (s *Set) Established() bool { return s.currentRoster().Generation > 0 }

// Establish finishes a new deployment, once its metadata exists.
func (s *Set) Establish() error {
	if err := s.change(func(*roster) error { return nil }); err != nil {
		return err
	}
	if len(s.Online()) < len(s.Drives()) {
		return errors.New("a drive failed while the store was being made")
	}
	return nil
}

// Drives returns all members, in service or not. The slice must not be changed.
func (s *Set) Drives() []*Drive { return s.view.Load().drives }

// Online returns the members that are in service.
func (s *Set) Online() []*Drive {
	return slices.DeleteFunc(slices.Clone(s.Drives()), func(d *Drive) bool { return !d.Online() })
}

// Drive returns the member with the given UUID, or nil.
func (s *Set) Drive(id uuid.UUID) *Drive { return s.view.Load().byID[id] }

// FilesOf returns the Files of a drive, which need not be a member any longer.
func (s *Set) FilesOf(id uuid.UUID) disk.FS { return s.drive(id).Files() }

// Changes signals, to one receiver, that drives have entered or left service,
// or that the roster has changed.
func (s *Set) Changes() <-chan struct{} { return s.changes }

// ChangeCount counts those changes.
func (s *Set) ChangeCount() int64 { return s.changed.Load() }

func (s *Set) announce() {
	s.changed.Add(1)
	select {
	case s.changes <- struct{}{}:
	default:
	}
}

// drive returns the one Drive for a UUID, member or not.
func (s *Set) drive(id uuid.UUID) *Drive {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.known[id] == nil {
		s.known[id] = newDrive(id, s)
	}
	return s.known[id]
}

func (s *Set) allKnown() []*Drive {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.known))
}

// Close takes every drive out of service and unlocks its folder.
func (s *Set) Close() {
	s.mu.Lock()
	s.closed = true
	for _, stop := range s.followed {
		stop()
	}
	s.mu.Unlock()
	var closing sync.WaitGroup
	for _, d := range s.allKnown() {
		closing.Go(d.close)
	}
	waitAtMost(&closing, s.cfg.Timeout)
}

func waitAtMost(group *sync.WaitGroup, limit time.Duration) {
	done := make(chan struct{})
	go func() {
		group.Wait()
		close(done)
	}()
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-done:
	case <-timer.C:
	}
}
