package object

import (
	"cmp"
	"errors"

	"github.com/penstock/penstock/meta"
)

// Deletion is one key of a batch delete.
type Deletion struct {
	Key []byte
	// VersionID, if set, names a version or a delete marker to remove for good.
	VersionID        []byte
	Match            Match
	BypassGovernance bool
	Origin           *Origin
	// Marker is set by DeleteAll if it made or removed a delete marker, and
	// Version is then that marker's ID.
	Marker  bool
	Version meta.VersionID
	// Err is set by DeleteAll to why this key was not deleted, or to nil.
	Err error
}

// Delete removes an object, or in a versioned bucket hides it under a delete
// marker. A key that has none is an error only with If-Match.
func (s *Store) Delete(b *Bucket, key []byte, match Match) error {
	return s.DeleteOne(b, &Deletion{Key: key, Match: match})
}

// DeleteOne is DeleteAll for one key, and returns its error.
func (s *Store) DeleteOne(b *Bucket, d *Deletion) error {
	batch := [...]Deletion{*d}
	turn := &s.keyTurns[s.turnOf(b, d.Key)]
	turn.Lock()
	defer turn.Unlock()
	if err := s.deleteBatch(b, batch[:], func() {}); err != nil {
		return err
	}
	*d = batch[0]
	return d.Err
}

// DeleteAll removes up to MaxEntries objects in one commit. A key that is
// refused does not hold back the others. An error is that of the whole batch.
func (s *Store) DeleteAll(b *Bucket, batch []Deletion) error {
	if len(batch) > MaxEntries {
		return refuse(ErrInvalidArgument, "at most %d objects can be deleted at once", MaxEntries)
	}
	// So many turns would hold up unrelated writers, so they are taken only
	// once a conflict shows that the batch could lose to a busy key for ever.
	var turns []int
	defer func() { s.endTurns(turns) }()
	return s.deleteBatch(b, batch, func() {
		if turns == nil {
			for i := range batch {
				turns = append(turns, s.turnOf(b, batch[i].Key))
			}
			turns = s.takeTurns(turns...)
		}
	})
}

func (s *Store) deleteBatch(b *Bucket, batch []Deletion, beforeRetry func()) error {
	retry, deleted := false, false
	err := s.update(b, func(tx *meta.Txn, b *Bucket) error {
		if retry {
			beforeRetry()
		}
		retry, deleted = true, false
		// Named versions go first: finding the heir of one takes a scan, which
		// would miss what a new marker of this transaction has displaced.
		for _, named := range [...]bool{true, false} {
			for i := range batch {
				if d := &batch[i]; named == (len(d.VersionID) > 0) {
					var changed bool
					if changed, d.Err = s.deleteEntry(tx, b, d, deleted); d.Err != nil && !isRefusal(d.Err) {
						return d.Err
					}
					deleted = deleted || changed
				}
			}
		}
		return nil
	})
	for i := 0; err == nil && deleted && b.Versioning != meta.Unversioned && i < len(batch); i++ {
		s.changed(b, batch[i].Key, false)
	}
	if err == nil && !deleted {
		// Nothing was committed, so nothing has checked the bucket.
		return s.missing(b, nil)
	}
	return err
}

// isRefusal reports whether an error concerns one key only, and left nothing staged.
func isRefusal(err error) bool {
	for _, kind := range [...]error{ErrNoSuchKey, ErrPreconditionFailed, ErrTagsChanged, ErrLocked, ErrKeyTooLong, ErrInvalidArgument} {
		if errors.Is(err, kind) {
			return true
		}
	}
	return false
}

// deleteEntry stages one deletion. staged says that others have staged something.
func (s *Store) deleteEntry(tx *meta.Txn, b *Bucket, d *Deletion, staged bool) (changed bool, err error) {
	d.Marker, d.Version = false, meta.NullVersion
	if err := checkKey(d.Key); err != nil {
		return false, err
	}
	if len(d.VersionID) == 0 {
		return s.deleteCurrent(tx, b, d)
	}
	id, err := parseVersionID(d.VersionID)
	if err != nil {
		return false, err
	}
	h, err := s.readHistory(tx, b, d.Key)
	if err != nil {
		return false, err
	}
	v, err := h.find(id)
	if err != nil {
		return false, err
	}
	if v == nil {
		if !staged {
			err = h.confirmMiss()
		}
		return false, cmp.Or(err, d.Match.checkWrite(nil))
	}
	if err := d.Match.checkWrite(&v.Object); err != nil {
		return false, err
	}
	tx.Frees()
	d.Marker, d.Version = v.DeleteMarker, id
	err = h.remove(v, d.BypassGovernance, d.Origin)
	return err == nil, err
}

// deleteCurrent may use the reserve of space only where it adds no marker.
func (s *Store) deleteCurrent(tx *meta.Txn, b *Bucket, d *Deletion) (changed bool, err error) {
	marker := version{origin: d.Origin}
	marker.DeleteMarker = true
	if changed, err = s.setCurrent(tx, b, d.Key, &d.Match, &marker); b.Versioning == meta.Unversioned {
		tx.Frees()
	} else if err == nil {
		d.Marker, d.Version = true, marker.VersionID()
	}
	return changed, err
}
