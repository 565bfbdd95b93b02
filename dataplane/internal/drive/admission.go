package drive

import (
	"errors"
	"slices"

	"github.com/penstock/penstock/hwprofiles/disk"
)

var errPreserved = errors.New("the drive's node holds the store, and lets nothing be destroyed")

// Admission says why a drive's folder, which is locked, may not enter service.
type Admission func(d *Drive, files disk.FS, dir string) error

// SetAdmission has every folder checked that turns up from now on.
func (s *Set) SetAdmission(admit Admission) { s.admission.Store(&admit) }

func (s *Set) askAdmission(f *folder) error {
	if admit := s.admission.Load(); admit != nil {
		return (*admit)(s.drive(f.identity.Drive), f.files, f.dir)
	}
	return nil
}

// Preserve says whether this node's drives refuse to punch or remove anything. Other
// nodes are refused too, which may not know yet what this one does.
func (s *Set) Preserve(preserve bool) { s.preserving.Store(preserve) }

// Present returns this node's drives that are in service, in the order of their folders.
// In a set that is open for reading, it includes those that would become members.
func (s *Set) Present() (drives []*Drive) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sl := range s.slots {
		for _, d := range s.known {
			if !d.Remote() && d.Dir() == sl.dir && !slices.Contains(s.roster.Retired, d.id) {
				drives = append(drives, d)
			}
		}
	}
	return drives
}

// InFolder runs use on the files of a local drive in service, by relative names. If
// the drive hangs, it returns while use is still running.
func (d *Drive) InFolder(use func(files disk.FS) error) error {
	return d.do(func(s *service) error {
		if s.files == nil {
			return ErrOffline
		}
		return use(s.files)
	})
}
