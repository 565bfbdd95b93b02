package drive

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"
)

func (r roster) highestParity() int { return max(r.Parity, r.StoredParity) }

func (r *roster) setStoredParity(parity int) {
	r.StoredParity = 0
	if parity > r.Parity && r.Node == uuid.Nil {
		r.StoredParity = parity
	}
}

// tolerance is how many members may be missing. It follows the highest m stored. But
// the metadata takes writes only with more drives than that in service, so it stays
// low enough for writes to outlast the failures that the scheme for new data does.
func (r roster) tolerance() int {
	staying := slices.DeleteFunc(slices.Clone(r.Members), func(id uuid.UUID) bool {
		return slices.Contains(r.Draining, id) || slices.Contains(r.Excused, id)
	})
	return max(r.Parity, min(r.StoredParity, len(staying)-r.Parity-1))
}

// missing counts the members that are not present. The excused ones are left out only
// while more than the tolerance of the others are there. Two starts with so many always
// share a drive, so the later cannot miss what the earlier wrote.
func (r roster) missing(present func(uuid.UUID) bool) int {
	absent := slices.DeleteFunc(slices.Clone(r.Members), present)
	needed := slices.DeleteFunc(slices.Clone(absent), func(id uuid.UUID) bool { return slices.Contains(r.Excused, id) })
	if len(r.Members)-len(r.Excused)-len(needed) > r.tolerance() {
		return len(needed)
	}
	return len(absent)
}

// lacksTooMany reports whether the members that are present could all be stale, and
// bring deleted objects back. A cluster keeps no metadata on its drives.
func (r roster) lacksTooMany(present func(uuid.UUID) bool) bool {
	return r.Node == uuid.Nil && r.missing(present) > r.tolerance()
}

func (r roster) checkPresent(present func(uuid.UUID) bool, folders []*folder) error {
	if !r.lacksTooMany(present) {
		return nil
	}
	wayOut := "'penstock serve --read-only' serves what is left"
	if len(slices.DeleteFunc(slices.Clone(r.Members), present)) < len(r.Members)-r.tolerance() {
		wayOut += ", and 'penstock admin drive give-up' lets the store go on without them"
	}
	return errors.Join(fmt.Errorf("%d of this store's %d drives are missing, and it survives the loss of %d; check that the drives are mounted and all given. If they are gone for good, %s",
		r.missing(present), len(r.Members), r.tolerance(), wayOut), faults(folders))
}

// firstToReplace returns a member that is gone, or uuid.Nil. An excused one comes
// last, since its place can stay empty.
func (r roster) firstToReplace(gone func(uuid.UUID) bool) (id uuid.UUID) {
	for _, member := range r.Members {
		if gone(member) && (id == uuid.Nil || slices.Contains(r.Excused, id)) {
			id = member
		}
	}
	return id
}

func (s *Set) online(id uuid.UUID) bool { return s.drive(id).Online() }

func (s *Set) readable(id uuid.UUID) bool { return s.online(id) || s.drive(id).ReadOnly() }

// EnoughToRead reports whether a single node can read as many drives as a start needs.
func (s *Set) EnoughToRead() bool { return !s.currentRoster().lacksTooMany(s.readable) }

// Tolerance returns how many of a single node's drives may be missing at a start.
func (s *Set) Tolerance() int { return s.currentRoster().tolerance() }

// HighestParity returns the highest m that a single node's data may have.
func (s *Set) HighestParity() int { return s.currentRoster().highestParity() }

// WantedMirrors returns on how many drives a single node keeps its metadata, so that
// it outlasts all of the data.
func (s *Set) WantedMirrors() int {
	r := s.currentRoster()
	return max(r.tolerance()+1, min(r.highestParity()+1, len(r.Members)-len(r.Draining)-len(r.Excused)))
}

// SetHighestParity records the highest m that is stored, or is about to be.
func (s *Set) SetHighestParity(parity int) error {
	return s.note(func(r *roster) { r.setStoredParity(parity) })
}

// Excuse records that members which are out of service hold nothing that is needed,
// and so no longer count as missing. One that returns counts again.
func (s *Set) Excuse(ids []uuid.UUID) error {
	return s.note(func(r *roster) {
		for _, id := range ids {
			if slices.Contains(r.Members, id) && !slices.Contains(r.Excused, id) && !s.online(id) {
				r.Excused = with(r.Excused, id)
			}
		}
	})
}

var errUnchanged = errors.New("the roster is as it was")

// note changes the roster without announcing it, since no drive's service or data changes.
func (s *Set) note(edit func(*roster)) error {
	err := s.rewrite(1, func(r *roster) error {
		before := *r
		edit(r)
		if r.equal(before) || s.cfg.ReadOnly {
			return errUnchanged
		}
		return nil
	}, func() {})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}
