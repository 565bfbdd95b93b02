package drive

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/penstock/penstock/erasure"
)

// roster lists a node's drives. Every drive carries a copy, and the highest
// generation is the truth. Generation 0 is a format that has not finished.
// Its slices are replaced, never modified.
type roster struct {
	Generation uint64 `json:"generation"`
	// Node is set in a cluster, where the roster lists only this node's drives.
	Node    uuid.UUID   `json:"node,omitzero"`
	Data    int         `json:"data_shards"`
	Parity  int         `json:"parity_shards"`
	Members []uuid.UUID `json:"members"`
	// Draining members take no new data. Retired drives were drained, and are
	// not taken back.
	Draining []uuid.UUID `json:"draining,omitempty"`
	Retired  []uuid.UUID `json:"retired,omitempty"`
	// StoredParity is the highest m that stored data may have, if that is above Parity.
	StoredParity int `json:"stored_parity_shards,omitempty"`
	// Excused members are away, and do not count as missing: their shards have been
	// rebuilt on the others, or the operator has given them up.
	Excused []uuid.UUID `json:"excused,omitempty"`
}

var (
	// ErrUnknownDrive reports a UUID that is not a member's.
	ErrUnknownDrive = errors.New("no such drive")
	errOpenToRead   = errors.New("the drives are open for reading only")
	// ErrRetired is the fault of a folder whose drive was drained.
	ErrRetired = errors.New("it has been drained, and can be removed")
)

func (r roster) scheme() erasure.Scheme { return erasure.Scheme{Data: r.Data, Parity: r.Parity} }

func (r roster) check() error {
	if err := r.scheme().Validate(); err != nil {
		return err
	}
	if need, have := r.scheme().Shards(), len(r.Members)-len(r.Draining); need > have && r.Node == uuid.Nil {
		return fmt.Errorf("a %s layout needs %d drives, not %d", r.scheme(), need, have)
	}
	if len(r.Members) > MaxDrives {
		return fmt.Errorf("a node takes at most %d drives", MaxDrives)
	}
	return nil
}

func (r roster) equal(other roster) bool {
	return r.Generation == other.Generation && r.Node == other.Node && r.scheme() == other.scheme() && slices.Equal(r.Members, other.Members) &&
		slices.Equal(r.Draining, other.Draining) && slices.Equal(r.Retired, other.Retired) &&
		r.StoredParity == other.StoredParity && slices.Equal(r.Excused, other.Excused)
}

func without(ids []uuid.UUID, id uuid.UUID) []uuid.UUID {
	return slices.DeleteFunc(slices.Clone(ids), func(other uuid.UUID) bool { return other == id })
}

func with(ids []uuid.UUID, id uuid.UUID) []uuid.UUID { return append(without(ids, id), id) }

// admit makes a drive a member, in the place of another unless that is uuid.Nil.
func (r *roster) admit(id, replaced uuid.UUID) {
	r.Members, r.Draining = with(without(r.Members, replaced), id), without(r.Draining, replaced)
	r.Excused = without(r.Excused, replaced)
}

func (s *Set) currentRoster() roster {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roster
}

func (s *Set) identityOf(drive uuid.UUID, r roster) identity {
	id := identity{Format: FormatVersion, Deployment: s.deployment, Drive: drive, Roster: r}
	if r.Node == uuid.Nil {
		id.Format = singleNodeFormat
	}
	return id
}

// change writes an edited roster to every member in service, and then acts on
// it. A drive that cannot take it leaves service, unless it is merely full.
func (s *Set) change(edit func(*roster) error) error { return s.changeOn(1, edit) }

// changeOn is change, with an error unless atLeast drives took the roster.
func (s *Set) changeOn(atLeast int, edit func(*roster) error) error {
	return s.rewrite(atLeast, edit, s.announce)
}

// rewrite is changeOn, with adopted called in place of the announcement.
func (s *Set) rewrite(atLeast int, edit func(*roster) error, adopted func()) error {
	if s.cfg.ReadOnly {
		return errOpenToRead
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	next := s.currentRoster()
	before := next.Members
	if err := edit(&next); err != nil {
		return err
	}
	if err := next.check(); err != nil {
		return err
	}
	next.Generation++
	var writing sync.WaitGroup
	takers := next.Members
	if s.clustered && len(before) > len(takers) { // A node's last drive may retire too.
		takers = before
	}
	errs := make([]error, len(takers))
	for i, id := range takers {
		writing.Go(func() { errs[i] = s.stamp(s.drive(id), next) })
	}
	writing.Wait()
	s.adopt(next) // Some drive may have it, so its generation is spent either way.
	adopted()
	if failed := slices.DeleteFunc(errs, func(err error) bool { return err == nil }); len(takers)-len(failed) < atLeast {
		return fmt.Errorf("too few drives took the new roster: %w", errors.Join(failed...))
	}
	return nil
}

// stamp writes a roster to a drive. It needs the lock on changes.
func (s *Set) stamp(d *Drive, r roster) error {
	err := d.do(func(sv *service) error {
		// Or a blank folder, or another drive, would pass for this one.
		if _, err := sv.checkFolder(); err != nil && !errors.Is(err, errDamagedIdentity) {
			return err
		}
		return writeIdentity(sv.files, s.identityOf(d.id, r))
	})
	if err != nil && !isFull(err) {
		d.Fail(err)
	}
	return err
}

// adopt makes the view and the drives follow a roster.
func (s *Set) adopt(r roster) {
	var local []*Drive
	for _, id := range r.Members {
		d := s.drive(id)
		d.setDraining(slices.Contains(r.Draining, id))
		local = append(local, d)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.roster = r
	v := s.view.Load()
	s.view.Store(newView(r.Node, local, v.drives[len(v.local):]))
}

// SetDraining starts or stops moving all data off a member, which may be out of
// service. On a single node, enough drives for the scheme must remain.
func (s *Set) SetDraining(id uuid.UUID, draining bool) error {
	return s.change(func(r *roster) error {
		if !slices.Contains(r.Members, id) {
			return ErrUnknownDrive
		}
		if r.Draining = without(r.Draining, id); draining {
			r.Draining = append(r.Draining, id)
		}
		return nil
	})
}

// Retire takes a draining drive that holds nothing off the roster, for good.
func (s *Set) Retire(id uuid.UUID) error {
	// A roster that m failures could wipe out would bring the drive back as a
	// missing member, so first see that enough drives take one.
	enough := s.Tolerance() + 1
	if s.clustered { // There a missing member that holds nothing stops no start.
		enough = 1
	}
	if err := s.changeOn(enough, func(*roster) error { return nil }); err != nil {
		return err
	}
	err := s.changeOn(enough, func(r *roster) error {
		if !slices.Contains(r.Draining, id) {
			return fmt.Errorf("drive %s is not being drained", id)
		}
		r.Members, r.Draining, r.Retired = without(r.Members, id), without(r.Draining, id), with(r.Retired, id)
		r.Excused = without(r.Excused, id)
		return nil
	})
	if err == nil {
		s.cfg.Logger.Info("drive is drained, and can be removed", "id", id, "drive", s.drive(id).Dir())
		go s.drive(id).close()
	}
	return err
}
