package drive

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
)

// MaxDrives is the most drives that one node takes.
const MaxDrives = 256

// Set is the drives of one node.
type Set struct {
	cfg        Config
	deployment uuid.UUID
	changes    chan struct{}
	view       atomic.Pointer[view]

	// mu orders changes of the roster.
	mu     sync.Mutex
	roster roster
}

// view is the members at one moment. It is never modified.
type view struct {
	drives []*Drive
	byID   map[uuid.UUID]*Drive
}

// Open locks the folders and puts their drives into service, in any order and
// under any paths. If all are blank it begins a deployment, which the caller
// finishes with Establish. Otherwise blank folders join, in the place of
// missing drives if there are any.
//
// A zero scheme keeps the stored one, or picks one for the number of folders.
func Open(cfg Config, dirs []string, scheme erasure.Scheme) (*Set, error) {
	if len(dirs) < 1 || len(dirs) > MaxDrives {
		return nil, fmt.Errorf("a node takes 1 to %d drives, not %d", MaxDrives, len(dirs))
	}
	cfg.Timeout = cmp.Or(cfg.Timeout, DefaultTimeout)
	s := &Set{cfg: cfg, changes: make(chan struct{}, 1)}
	s.view.Store(&view{})
	var folders []*folder
	defer func() {
		for _, f := range folders {
			f.unlock() // Those that went into service have handed their locks on.
		}
	}()
	for _, dir := range dirs {
		f, err := examine(cfg.FS, dir)
		if err != nil {
			return nil, err
		}
		folders = append(folders, f)
	}
	if err := s.assemble(folders, scheme); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Deployment returns the UUID that all the drives carry.
func (s *Set) Deployment() uuid.UUID { return s.deployment }

// Timeout returns how long a drive may take over one call.
func (s *Set) Timeout() time.Duration { return s.cfg.Timeout }

// Scheme returns the scheme for new data.
func (s *Set) Scheme() erasure.Scheme {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roster.scheme()
}

func (r roster) scheme() erasure.Scheme { return erasure.Scheme{Data: r.Data, Parity: r.Parity} }

// Established reports whether the deployment has finished its first start. One
// that has not holds no data, and only it may be given empty metadata.
func (s *Set) Established() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roster.Generation > 0
}

// Establish finishes a new deployment, once its metadata exists.
func (s *Set) Establish() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.roster.Generation++
	var errs []error
	for _, d := range s.Drives() {
		if dir := d.Dir(); dir == "" {
			errs = append(errs, ErrOffline)
		} else if err := writeIdentity(s.cfg.FS, dir, s.identityOf(d.id)); err != nil {
			errs = append(errs, fmt.Errorf("drive %s: %w", dir, err))
		}
	}
	return errors.Join(errs...)
}

func (s *Set) identityOf(drive uuid.UUID) identity {
	return identity{Format: FormatVersion, Deployment: s.deployment, Drive: drive, Roster: s.roster}
}

// Drives returns all members, in service or not. The slice must not be changed.
func (s *Set) Drives() []*Drive { return s.view.Load().drives }

// Online returns the members that are in service.
func (s *Set) Online() []*Drive {
	return slices.DeleteFunc(slices.Clone(s.Drives()), func(d *Drive) bool { return !d.Online() })
}

// Drive returns the member with the given UUID, or nil.
func (s *Set) Drive(id uuid.UUID) *Drive { return s.view.Load().byID[id] }

// Changes signals, to one receiver, that drives have entered or left service.
func (s *Set) Changes() <-chan struct{} { return s.changes }

func (s *Set) changed() {
	select {
	case s.changes <- struct{}{}:
	default:
	}
}

// publish makes the view follow the roster.
func (s *Set) publish() {
	next := &view{byID: map[uuid.UUID]*Drive{}}
	for _, id := range s.roster.Members {
		d := s.Drive(id)
		if d == nil {
			d = newDrive(id, &s.cfg, s.changed)
		}
		next.drives, next.byID[id] = append(next.drives, d), d
	}
	s.view.Store(next)
}

// Close takes every drive out of service and unlocks its folder.
func (s *Set) Close() {
	for _, d := range s.Drives() {
		d.close()
	}
}
