package drive

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/peer"
)

const (
	// RestartGrace is how long another node's drive may be away before even the
	// least protected of its shards are rebuilt, so that a restart moves no data.
	RestartGrace = time.Minute
	// A remote drive is measured every measureEvery. While it is away, its link is
	// looked for every linkEvery, and its node is asked every attachEvery.
	measureEvery = time.Second
	linkEvery    = 20 * time.Millisecond
	attachEvery  = 200 * time.Millisecond
)

// Remote describes a drive of another node.
type Remote struct {
	ID, Node uuid.UUID
	// Dir is its folder there, which pools are matched against.
	Dir string
	// Away keeps the drive out of service, even if its node offers it.
	Draining, Away bool
}

var errNodeAway = errors.New("its node is away, or reports it out of service")

// Remote reports whether the drive is on another node.
func (d *Drive) Remote() bool { return d.remote.Load() != nil }

// Node returns the drive's node, which is uuid.Nil outside a cluster.
func (d *Drive) Node() uuid.UUID {
	if r := d.remote.Load(); r != nil {
		return r.Node
	}
	return d.set.Node()
}

// Local returns this node's members. The slice must not be changed.
func (s *Set) Local() []*Drive { return s.view.Load().local }

// Connect serves the local drives to the mesh, and reaches remote ones through
// it. It is called once, before SetRemotes.
func (s *Set) Connect(mesh *peer.Mesh) {
	s.mesh = mesh
	mesh.HandleData(s.serve)
}

// SetRemotes replaces the members on other nodes. Each enters and leaves service
// by itself. The shards of one that is left out count as lost.
func (s *Set) SetRemotes(remotes []Remote) {
	s.following.Lock()
	defer s.following.Unlock()
	var drives []*Drive
	changed, listed := false, map[*Drive]bool{}
	for _, r := range remotes {
		if r.Node == s.Node() {
			continue
		}
		d := s.drive(r.ID)
		if listed[d] || slices.Contains(s.Local(), d) {
			continue
		}
		drives, listed[d] = append(drives, d), true
		if old := d.remote.Swap(&r); old == nil || *old != r {
			changed = true
			d.setDraining(r.Draining)
		}
		if r.Away {
			d.Fail(errNodeAway)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for d, stop := range s.followed {
		if !listed[d] {
			stop()
			delete(s.followed, d)
			changed = true
		}
	}
	for _, d := range drives {
		if s.followed[d] == nil && !s.closed {
			var ctx context.Context
			ctx, s.followed[d] = context.WithCancel(context.Background())
			changed = true
			go s.follow(ctx, d)
		}
	}
	if changed {
		v := s.view.Load()
		s.view.Store(newView(v.node, v.local, drives))
		s.announce()
	}
}

// follow keeps a remote drive in service whenever it can be reached.
func (s *Set) follow(ctx context.Context, d *Drive) {
	for overdue := false; ctx.Err() == nil; {
		wait, err := linkEvery, errNodeAway
		r := d.remote.Load()
		if link := s.mesh.Link(r.Node); link != nil && !r.Away {
			wait, err = attachEvery, d.useRemote(ctx, link, r.Dir)
		}
		if !errors.Is(err, errReadOnly) {
			d.readOnly.Store(nil)
		}
		if err == nil {
			wait, overdue = linkEvery, false
		} else {
			d.noteFault(err)
		}
		if !overdue && d.AwayFor() > RestartGrace {
			overdue = true
			s.announce()
		}
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
}

func (d *Drive) noteFault(err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.Online() {
		d.fault = err
	}
}

// useRemote runs one period of service, or says why none can begin.
func (d *Drive) useRemote(ctx context.Context, link *peer.Link, dir string) (err error) {
	s := d.newService(dir)
	s.owner = &owner{service: s, link: link}
	if s.owner.period, err = s.owner.measure(); err != nil {
		if errors.Is(err, errReadOnly) {
			d.readOnly.Store(&readOnly{owner: s.owner})
		}
		return err
	}
	if err := d.enter(s); err != nil {
		return err
	}
	d.cfg.Logger.Info("drive is in service", "drive", dir, "id", d.id, "node", d.Node())
	d.set.announce()
	defer context.AfterFunc(ctx, s.close)()
	for {
		select {
		case <-s.ctx.Done():
			return nil
		case <-link.Ended():
			s.fail(peer.ErrUnreachable)
		case <-time.After(measureEvery):
			if d.remote.Load().Away {
				s.fail(errNodeAway)
			} else if err := d.Measure(); err != nil {
				s.fail(err)
			}
		}
	}
}

func (d *Drive) held() (ids []SegmentID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id := range d.holds {
		ids = append(ids, id)
	}
	return ids
}

// Holds returns, by drive, the segments to which this node's writes may yet be
// recorded.
func (s *Set) Holds() map[uuid.UUID][]SegmentID {
	holds := map[uuid.UUID][]SegmentID{}
	for _, d := range s.allKnown() {
		if ids := d.held(); len(ids) > 0 {
			holds[d.id] = ids
		}
	}
	return holds
}

// Seal makes later shards go to new segments, on every drive.
func (s *Set) Seal() {
	for _, d := range s.allKnown() {
		if sv := d.service.Load(); sv != nil {
			sv.space.sealAll(false)
		}
	}
}
