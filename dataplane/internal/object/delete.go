package object

import (
	"errors"

	"github.com/penstock/penstock/meta"
)

// Deletion is one key of a batch delete.
type Deletion struct {
	Key   []byte
	Match Match
	// Err is set by DeleteAll to why this key was not deleted, or to nil.
	Err error
}

// Delete removes an object. A key that has none is an error only with If-Match.
func (s *Store) Delete(b *Bucket, key []byte, match Match) error {
	batch := [...]Deletion{{Key: key, Match: match}}
	turn := &s.keyTurns[s.turnOf(b, key)]
	turn.Lock()
	defer turn.Unlock()
	if err := s.deleteBatch(b, batch[:], func() {}); err != nil {
		return err
	}
	return batch[0].Err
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
		tx.Frees()
		for i := range batch {
			d := &batch[i]
			if d.Err = checkKey(d.Key); d.Err != nil {
				continue
			}
			var displaced bool
			displaced, d.Err = s.setCurrent(tx, b, d.Key, &d.Match, nil)
			if d.Err != nil && !errors.Is(d.Err, ErrNoSuchKey) && !errors.Is(d.Err, ErrPreconditionFailed) {
				return d.Err
			}
			deleted = deleted || displaced
		}
		return nil
	})
	if err == nil && !deleted {
		// Nothing was committed, so nothing has checked the bucket.
		return s.missing(b, nil)
	}
	return err
}
