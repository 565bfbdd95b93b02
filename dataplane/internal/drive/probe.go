package drive

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/google/uuid"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	// A drive that keeps failing sits out twice as many probes each time, up to
	// maxRestProbes. It is forgiven after forgiveProbes good ones.
	maxRestProbes = 512
	forgiveProbes = 600
)

// slot is a path at which the node expects a drive. The set's lock guards it.
type slot struct {
	dir string
	// drive is the one last seen there, if any, and fault why none serves now.
	drive *Drive
	fault error

	probing                    bool
	rest, nextRest, goodProbes int
}

// serving reports whether the slot's drive is in service there.
func (sl *slot) serving() bool { return sl.drive != nil && sl.drive.Dir() == sl.dir }

// Probe looks at every folder once. It fails drives that have vanished, and
// starts those that have come back and blank folders in their place. It waits
// no longer than the timeout, and passes over a folder that still hangs.
func (s *Set) Probe() {
	if s.cfg.ReadOnly {
		return
	}
	var probing sync.WaitGroup
	s.mu.Lock()
	for _, sl := range s.slots {
		if !sl.probing {
			sl.probing = true
			probing.Go(func() { _ = s.probe(sl, false) }) // The slot keeps the fault.
		}
	}
	s.mu.Unlock()
	waitAtMost(&probing, s.cfg.Timeout)
}

// probe needs the slot marked as being probed, which gives it the slot's drive.
func (s *Set) probe(sl *slot, adding bool) (err error) {
	serving, d := sl.serving(), sl.drive
	if serving {
		s.check(d)
	} else {
		d, err = s.takeIn(sl, adding)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	sl.probing = false
	switch {
	case serving:
		if sl.goodProbes++; sl.goodProbes == forgiveProbes {
			sl.nextRest = 0
		}
	case err == nil:
		sl.drive, sl.fault, sl.goodProbes = d, nil, 0
		sl.rest, sl.nextRest = sl.nextRest, min(2*sl.nextRest+1, maxRestProbes)
	case !errors.Is(err, errResting):
		sl.fault = err
	}
	return err
}

// check fails a drive whose folder is no longer its own, which writes to open
// files would never show.
func (s *Set) check(d *Drive) {
	var outdated atomic.Bool
	err := d.do(func(sv *service) error {
		sv.reader.closeIdle()
		sv.closeIdleGuests()
		generation, err := sv.checkFolder()
		if err != nil && !errors.Is(err, errDamagedIdentity) {
			return err
		}
		outdated.Store(generation < s.currentRoster().Generation)
		return sv.measure()
	})
	if err != nil && !errors.Is(err, ErrOffline) {
		d.Fail(err)
	}
	if err == nil && outdated.Load() { // It was full at the last change, or has rotted.
		s.changing.Lock()
		defer s.changing.Unlock()
		_ = s.stamp(d, s.currentRoster()) // The next probe tries again.
	}
}

// checkFolder finds out whether the folder still holds this drive, and returns
// the generation of its roster.
func (s *service) checkFolder() (generation uint64, err error) {
	var id identity
	displaced, err := s.files.Displaced()
	if displaced {
		return 0, errors.New("its path now leads to another folder")
	}
	if err == nil {
		id, err = readIdentity(s.files)
	}
	if err == nil && id.Drive != s.drive.id {
		return 0, errors.New("another drive is in its folder")
	}
	if err == nil {
		_, err = s.files.Volume(segmentsName)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return 0, errors.New("its folder is gone or was emptied")
	}
	return id.Roster.Generation, err
}

var errResting = errors.New("the drive has failed repeatedly, and is left alone for a while")

// takeIn puts whatever is in a slot's folder into service, if it may serve.
// Writing its identity proves that it works.
func (s *Set) takeIn(sl *slot, adding bool) (*Drive, error) {
	f := examine(s.cfg.FS, sl.dir, adding)
	defer f.unlock()
	// The lock may still be that of the service which has just ended.
	examined := !disk.OutOfDescriptors(f.fault) && !errors.Is(f.fault, disk.ErrLocked)
	if d := sl.drive; d != nil && examined && (f.identity == nil || f.identity.Drive != d.id) {
		d.stopReading(sl.dir)
	}
	if f.fault != nil {
		return nil, f.fault
	}
	r := s.currentRoster()
	if err := s.vetRunning(f, sl, r); err != nil {
		return nil, err
	}
	if err := s.prepare(f, r, f.blank); err != nil {
		return nil, err
	}
	if err := s.askAdmission(f); err != nil {
		return nil, err
	}
	if err := s.start(f, r, true); err != nil {
		return nil, err
	}
	d := s.drive(f.identity.Drive)
	err := s.change(func(r *roster) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.closed {
			return ErrOffline
		}
		if slices.Contains(r.Retired, d.id) { // Since it was vetted.
			return ErrRetired
		}
		if !slices.Contains(r.Members, d.id) {
			r.admit(d.id, s.gapFor(*r, sl, adding))
		}
		r.Excused = without(r.Excused, d.id)
		return nil
	})
	if err != nil {
		d.close()
		return nil, err
	}
	s.cfg.Logger.Info("drive is in service", "drive", sl.dir, "id", d.id)
	return d, nil
}

func (s *Set) vetRunning(f *folder, sl *slot, r roster) error {
	var others []site
	for _, d := range s.Local() {
		if sv := d.service.Load(); sv != nil {
			others = append(others, sv.site)
		}
	}
	switch id := f.identity; {
	case id != nil && id.Deployment != s.deployment:
		return fmt.Errorf("it belongs to another deployment (%s)", id.Deployment)
	case id != nil && id.Roster.Node != uuid.Nil && !s.clustered:
		return ErrClustered
	case id != nil && (id.Roster.Node != uuid.Nil && id.Roster.Node != r.Node || s.drive(id.Drive).Remote()):
		return errors.New("it is a drive of another node")
	case id != nil && s.drive(id.Drive).Online():
		return errors.New("it is a copy of a drive that is in service")
	case id != nil && sl.drive != nil && id.Drive == sl.drive.id && sl.rest > 0:
		sl.rest--
		return errResting
	case (id == nil || !slices.Contains(r.Members, id.Drive)) && r.lacksTooMany(s.online):
		// The missing ones may yet come back, and then nothing is lost.
		return fmt.Errorf("more than %d drives are missing, so none is replaced; bring them back, or stop the node and run 'penstock admin drive give-up'", r.tolerance())
	case id != nil && slices.Contains(r.Excused, id.Drive) && r.lacksTooMany(func(other uuid.UUID) bool { return other == id.Drive || s.online(other) }):
		// The missing ones would not learn that it counts again, and could later start without its writes.
		return fmt.Errorf("the store has done without it, and takes it back once at most %d of the other drives are missing", r.tolerance())
	}
	return s.vet(f, r, others)
}

// gapFor returns the missing member that a newcomer in the slot replaces, or
// uuid.Nil. It needs the set's lock.
func (s *Set) gapFor(r roster, sl *slot, adding bool) uuid.UUID {
	if d := sl.drive; d != nil && !d.Online() && s.Drive(d.id) != nil {
		return d.id
	}
	return r.firstToReplace(func(id uuid.UUID) bool {
		d := s.Drive(id)
		claimed := slices.ContainsFunc(s.slots, func(other *slot) bool { return other.drive == d })
		return !d.Online() && !claimed && !adding
	})
}

// Add makes a folder one more drive of the running node, and creates it if
// need be. Later starts must be given it too.
func (s *Set) Add(dir string) (*Drive, error) {
	if s.cfg.ReadOnly {
		return nil, errOpenToRead
	}
	sl := &slot{dir: dir, probing: true}
	s.mu.Lock()
	taken := slices.ContainsFunc(s.slots, func(other *slot) bool { return filepath.Clean(other.dir) == filepath.Clean(dir) })
	s.mu.Unlock()
	if taken {
		return nil, fmt.Errorf("%s is one of the node's folders already; an empty one joins on its own", dir)
	}
	if err := s.probe(sl, true); err != nil {
		return nil, fmt.Errorf("%s cannot be added: %w", dir, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.slots = append(s.slots, sl)
	return sl.drive, nil
}
