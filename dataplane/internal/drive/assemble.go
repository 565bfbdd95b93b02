package drive

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk"
)

// assemble works out the roster from what the folders hold, and starts the
// drives. It writes nothing until every check has passed.
func (s *Set) assemble(folders []*folder, scheme erasure.Scheme) error {
	newest, err := newestIdentity(folders)
	if err != nil {
		return err
	}
	if newest == nil {
		return s.format(folders, scheme)
	}
	s.deployment, s.roster = newest.Deployment, newest.Roster
	if err := s.checkQuorum(folders); err != nil {
		return err
	}
	if err := s.admit(folders); err != nil {
		return err
	}
	if scheme != (erasure.Scheme{}) {
		s.roster.Data, s.roster.Parity = scheme.Data, scheme.Parity
	}
	if err := s.roster.check(); err != nil {
		return err
	}
	if !s.roster.equal(newest.Roster) {
		s.roster.Generation++
	}
	s.publish()
	for _, f := range folders {
		if f.fault == nil {
			f.fault = s.start(f)
		}
		if f.fault != nil {
			s.cfg.Logger.Error("drive is out of service", "drive", f.dir, "cause", f.fault)
		}
	}
	return newest.Roster.checkPresent(func(id uuid.UUID) bool { d := s.Drive(id); return d != nil && d.Online() }, folders)
}

// newestIdentity returns the identity with the latest roster, or nil if no
// folder belongs to an established deployment.
func newestIdentity(folders []*folder) (*identity, error) {
	var newest *folder
	for _, f := range folders {
		if f.identity != nil && f.identity.Roster.Generation > 0 && (newest == nil || outranks(f, newest, folders)) {
			newest = f
		}
	}
	if newest == nil {
		return nil, nil
	}
	seen := map[uuid.UUID]string{}
	for _, f := range folders {
		if f.identity == nil {
			continue
		}
		if f.identity.Deployment != newest.identity.Deployment {
			return nil, fmt.Errorf("drive %s belongs to another deployment (%s) than %s (%s)",
				f.dir, f.identity.Deployment, newest.dir, newest.identity.Deployment)
		}
		if twin, ok := seen[f.identity.Drive]; ok {
			return nil, fmt.Errorf("%s and %s are copies of the same drive; give only one", twin, f.dir)
		}
		seen[f.identity.Drive] = f.dir
	}
	return newest.identity, nil
}

// outranks prefers the deployment that most folders belong to, so that an
// error names the stranger, and within it the later roster.
func outranks(a, b *folder, folders []*folder) bool {
	if a.identity.Deployment == b.identity.Deployment {
		return a.identity.Roster.Generation > b.identity.Roster.Generation
	}
	lead := 0
	for _, f := range folders {
		switch {
		case f.identity == nil:
		case f.identity.Deployment == a.identity.Deployment:
			lead++
		case f.identity.Deployment == b.identity.Deployment:
			lead--
		}
	}
	return lead > 0
}

func (s *Set) checkQuorum(folders []*folder) error {
	return s.roster.checkPresent(func(id uuid.UUID) bool { return holdsDrive(folders, id) }, folders)
}

func holdsDrive(folders []*folder, id uuid.UUID) bool {
	return slices.ContainsFunc(folders, func(f *folder) bool { return f.identity != nil && f.identity.Drive == id })
}

// checkPresent refuses to go on without more than m members. The rest could
// all be stale, and would bring deleted objects back.
func (r roster) checkPresent(present func(uuid.UUID) bool, folders []*folder) error {
	missing := len(slices.DeleteFunc(slices.Clone(r.Members), present))
	if missing <= r.Parity {
		return nil
	}
	return errors.Join(fmt.Errorf("%d of this store's %d drives are missing, and a %s layout survives the loss of %d; check that the drives are mounted and all given",
		missing, len(r.Members), r.scheme(), r.Parity), faults(folders))
}

func faults(folders []*folder) error {
	var errs []error
	for _, f := range folders {
		if f.fault != nil {
			errs = append(errs, fmt.Errorf("drive %s: %w", f.dir, f.fault))
		}
	}
	return errors.Join(errs...)
}

// admit puts every usable folder that is not a member on the roster: a blank
// one, or a drive that was replaced and has come back.
func (s *Set) admit(folders []*folder) error {
	members := slices.Clone(s.roster.Members)
	for _, f := range folders {
		if f.fault != nil || f.identity != nil && slices.Contains(members, f.identity.Drive) {
			continue
		}
		if f.identity == nil {
			id, err := uuid.NewRandomFromReader(s.cfg.Random)
			if err != nil {
				return err
			}
			f.identity = &identity{Drive: id}
		}
		if gap := slices.IndexFunc(members, func(id uuid.UUID) bool { return !holdsDrive(folders, id) }); gap >= 0 {
			s.cfg.Logger.Warn("folder takes the place of a missing drive", "drive", f.dir, "missing", members[gap])
			members[gap] = f.identity.Drive
		} else {
			members = append(members, f.identity.Drive)
		}
	}
	s.roster.Members = members
	return nil
}

func (r roster) check() error {
	if err := r.scheme().Validate(); err != nil {
		return err
	}
	if need := r.scheme().Shards(); need > len(r.Members) {
		return fmt.Errorf("a %s layout needs %d drives, and there are %d", r.scheme(), need, len(r.Members))
	}
	return nil
}

func (r roster) equal(other roster) bool {
	return r.Generation == other.Generation && r.scheme() == other.scheme() && slices.Equal(r.Members, other.Members)
}

// start brings a folder's identity up to date and puts its drive into service.
func (s *Set) start(f *folder) error {
	if !f.identity.Roster.equal(s.roster) {
		if err := writeIdentity(s.cfg.FS, f.dir, s.identityOf(f.identity.Drive)); err != nil {
			return err
		}
	}
	if err := s.Drive(f.identity.Drive).start(f.dir, f.lock); err != nil {
		return err
	}
	f.lock = nil
	return nil
}

// format begins a deployment on folders that are blank, or left from a format
// that was cut short and so never served a request.
func (s *Set) format(folders []*folder, scheme erasure.Scheme) (err error) {
	if err := faults(folders); err != nil {
		return err
	}
	if scheme == (erasure.Scheme{}) {
		scheme = erasure.DefaultScheme(len(folders))
	}
	if s.deployment, err = uuid.NewRandomFromReader(s.cfg.Random); err != nil {
		return err
	}
	s.roster = roster{Data: scheme.Data, Parity: scheme.Parity}
	for _, f := range folders {
		f.identity = nil
	}
	if err := s.admit(folders); err != nil {
		return err
	}
	if err := s.roster.check(); err != nil {
		return err
	}
	s.publish()
	for _, f := range folders {
		if f.fault = clearFolder(s.cfg.FS, f.dir); f.fault == nil {
			f.fault = s.start(f)
		}
	}
	return faults(folders)
}

// clearFolder removes the sub-folders that an unfinished format left.
func clearFolder(fsys disk.FS, dir string) error {
	for _, name := range []string{segmentsName, "meta"} {
		if err := disk.RemoveAll(fsys, filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	return nil
}
