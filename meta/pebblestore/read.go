package pebblestore

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/penstock/penstock/meta"
)

const (
	valueSpace   = 'k'
	counterSpace = 'c'
)

// view is a snapshot of what is durable.
type view struct {
	*pebble.Snapshot
	db   *database
	refs refs
}

func (v *view) release() {
	if v != nil && v.refs.Add(-1) == 0 {
		_ = v.Close() // It cannot fail.
		v.db.release()
	}
}

// publish lets reads see all that has been applied.
func (s *Store) publish() {
	s.db.refs.Add(1)
	v := &view{Snapshot: s.db.NewSnapshot(), db: s.db}
	v.refs.Store(1)
	s.view.Swap(v).release()
}

func (s *Store) acquireView() (*view, error) {
	for {
		v := s.view.Load()
		if v == nil {
			return nil, errClosed
		}
		if v.refs.acquire() {
			return v, nil
		}
	}
}

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", meta.ErrUnavailable, err)
}

func appendKey(dst []byte, space byte, key []byte) []byte { return append(append(dst, space), key...) }

// bounds returns iterator options for the values in [lower, upper).
func bounds(lower, upper []byte) pebble.IterOptions {
	both := appendKey(make([]byte, 0, len(lower)+len(upper)+2), valueSpace, lower)
	o := pebble.IterOptions{LowerBound: both, UseL6Filters: true}
	switch {
	case len(upper) == 0:
		o.UpperBound = append(both[len(both):], valueSpace+1)
	case bytes.Compare(lower, upper) > 0:
		o.UpperBound = both
	default:
		o.UpperBound = appendKey(both[len(both):], valueSpace, upper)
	}
	return o
}

// find returns the value of exactly this key, valid until the iterator moves.
func find(it *pebble.Iterator, key []byte) (value []byte, found bool, err error) {
	if !it.SeekPrefixGE(key) {
		return nil, false, unavailable(it.Error())
	}
	value, err = it.ValueAndErr()
	return value, err == nil, unavailable(err)
}

var keyPool = sync.Pool{New: func() any { return new([]byte) }}

// get uses an iterator because pebble's Get skips the filters of the last
// level, where most keys are, and so reads a block for every key that is absent.
func (s *Store) get(dst []byte, space byte, key []byte) ([]byte, error) {
	v, err := s.acquireView()
	if err != nil {
		return dst, err
	}
	defer v.release()
	it, err := v.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return dst, unavailable(err)
	}
	stored := keyPool.Get().(*[]byte)
	*stored = appendKey((*stored)[:0], space, key)
	value, found, err := find(it, *stored)
	dst = append(dst, value...)
	_ = it.Close() // It repeats find's error.
	keyPool.Put(stored)
	if err == nil && !found {
		err = meta.ErrNotFound
	}
	return dst, err
}

// Get implements meta.Store.
func (s *Store) Get(dst, key []byte) ([]byte, error) { return s.get(dst, valueSpace, key) }

// Counters implements meta.Store.
func (s *Store) Counters(key []byte) (meta.Counters, error) {
	var buffer [countersBytes]byte
	value, err := s.get(buffer[:0], counterSpace, key)
	if err != nil && !errors.Is(err, meta.ErrNotFound) {
		return meta.Counters{}, err
	}
	return decodeCounters(value)
}

const countersBytes = 8 * len(meta.Counters{})

func appendCounters(dst []byte, c meta.Counters) []byte {
	for _, n := range c {
		dst = binary.LittleEndian.AppendUint64(dst, uint64(n))
	}
	return dst
}

// decodeCounters takes an empty value for zeros.
func decodeCounters(value []byte) (c meta.Counters, err error) {
	if len(value) != 0 && len(value) != countersBytes {
		return c, fmt.Errorf("%w: counters of %d bytes", meta.ErrUnavailable, len(value))
	}
	for i := range len(value) / 8 {
		c[i] = int64(binary.LittleEndian.Uint64(value[8*i:]))
	}
	return c, nil
}

// Scan implements meta.Store.
func (s *Store) Scan(lower, upper []byte) (meta.Iterator, error) {
	v, err := s.acquireView()
	if err != nil {
		return nil, err
	}
	options := bounds(lower, upper)
	it, err := v.NewIter(&options)
	if err != nil {
		v.release()
		return nil, unavailable(err)
	}
	return &iterator{store: s, view: v, it: it, lower: options.LowerBound, upper: options.UpperBound}, nil
}

type iterator struct {
	store          *Store
	view           *view
	it             *pebble.Iterator // nil once closed
	lower, upper   []byte
	value, sought  []byte
	started, ended bool
	err            error
}

func (i *iterator) Next() bool {
	switch {
	case i.ended:
		return false
	case i.started:
		return i.arrive(i.it.Next())
	}
	return i.arrive(i.it.First())
}

func (i *iterator) SeekGE(key []byte) bool {
	if i.ended || i.started && bytes.Compare(key, i.Key()) <= 0 {
		return !i.ended
	}
	i.sought = appendKey(i.sought[:0], valueSpace, key)
	return i.arrive(i.it.SeekGE(i.sought))
}

func (i *iterator) arrive(valid bool) bool {
	if valid {
		i.value, i.err = i.it.ValueAndErr()
	}
	i.started, i.ended = true, !valid || i.err != nil
	return !i.ended
}

func (i *iterator) Key() []byte   { return i.it.Key()[1:] }
func (i *iterator) Value() []byte { return i.value }

func (i *iterator) Close() error {
	if i.it != nil {
		i.store.noteLitter(i.it, i.lower, i.upper)
		i.err = unavailable(cmp.Or(i.err, i.it.Close()))
		if errors.Is(i.err, ErrDamaged) {
			i.err = gap{i.err, i.store, i.upper}
		}
		i.view.release()
		i.it, i.ended = nil, true
	}
	return i.err
}
