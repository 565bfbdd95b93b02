package meta

import "errors"

// RestoreKey is present from the first commit of a restore to its last.
const RestoreKey = "\x00restoring"

// ErrUnfinishedRestore reports a store that holds only part of a dump.
var ErrUnfinishedRestore = errors.New("meta: a restore or migration into this store has not finished; run it again")

// Exporter is a Store that can list all that it holds.
type Exporter interface {
	Store
	// Export passes on every record and then all counters that are not zero, each
	// in key order, as they were at one moment. The slices are valid during the call.
	Export(record func(key, value []byte) error, counter func(key []byte, sums Counters) error) error
}

// CheckRestored returns ErrUnfinishedRestore if the store holds part of a dump.
func CheckRestored(store Store) error {
	_, err := store.Get(nil, []byte(RestoreKey))
	if err == nil {
		return ErrUnfinishedRestore
	}
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}
