// Package doubt orders transactions after commits whose outcome is unknown.
//
// A commit that ends with meta.ErrUnavailable may still take effect, though always
// before any later commit. A transaction that writes nothing has no commit to put
// it in that order. It could report that a key is deleted, and the earlier write
// of that key could land afterwards.
package doubt

import (
	"errors"
	"sync/atomic"

	"github.com/penstock/penstock/meta"
)

// Store is a meta.Store on which meta.Update first settles the commits that failed
// through it. Plain reads do not wait, so they go on while the store is stalled.
type Store struct {
	meta.Store
	// failed counts the commits that ended in doubt, and settled those of them that
	// have taken effect by now or never will.
	failed, settled atomic.Uint64
}

// Track returns a Store over store.
func Track(store meta.Store) *Store { return &Store{Store: store} }

// Commit implements meta.Store.
func (s *Store) Commit(b *meta.Batch) error {
	err := s.Store.Commit(b)
	if errors.Is(err, meta.ErrUnavailable) {
		s.failed.Add(1)
	}
	return err
}

// Settle returns nil once no earlier commit is in doubt. It commits only if one is.
func (s *Store) Settle() error {
	settled, failed := s.settled.Load(), s.failed.Load()
	if settled == failed {
		return nil
	}
	if err := s.Store.Commit(&meta.Batch{Frees: true}); err != nil {
		return err
	}
	// If a rival has settled fewer meanwhile, the next call only commits once more.
	s.settled.CompareAndSwap(settled, failed)
	return nil
}
