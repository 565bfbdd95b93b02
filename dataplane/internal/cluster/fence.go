package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/penstock/penstock/meta"
)

// ErrFenced reports a commit that was refused because its lease or session has ended.
var ErrFenced = fmt.Errorf("%w: the lease or the session has ended", meta.ErrUnavailable)

// fencedStore makes every commit depend on records that hold exact values.
type fencedStore struct {
	meta.Store
	conditions []meta.Condition
	// onFenced is called when one of them is found not to hold.
	onFenced func()
}

// with returns a batch like b with more conditions, and leaves b as it is.
func with(b *meta.Batch, conditions ...meta.Condition) *meta.Batch {
	extended := *b
	extended.Conditions = slices.Concat(b.Conditions, conditions)
	return &extended
}

func (s *fencedStore) Commit(b *meta.Batch) error {
	conflict := s.Store.Commit(with(b, s.conditions...))
	if !errors.Is(conflict, meta.ErrConflict) {
		return conflict
	}
	for _, c := range s.conditions {
		value, err := s.Get(nil, c.Key)
		if err != nil && !errors.Is(err, meta.ErrNotFound) {
			return err
		}
		if !bytes.Equal(value, c.Value) {
			s.onFenced()
			return ErrFenced
		}
	}
	return conflict
}

// Close leaves the store to its owner.
func (s *fencedStore) Close() error { return nil }

// Guarded returns a store on which a batch that depends on a past session of the node
// fails with ErrFenced, and not with a conflict that would be retried in vain.
// current returns the node's session, or nil.
func Guarded(store meta.Store, current func() *Session) meta.Store {
	return guardedStore{store, current}
}

type guardedStore struct {
	meta.Store
	current func() *Session
}

func (s guardedStore) Commit(b *meta.Batch) error {
	err := s.Store.Commit(b)
	if !errors.Is(err, meta.ErrConflict) {
		return err
	}
	session, sessions := s.current(), key(sessionKind, "")
	for _, c := range b.Conditions {
		if c.Kind == meta.Equals && bytes.HasPrefix(c.Key, sessions) && (session == nil || !bytes.Equal(c.Value, session.record)) {
			return ErrFenced
		}
	}
	return err
}
