package object

import (
	"bytes"

	"github.com/penstock/penstock/meta"
)

// ExpireCurrent deletes a key as a request without a version ID would, if its
// current version has the sequence and the tags, and the bucket is still as
// judged. If not, it does nothing.
func (s *Store) ExpireCurrent(judged *Bucket, key []byte, sequence uint64, tags meta.Pairs) error {
	return s.expire(judged, key, func(tx *meta.Txn, b *Bucket) error {
		current, err := readCurrent(tx, b.ID.Objects().Key(nil, key, nil), new(meta.Object))
		if err != nil || current == nil || current.Sequence != sequence || !bytes.Equal(current.Tags, tags) {
			return err
		}
		_, err = s.deleteCurrent(tx, b, &Deletion{Key: key})
		return err
	})
}

// ExpireVersion removes a version or a delete marker for good. It does nothing
// unless the bucket is still as judged, the version has the tags, and
// stillLatest says rightly whether it is its key's latest. It removes a latest
// marker only if nothing lies under it.
func (s *Store) ExpireVersion(judged *Bucket, key []byte, sequence uint64, tags meta.Pairs, stillLatest bool) error {
	return s.expire(judged, key, func(tx *meta.Txn, b *Bucket) error {
		h, err := s.readHistory(tx, b, key)
		if err != nil || stillLatest != (sequence == h.latest()) {
			return err
		}
		v, err := h.at(sequence)
		if err != nil || v == nil || !bytes.Equal(v.Tags, tags) {
			return err
		}
		if stillLatest && v.DeleteMarker {
			if under, err := h.older(sequence); err != nil || under != nil {
				return err
			}
		}
		tx.Frees()
		return h.remove(v, false, nil)
	})
}

// ExpireUpload is AbortUpload, if the bucket is still as judged. If not, it does nothing.
func (s *Store) ExpireUpload(judged *Bucket, key, uploadID []byte) error {
	return s.abortIf(judged, key, uploadID, func(b *Bucket) bool { return b.Settings == judged.Settings })
}

// expire is updateKey, unless the bucket's settings at the commit, which
// include the revision of its rules, differ from those of judged.
func (s *Store) expire(judged *Bucket, key []byte, fn func(*meta.Txn, *Bucket) error) error {
	return s.updateKey(judged, key, func(tx *meta.Txn, b *Bucket) error {
		if b.Settings != judged.Settings {
			return nil
		}
		return fn(tx, b)
	})
}

const expiryPositionName = "lifecycle"

// ExpiryPosition returns what SaveExpiryPosition last stored, or nil.
func (s *Store) ExpiryPosition() ([]byte, error) {
	return orNil(s.meta.Get(nil, meta.NodeKey(expiryPositionName)))
}

// SaveExpiryPosition records how far a lifecycle pass has come, or with nil that it has ended.
func (s *Store) SaveExpiryPosition(position []byte) error {
	write := meta.Write{Key: meta.NodeKey(expiryPositionName), Value: position, Delete: position == nil}
	return s.meta.Commit(&meta.Batch{Writes: []meta.Write{write}, Frees: true})
}
