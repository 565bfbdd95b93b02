package drive

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
)

// assemble works out the roster from what the folders hold, and starts the
// drives. It writes nothing until every check has passed.
func (s *Set) assemble(folders []*folder, scheme erasure.Scheme) error {
	newest, err := newestIdentity(folders)
	switch {
	case err != nil:
		return err
	case newest == nil && s.cfg.ReadOnly:
		return errors.Join(errors.New("none of the folders holds a Penstock store"), faults(folders))
	case newest == nil && s.clustered:
		return s.formatNode(folders, scheme)
	case newest == nil:
		return s.format(folders, scheme)
	}
	s.deployment = newest.Deployment
	found, next := newest.Roster, newest.Roster
	if s.cfg.ReadOnly {
		s.startAll(folders, found)
		return nil
	}
	present := func(id uuid.UUID) bool { return holdsDrive(folders, id) }
	next.Excused = slices.DeleteFunc(slices.Clone(next.Excused), present)
	judged := found
	if s.cfg.GiveUpMissing {
		next.Excused = slices.DeleteFunc(slices.Clone(next.Members), present)
		judged = next
	}
	if err := judged.checkPresent(present, folders); err != nil {
		return err
	}
	s.vetAll(folders, found)
	// A newcomer has its identity before any roster names it, or a crash would
	// leave a member that is nowhere to be found.
	for _, f := range folders {
		if f.fault == nil && f.blank {
			f.fault = s.prepare(f, found, true)
		}
	}
	s.admitAll(folders, &next)
	if scheme != (erasure.Scheme{}) {
		next.Data, next.Parity = scheme.Data, scheme.Parity
		next.setStoredParity(found.highestParity())
	}
	if err := next.check(); err != nil {
		return err
	}
	if !next.equal(found) {
		next.Generation++
	}
	s.startAll(folders, next)
	return judged.checkPresent(s.readable, folders)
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

func holdsDrive(folders []*folder, id uuid.UUID) bool {
	return slices.ContainsFunc(folders, func(f *folder) bool { return f.identity != nil && f.identity.Drive == id })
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

func (s *Set) vetAll(folders []*folder, r roster) {
	var others []site
	for _, f := range folders {
		if f.identity != nil {
			others = append(others, f.site)
		}
	}
	for _, f := range folders {
		if f.fault == nil {
			f.fault = s.vet(f, r, others)
		}
	}
}

// admitAll puts every usable folder that is not a member on the roster: a blank
// one, or a drive that was replaced and has come back.
func (s *Set) admitAll(folders []*folder, r *roster) {
	for _, f := range folders {
		if f.fault != nil || slices.Contains(r.Members, f.identity.Drive) {
			continue
		}
		replaced := r.firstToReplace(func(id uuid.UUID) bool { return !holdsDrive(folders, id) })
		if replaced != uuid.Nil {
			s.cfg.Logger.Warn("folder takes the place of a missing drive", "drive", f.dir, "missing", replaced)
		}
		r.admit(f.identity.Drive, replaced)
	}
}

// vet judges whether a folder may serve, and gives a blank one an identity, not
// yet written. others is where the other drives are.
func (s *Set) vet(f *folder, r roster, others []site) error {
	if f.identity != nil {
		if slices.Contains(r.Retired, f.identity.Drive) {
			return ErrRetired
		}
		return nil
	}
	if f.site.looksUnmounted(others) {
		return errors.New("unlike the other drives, it has no file system of its own; mount its drive")
	}
	id, err := uuid.NewRandomFromReader(s.cfg.Random)
	if err == nil {
		f.identity, f.blank = &identity{Drive: id}, true
	}
	return err
}

func (s *Set) startAll(folders []*folder, r roster) {
	s.adopt(r)
	for _, f := range folders {
		if f.fault == nil && f.identity != nil {
			f.fault = s.start(f, r, !f.identity.Roster.equal(r))
		}
		if f.fault != nil {
			s.cfg.Logger.Error("drive is out of service", "drive", f.dir, "cause", f.fault)
		}
	}
}

// prepare clears a blank folder, and with rewrite writes a folder's identity. A
// full drive may keep an older roster, since the newest one counts.
func (s *Set) prepare(f *folder, r roster, rewrite bool) error {
	if f.blank {
		if err := clearFolder(f.files); err != nil {
			return err
		}
	}
	if rewrite && !s.cfg.ReadOnly {
		if err := writeIdentity(f.files, s.identityOf(f.identity.Drive, r)); err != nil && (f.blank || !isFull(err)) {
			return err
		}
	}
	f.blank = false
	return nil
}

// start prepares a folder, and puts its drive into service.
func (s *Set) start(f *folder, r roster, rewrite bool) error {
	d := s.drive(f.identity.Drive)
	if err := s.prepare(f, r, rewrite); err != nil {
		if !f.blank {
			d.keepReading(f.dir)
		}
		return err
	}
	if err := d.start(f.dir, f.files); err != nil {
		return err
	}
	f.files = nil
	return nil
}

// format begins a deployment on folders that are blank, or left from a format
// that was cut short and so never served a request.
func (s *Set) format(folders []*folder, scheme erasure.Scheme) (err error) {
	if scheme == (erasure.Scheme{}) {
		scheme = erasure.DefaultScheme(len(folders))
	}
	if s.deployment, err = uuid.NewRandomFromReader(s.cfg.Random); err != nil {
		return err
	}
	return s.formatAll(folders, roster{Data: scheme.Data, Parity: scheme.Parity})
}

func (s *Set) formatAll(folders []*folder, r roster) error {
	for _, f := range folders {
		f.identity = nil
	}
	s.vetAll(folders, r)
	s.admitAll(folders, &r)
	if err := cmp.Or(faults(folders), r.check()); err != nil {
		return err
	}
	s.startAll(folders, r)
	return faults(folders)
}
