package pebblestore

import "github.com/penstock/penstock/meta"

// Refusal returns the error that a commit which takes up space would meet now, or nil.
func (s *Store) Refusal() error {
	if s.readOnly.Load() {
		return errReadOnly
	}
	if s.mirror.Low() {
		return meta.ErrFull
	}
	return refusal(s.mirror.Stalled())
}
