package pebblestore

import (
	"bytes"
	"cmp"
	"errors"
	"sort"

	"github.com/cockroachdb/pebble/v2"

	"github.com/penstock/penstock/meta"
)

// maxGapKeyBytes bounds the search for a gap's end. It is above the length of any key.
const maxGapKeyBytes = 4096

// gap implements meta.Gap.
type gap struct {
	error
	store *Store
	// upper is the scan's bound, as a stored key.
	upper []byte
}

func (g gap) Unwrap() error { return g.error }

func (g gap) End(from []byte) ([]byte, error) {
	v, err := g.store.acquireView()
	if err != nil {
		return nil, err
	}
	defer v.release()
	end, err := v.gapEnd(appendKey(nil, valueSpace, from), g.upper)
	if end == nil {
		return nil, err
	}
	return end[1:], nil
}

// gapEnd returns the first stored key after from at which a walk can begin, or nil
// if there is none below upper. pebble does not tell which keys a damaged block
// holds, so this is found out by seeking.
func (v *view) gapEnd(from, upper []byte) ([]byte, error) {
	var failure error
	end := firstReadable(from, func(key []byte) bool {
		if failure != nil || bytes.Compare(key, upper) >= 0 {
			return true
		}
		err := v.trySeek(key, upper)
		if errors.Is(err, ErrDamaged) {
			return false
		}
		failure = err
		return true
	})
	if failure != nil || bytes.Compare(end, upper) >= 0 {
		return nil, unavailable(failure)
	}
	return end, nil
}

func (v *view) trySeek(key, upper []byte) error {
	it, err := v.NewIter(&pebble.IterOptions{LowerBound: key, UpperBound: upper})
	if err != nil {
		return err
	}
	if it.First() {
		_, err = it.ValueAndErr()
	}
	return cmp.Or(err, it.Close())
}

// firstReadable returns the readable key that ends the unreadable run at from. All
// keys after those with from's first byte must be readable. It shortens from to the
// prefix within which the run ends, and then finds that end a byte at a time.
func firstReadable(from []byte, readable func(key []byte) bool) []byte {
	after := func(prefix []byte) []byte { return meta.PrefixEnd(bytes.Clone(prefix)) }
	prefix := bytes.Clone(from)
	for !readable(after(prefix)) {
		prefix = prefix[:len(prefix)-1]
	}
	for len(prefix) < maxGapKeyBytes {
		lowest := 0
		if len(prefix) < len(from) && bytes.HasPrefix(from, prefix) {
			lowest = int(from[len(prefix)])
		} else if next := append(prefix, 0); readable(next) {
			return next
		}
		endsWithin := func(b int) bool { return b >= 0xff || readable(after(append(prefix, byte(b)))) }
		prefix = append(prefix, byte(searchFrom(lowest, endsWithin)))
		// A run that lasts to a scan's bound would otherwise be followed through thousands of such bytes.
		if bytes.HasSuffix(prefix, []byte{0xff, 0xff}) && !readable(append(prefix, bytes.Repeat([]byte{0xff}, maxGapKeyBytes-len(prefix))...)) {
			break
		}
	}
	return after(prefix)
}

// searchFrom returns the first number from lowest on that passes. It looks nearby
// first, so that it does not leap over the sound records between two gaps.
func searchFrom(lowest int, passes func(int) bool) int {
	step := 1
	for !passes(lowest + step - 1) {
		lowest, step = lowest+step, 2*step
	}
	return lowest + sort.Search(step-1, func(i int) bool { return passes(lowest + i) })
}
