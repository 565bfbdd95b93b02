package pebblestore

import (
	"cmp"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/penstock/penstock/meta"
)

// Export implements meta.Exporter.
func (s *Store) Export(record func(key, value []byte) error, counter func(key []byte, sums meta.Counters) error) error {
	return s.ExportReadable(record, counter, nil)
}

// ExportReadable is like Export, but passes over what is damaged on every mirror, and
// tells gap of the keys from and up to which it did. The latter is empty at the end
// of the records or counters.
func (s *Store) ExportReadable(record func(key, value []byte) error, counter func(key []byte, sums meta.Counters) error, gap func(from, to []byte) error) error {
	v, err := s.acquireView()
	if err != nil {
		return err
	}
	defer v.release()
	if err := v.walk(valueSpace, record, gap); err != nil {
		return err
	}
	return v.walk(counterSpace, func(key, value []byte) error {
		sums, err := decodeCounters(value)
		if err != nil {
			return err
		}
		return counter(key, sums)
	}, gap)
}

// walk ends at the first damage if gap is nil.
func (v *view) walk(space byte, each func(key, value []byte) error, gap func(from, to []byte) error) error {
	upper := []byte{space + 1}
	for lower := []byte{space}; lower != nil; {
		unseen, err := v.walkRange(lower, upper, each)
		if gap == nil || !errors.Is(err, ErrDamaged) {
			return err
		}
		if lower, err = v.gapEnd(unseen, upper); err != nil {
			return err
		}
		if err := gap(unseen[1:], lower[min(1, len(lower)):]); err != nil {
			return err
		}
	}
	return nil
}

// walkRange also returns the first stored key that it has not passed.
func (v *view) walkRange(lower, upper []byte, each func(key, value []byte) error) (unseen []byte, err error) {
	unseen = append(unseen, lower...)
	it, err := v.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return unseen, unavailable(err)
	}
	for valid := it.First(); valid && err == nil; valid = it.Next() {
		value, unreadable := it.ValueAndErr()
		if err = unavailable(unreadable); err == nil {
			unseen = append(append(unseen[:0], it.Key()...), 0)
			err = each(it.Key()[1:], value)
		}
	}
	return unseen, cmp.Or(err, unavailable(it.Close()))
}
