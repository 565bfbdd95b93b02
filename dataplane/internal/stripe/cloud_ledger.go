package stripe

import (
	"errors"
	"slices"
	"time"

	"github.com/penstock/penstock/meta"
)

const (
	// One Reclaim starts deletes for cloudReclaimTime, a page at a time.
	cloudReclaimTime = 10 * time.Second
	cloudPageObjects = 32
	// doomed is the record of a loose object that can no longer be committed.
	doomed = 0
)

// ErrCloudInUse reports a cloud pool that has, or may have, objects of the store.
var ErrCloudInUse = errors.New("the cloud pool is in use")

// cloudNumber reads the record of a cloud object.
func cloudNumber(tx *meta.Txn, key []byte) (number int64, found bool, err error) {
	record, err := tx.Get(key)
	if errors.Is(err, meta.ErrNotFound) {
		return 0, false, nil
	}
	if err == nil {
		number, err = meta.ParseCloudRecord(record)
	}
	return number, err == nil, err
}

// addHold counts one more extent that names an object. A fresh upload must not
// have been doomed, and any other object must still be held.
func addHold(tx *meta.Txn, o meta.CloudObject, fresh bool) error {
	held := o.Key(meta.CloudHeld)
	key := held
	if fresh {
		key = o.Key(meta.CloudLoose)
	}
	number, _, err := cloudNumber(tx, key)
	switch {
	case err != nil:
		return err
	case number == 0:
		return cloudError(o, ErrMoveExpired)
	case fresh:
		tx.Delete(key)
		number = 0
	}
	tx.Put(held, meta.CloudRecord(number+1))
	return nil
}

// dropHold takes a freed extent's hold from its object, and dooms the object
// with the last. So the extent can be forgotten even while its pool is dead.
func dropHold(tx *meta.Txn, id meta.ExtentID) error {
	key := id.Key(meta.ExtentFreed)
	record, err := tx.Get(key[:])
	if errors.Is(err, meta.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	e, err := decodeExtent(id, record)
	if err != nil {
		return err
	}
	held := e.Cloud.Key(meta.CloudHeld)
	switch holds, _, err := cloudNumber(tx, held); {
	case err != nil:
		return err
	case holds > 1:
		tx.Put(held, meta.CloudRecord(holds-1))
	case holds == 1:
		tx.Delete(held)
		tx.Put(e.Cloud.Key(meta.CloudLoose), meta.CloudRecord(doomed))
	}
	return nil
}

// setDue changes when uploads are given up, unless they are committed or doomed.
func (s *Store) setDue(objects []meta.CloudObject, dueMillis int64) error {
	return meta.Update(s.meta, func(tx *meta.Txn) error {
		tx.Frees()
		for _, o := range objects {
			key := o.Key(meta.CloudLoose)
			if due, _, err := cloudNumber(tx, key); err != nil {
				return err
			} else if due != doomed {
				tx.Put(key, meta.CloudRecord(dueMillis))
			}
		}
		return nil
	})
}

// scanCloud visits up to limit records from lower on, and returns where to go on,
// or nil at the end of the table.
func (s *Store) scanCloud(state meta.CloudState, lower []byte, limit int, visit func(meta.CloudObject, int64)) (next []byte, err error) {
	_, upper := state.Range()
	it, err := s.meta.Scan(lower, upper)
	if err != nil {
		return nil, err
	}
	for n := 0; err == nil && it.Next(); n++ {
		if n == limit {
			next = slices.Clone(it.Key())
			break
		}
		o, keyErr := meta.ParseCloudKey(it.Key())
		number, recordErr := meta.ParseCloudRecord(it.Value())
		if err = errors.Join(keyErr, recordErr); err == nil {
			visit(o, number)
		}
	}
	return next, errors.Join(err, it.Close())
}

// reclaimCloud deletes the loose objects that are due. It waits for pools
// between turns, and a pool's failure is no error: its records stay.
func (s *Store) reclaimCloud(pace Pace) (unfinished bool, err error) {
	next, _ := meta.CloudLoose.Range()
	// A search that resumes has passed over the table's start, so another must follow.
	if from := s.cloudDeletes.resume(s.now()); from != nil {
		next, unfinished = from, true
	}
	for spent := time.Duration(0); next != nil; {
		if spent > cloudReclaimTime {
			s.cloudDeletes.pauseAt(next)
			return true, nil
		}
		var due []meta.CloudObject
		if err := pace(func() (err error) { due, next, err = s.doomPage(next); return err }); err != nil {
			return false, err
		}
		began := s.now()
		if err := s.deleteObjects(due); err != nil {
			return false, err
		}
		spent += s.now().Sub(began)
		deleted := s.cloudDeletes.takeDeleted()
		if len(deleted) == 0 {
			continue
		}
		// Slow deletes that have ended may have kept earlier objects from being tried.
		unfinished = unfinished || slices.ContainsFunc(deleted, func(o meta.CloudObject) bool { return !slices.Contains(due, o) })
		if err := pace(func() error { return s.forgetObjects(deleted) }); err != nil {
			return false, err
		}
	}
	return unfinished || s.cloudDeletes.pending(), nil
}

// doomPage returns a page's objects that are due, once no commit can take them.
func (s *Store) doomPage(lower []byte) (due []meta.CloudObject, next []byte, err error) {
	now := s.now()
	var candidates []meta.CloudObject
	next, err = s.scanCloud(meta.CloudLoose, lower, cloudPageObjects, func(o meta.CloudObject, dueMillis int64) {
		if dueMillis <= now.UnixMilli() && s.cloudDeletes.ready(o, now) {
			candidates = append(candidates, o)
		}
	})
	if err != nil || len(candidates) == 0 {
		return nil, next, err
	}
	err = meta.Update(s.meta, func(tx *meta.Txn) error {
		tx.Frees()
		due = due[:0]
		for _, o := range candidates {
			key := o.Key(meta.CloudLoose)
			dueMillis, found, err := cloudNumber(tx, key)
			if err != nil {
				return err
			}
			if !found || dueMillis > now.UnixMilli() {
				continue
			}
			if due = append(due, o); dueMillis != doomed {
				tx.Put(key, meta.CloudRecord(doomed))
			}
		}
		return nil
	})
	return due, next, err
}

func (s *Store) forgetObjects(objects []meta.CloudObject) error {
	return meta.Update(s.meta, func(tx *meta.Txn) error {
		tx.Frees()
		for _, o := range objects {
			tx.Delete(o.Key(meta.CloudLoose))
		}
		return nil
	})
}

// CloudUse is what the store has in one cloud pool.
type CloudUse struct {
	// Extents includes freed ones that have not been reclaimed. Loose counts the
	// objects that are being uploaded or wait to be deleted.
	Extents, Loose int64
}

// CloudUsage counts by the name of the pool, and leaves out unused ones.
func (s *Store) CloudUsage(pace Pace) (map[string]CloudUse, error) {
	usage := map[string]CloudUse{}
	for _, state := range []meta.CloudState{meta.CloudHeld, meta.CloudLoose} {
		count := func(o meta.CloudObject, number int64) {
			use := usage[o.Pool]
			if state == meta.CloudHeld {
				use.Extents += number
			} else {
				use.Loose++
			}
			usage[o.Pool] = use
		}
		for next, _ := state.Range(); next != nil; {
			if err := pace(func() (err error) { next, err = s.scanCloud(state, next, scanPageExtents, count); return err }); err != nil {
				return nil, err
			}
		}
	}
	return usage, nil
}

// ExpectCloudUnused returns ErrCloudInUse, or makes the transaction depend on
// the pool staying unused. It belongs in the commit that removes the pool.
func (s *Store) ExpectCloudUnused(tx *meta.Txn, pool string) error {
	for _, state := range []meta.CloudState{meta.CloudHeld, meta.CloudLoose} {
		lower, upper := state.PoolRange(pool)
		it, err := s.meta.Scan(lower, upper)
		if err != nil {
			return err
		}
		if it.Next() {
			err = ErrCloudInUse
		}
		if err := errors.Join(err, it.Close()); err != nil {
			return err
		}
		tx.ExpectEmpty(lower, upper)
	}
	return nil
}
