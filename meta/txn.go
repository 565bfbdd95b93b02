package meta

import (
	"errors"
	"fmt"
	"sync"
)

// maxAttempts bounds Update's retries. Every conflict means that another
// writer succeeded, so only a key with this many rivals can reach it.
const maxAttempts = 256

// Txn builds a Batch whose conditions are the reads made through it, which
// makes the transaction serializable. It copies the keys and values that it is
// given. Slices that it returns are valid until the Update function returns.
type Txn struct {
	store Store
	batch Batch
	arena []byte
	// known maps a key to its value as this transaction sees it; nil is absent.
	known map[string][]byte
	// retrying says that an earlier attempt has met a conflict.
	retrying bool
}

var txnPool = sync.Pool{New: func() any { return &Txn{known: map[string][]byte{}} }}

// Update runs fn and commits what it wrote. If something that fn read has
// changed by then, it runs fn again, so fn must have no other effect that
// cannot be repeated. A transaction that writes nothing commits nothing.
//
// If store has a method Settle() error, that is called first. It is for a store
// that can wait for earlier commits which ended in doubt, so that fn decides on
// what they leave.
func Update(store Store, fn func(*Txn) error) error {
	if s, ok := store.(interface{ Settle() error }); ok {
		if err := s.Settle(); err != nil {
			return err
		}
	}
	t := txnPool.Get().(*Txn)
	t.store, t.retrying = store, false
	defer t.recycle()
	for range maxAttempts {
		if err := fn(t); err != nil {
			return err
		}
		if len(t.batch.Writes) == 0 && len(t.batch.Additions) == 0 {
			return nil
		}
		if err := store.Commit(&t.batch); !errors.Is(err, ErrConflict) {
			return err
		}
		t.reset()
		t.retrying = true
	}
	return fmt.Errorf("%w: still in conflict after %d attempts", ErrUnavailable, maxAttempts)
}

// Get returns the key's value, which must not be modified, or ErrNotFound. It
// sees the transaction's own writes.
func (t *Txn) Get(key []byte) ([]byte, error) {
	if value, ok := t.known[string(key)]; ok {
		if value == nil {
			return nil, ErrNotFound
		}
		return value, nil
	}
	t.reserve(0)
	start := len(t.arena)
	grown, err := t.store.Get(t.arena, key)
	if errors.Is(err, ErrNotFound) {
		t.Expect(key, nil)
	}
	if err != nil {
		return nil, err
	}
	t.arena = grown
	value := grown[start:len(grown):len(grown)]
	t.known[string(key)] = value
	t.batch.Conditions = append(t.batch.Conditions, Condition{Equals, t.keep(key), value})
	return value, nil
}

// Expect makes the commit depend on a value that was read some other way, from
// a cache or a scan. A nil value expects the key to be absent.
func (t *Txn) Expect(key, value []byte) {
	c := Condition{Kind: Absent, Key: t.keep(key)}
	if value != nil {
		c.Kind, c.Value = Equals, t.keep(value)
	}
	t.batch.Conditions = append(t.batch.Conditions, c)
	if _, ok := t.known[string(key)]; !ok {
		t.known[string(key)] = c.Value
	}
}

// GuessAbsent spares a later Get of a key that seldom exists its read. A wrong
// guess is a conflict, after which the key is read. It is only for a transaction
// that goes on to write, since no other has its conditions checked.
func (t *Txn) GuessAbsent(key []byte) {
	if _, ok := t.known[string(key)]; !ok && !t.retrying {
		t.Expect(key, nil)
	}
}

// ExpectEmpty makes the commit depend on there being no key in [lower, upper).
func (t *Txn) ExpectEmpty(lower, upper []byte) {
	t.batch.Conditions = append(t.batch.Conditions, Condition{Empty, t.keep(lower), t.keep(upper)})
}

// Put sets a key.
func (t *Txn) Put(key, value []byte) {
	kept := t.keep(value)
	t.known[string(key)] = kept
	t.batch.Writes = append(t.batch.Writes, Write{Key: t.keep(key), Value: kept})
}

// Delete removes a key.
func (t *Txn) Delete(key []byte) {
	t.known[string(key)] = nil
	t.batch.Writes = append(t.batch.Writes, Write{Key: t.keep(key), Delete: true})
}

// Add adds to the counters under a key.
func (t *Txn) Add(key []byte, delta Counters) {
	t.batch.Additions = append(t.batch.Additions, Addition{t.keep(key), delta})
}

// Frees lets the commit use the store's reserve of space. See Batch.Frees.
func (t *Txn) Frees() { t.batch.Frees = true }

// arenaBytes is the size of the blocks that a transaction copies into.
const arenaBytes = 8 << 10

// reserve starts a new block when the current one is nearly full. Slices
// handed out earlier keep the old one alive.
func (t *Txn) reserve(n int) {
	if cap(t.arena)-len(t.arena) < n+arenaBytes/8 {
		t.arena = make([]byte, 0, n+arenaBytes)
	}
}

// keep returns a copy of p that is never nil.
func (t *Txn) keep(p []byte) []byte {
	t.reserve(len(p))
	start := len(t.arena)
	t.arena = append(t.arena, p...)
	return t.arena[start:len(t.arena):len(t.arena)]
}

func (t *Txn) reset() {
	clear(t.known)
	clear(t.batch.Conditions)
	clear(t.batch.Writes)
	clear(t.batch.Additions)
	t.batch = Batch{Conditions: t.batch.Conditions[:0], Writes: t.batch.Writes[:0], Additions: t.batch.Additions[:0]}
	t.arena = t.arena[:0]
}

// recycle pools the transaction unless it grew large.
func (t *Txn) recycle() {
	const pooledKeys = 64
	if len(t.known) > pooledKeys || cap(t.arena) > 4*arenaBytes {
		return
	}
	t.reset()
	t.store = nil
	txnPool.Put(t)
}
