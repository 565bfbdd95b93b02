package pebblestore

import (
	"cmp"

	"github.com/cockroachdb/pebble/v2"

	"github.com/penstock/penstock/meta"
)

// Export implements meta.Exporter.
func (s *Store) Export(record func(key, value []byte) error, counter func(key []byte, sums meta.Counters) error) error {
	v, err := s.acquireView()
	if err != nil {
		return err
	}
	defer v.release()
	if err := v.walk(valueSpace, record); err != nil {
		return err
	}
	return v.walk(counterSpace, func(key, value []byte) error {
		sums, err := decodeCounters(value)
		if err != nil {
			return err
		}
		return counter(key, sums)
	})
}

func (v *view) walk(space byte, each func(key, value []byte) error) error {
	it, err := v.NewIter(&pebble.IterOptions{LowerBound: []byte{space}, UpperBound: []byte{space + 1}})
	if err != nil {
		return unavailable(err)
	}
	for valid := it.First(); valid && err == nil; valid = it.Next() {
		value, unreadable := it.ValueAndErr()
		if err = unavailable(unreadable); err == nil {
			err = each(it.Key()[1:], value)
		}
	}
	return cmp.Or(err, unavailable(it.Close()))
}
