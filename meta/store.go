// Package meta holds Penstock's records and their key layout, over an ordered
// transactional store. Each engine is a sub-package that implements Store.
package meta

import (
	"errors"
	"fmt"
)

var (
	// ErrNotFound reports that a key has no value.
	ErrNotFound = errors.New("meta: key not found")
	// ErrConflict reports that a batch's condition did not hold. Nothing of
	// the batch was applied, and what it conflicted with is visible to reads.
	ErrConflict = errors.New("meta: condition failed")
	// ErrUnavailable reports that the store cannot serve the call now. A
	// commit that ends with it may still have been applied.
	ErrUnavailable = errors.New("meta: store unavailable")
	// ErrBehind is an ErrUnavailable. It reports that the store lacks commits
	// that it had acknowledged, as after a failover to a copy that was not current.
	ErrBehind = fmt.Errorf("%w: it lacks commits that it had acknowledged", ErrUnavailable)
	// ErrFull reports that a batch was refused, whole, for lack of space.
	ErrFull = errors.New("meta: no space left")
)

// Store is an ordered key-value store with atomic conditional batches. Reads
// see every commit that has returned, and nothing that is not yet durable.
type Store interface {
	// Get appends the key's value to dst, or returns ErrNotFound.
	Get(dst, key []byte) ([]byte, error)
	// Scan iterates over the keys in [lower, upper) as they were at one moment.
	Scan(lower, upper []byte) (Iterator, error)
	// Counters returns the sums of everything added under the key.
	Counters(key []byte) (Counters, error)
	// Commit checks the batch's conditions and applies its writes as one
	// atomic step, and returns once that is durable. The caller may reuse the
	// batch afterwards.
	Commit(b *Batch) error
	Close() error
}

// Iterator walks a range in key order. It starts before the first key. Key
// and Value belong to the iterator, and are valid until it next moves.
type Iterator interface {
	// Next moves to the following key, and reports whether there is one.
	Next() bool
	// SeekGE moves forward to the first key at or after key.
	SeekGE(key []byte) bool
	Key() []byte
	Value() []byte
	// Close returns the error that ended the walk early, if there was one.
	Close() error
}

// Counters is a small vector of sums, such as objects and bytes. Concurrent
// additions never conflict. Counter keys are a space of their own, which Get
// and Scan do not see.
type Counters [4]int64

// Batch is a set of conditions and writes. Conditions are checked against the
// state before the batch; writes apply in order.
type Batch struct {
	Conditions []Condition
	Writes     []Write
	Additions  []Addition
	// Frees marks a batch that gives space back, which may therefore use the
	// space that a store keeps in reserve.
	Frees bool
}

// ConditionKind says what a Condition expects.
type ConditionKind uint8

const (
	// Equals expects Key to hold exactly Value.
	Equals ConditionKind = iota
	// Absent expects Key to have no value.
	Absent
	// Empty expects no key in [Key, Value).
	Empty
)

// Condition is something that must hold for a batch to apply.
type Condition struct {
	Kind       ConditionKind
	Key, Value []byte
}

// Write sets or deletes one key.
type Write struct {
	Key, Value []byte
	Delete     bool
}

// Addition adds to the counters under Key. Counters that are all zero take no
// space.
type Addition struct {
	Key   []byte
	Delta Counters
}
