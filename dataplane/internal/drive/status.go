package drive

import (
	"cmp"
	"slices"

	"github.com/google/uuid"
)

// Status describes a member, or a folder that holds none.
type Status struct {
	// ID is uuid.Nil for a folder that holds no member, and Dir is empty for a
	// member that has not been seen in any folder.
	ID  uuid.UUID
	Dir string
	// Node is uuid.Nil outside a cluster.
	Node uuid.UUID
	// Fault says why the drive is out of service.
	Fault                  error
	Online, Draining, Full bool
	// ReadOnly is set for a drive that is out of service, but is still read.
	ReadOnly bool
	// Excused is set for a drive that is out of service, and does not count as missing.
	Excused bool
	// The file system's size and free space, which drives may share.
	TotalBytes, FreeBytes int64
}

// Status returns the folders in their order, then the members without one,
// which includes those of other nodes.
func (s *Set) Status() (all []Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sl := range s.slots {
		status := Status{Node: s.Node(), Dir: sl.dir, Fault: sl.fault}
		if d := sl.drive; d != nil && s.Drive(d.id) != nil && (sl.serving() || !d.Online()) {
			status = d.status(sl.dir)
		}
		all = append(all, status)
	}
	for _, d := range s.Drives() {
		if !slices.ContainsFunc(all, func(status Status) bool { return status.ID == d.id }) {
			all = append(all, d.status(""))
		}
	}
	for i := range all {
		all[i].Excused = !all[i].Online && slices.Contains(s.roster.Excused, all[i].ID)
	}
	return all
}

func (d *Drive) status(dir string) Status {
	d.mu.Lock()
	status := Status{ID: d.id, Node: d.Node(), Dir: dir, Fault: d.fault, Draining: d.Draining(), ReadOnly: d.ReadOnly()}
	d.mu.Unlock()
	if r := d.remote.Load(); r != nil {
		dir, status.Dir = r.Dir, r.Dir
	}
	if s := d.service.Load(); s != nil {
		s.space.mu.Lock()
		defer s.space.mu.Unlock()
		status.Dir, status.Online, status.Full = cmp.Or(dir, s.dir), true, s.space.full.Load()
		status.TotalBytes, status.FreeBytes = s.space.volume.TotalBytes, max(0, s.space.volume.FreeBytes)
	}
	return status
}
