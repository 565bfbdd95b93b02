package object

import (
	"bytes"
	"errors"

	"github.com/penstock/penstock/meta"
)

// MarkerError reports that a request met a delete marker where it needs an
// object. Its Kind is ErrNoSuchKey or ErrDeleteMarker.
type MarkerError struct {
	Kind    error
	Version meta.VersionID
}

func (e *MarkerError) Error() string { return e.Kind.Error() }

// Unwrap returns the kind, for errors.Is.
func (e *MarkerError) Unwrap() error { return e.Kind }

// SetVersioning enables or suspends versioning.
func (s *Store) SetVersioning(b *Bucket, enabled bool) error {
	return s.UpdateSettings(b, func(settings *meta.Settings) error {
		switch {
		case settings.Compliant:
			return refuse(ErrComplianceConflict, "a legacy compliant bucket cannot have versioning")
		case enabled:
			settings.Versioning = meta.VersioningEnabled
		case settings.ObjectLock:
			return refuse(ErrInvalidBucketState, "versioning cannot be suspended on a bucket with object lock")
		default:
			settings.Versioning = meta.VersioningSuspended
		}
		return nil
	})
}

func parseVersionID(text []byte) (meta.VersionID, error) {
	id, ok := meta.ParseVersionID(text)
	if !ok {
		return id, refuse(ErrInvalidArgument, "the version ID is not valid")
	}
	return id, nil
}

// resolve returns the version that a request names: without an ID, the current
// one. It is never a delete marker. The transaction must have staged nothing.
func (s *Store) resolve(tx *meta.Txn, b *Bucket, key, versionID []byte) (*stored, error) {
	if err := checkKey(key); err != nil {
		return nil, err
	}
	h, err := s.readHistory(tx, b, key)
	if err != nil {
		return nil, err
	}
	var v *stored
	absent, marked := ErrNoSuchKey, ErrNoSuchKey
	if len(versionID) == 0 {
		v, err = h.at(h.latest())
	} else {
		var id meta.VersionID
		if id, err = parseVersionID(versionID); err == nil {
			v, err = h.find(id)
		}
		absent, marked = ErrNoSuchVersion, ErrDeleteMarker
	}
	switch {
	case err != nil:
		return nil, err
	case v == nil:
		if err := h.confirmMiss(); err != nil {
			return nil, err
		}
		return nil, absent
	case v.DeleteMarker:
		return nil, &MarkerError{marked, v.VersionID()}
	}
	return v, nil
}

// fetchVersion sets o's key and record to those of the version that resolve finds.
func (s *Store) fetchVersion(b *Bucket, key, versionID []byte, o *Object) error {
	// The cached bucket may be from before another node enabled versioning.
	b, err := s.refresh(b)
	if err != nil {
		return err
	}
	return s.transact(func(tx *meta.Txn) error {
		v, err := s.resolve(tx, b, key, versionID)
		if err == nil {
			o.key, o.record, o.IsCurrent = append(o.key[:0], v.recordKey...), append(o.record[:0], v.record...), v.isCurrent
		}
		return err
	})
}

// Describe reads a version's record into o: without an ID, the current one's.
// Unlike Stat it needs no SSE-C key.
func (s *Store) Describe(b *Bucket, key, versionID []byte, o *Object) error {
	return s.load(b, key, versionID, o)
}

// amend changes what a version's record says about it, and leaves its data,
// its time and its place among the versions alone.
func (s *Store) amend(b *Bucket, key, versionID []byte, edit func(*meta.Object) error) (id meta.VersionID, err error) {
	err = s.updateKey(b, key, func(tx *meta.Txn, b *Bucket) error {
		v, err := s.resolve(tx, b, key, versionID)
		if err != nil {
			return err
		}
		if err := edit(&v.Object); err != nil {
			return err
		}
		id = v.VersionID()
		tx.Put(v.recordKey, v.Append(nil))
		return nil
	})
	return id, err
}

// SetTags replaces a version's tags, and returns its ID.
func (s *Store) SetTags(b *Bucket, key, versionID []byte, tags meta.Pairs) (meta.VersionID, error) {
	if err := checkTags(tags); err != nil {
		return 0, err
	}
	return s.amend(b, key, versionID, func(o *meta.Object) error {
		o.Tags = tags
		return nil
	})
}

// accessGrainMillis is how old the recorded time of access must be for a read to renew it.
const accessGrainMillis = 60_000

// NoteAccess records that the version in o was read, if the bucket asks for
// that. A read must not fail for it, so it gives up silently.
func (s *Store) NoteAccess(b *Bucket, key []byte, o *Object) {
	if !b.LastAccessTime {
		return
	}
	now := s.now().UnixMilli()
	if now-o.AccessedMillis < accessGrainMillis {
		return
	}
	_, _ = s.amend(b, key, o.VersionID().Append(nil), func(fresh *meta.Object) error {
		if fresh.Sequence != o.Sequence || now-fresh.AccessedMillis < accessGrainMillis {
			return errors.New("a rival was first")
		}
		fresh.AccessedMillis = now
		return nil
	})
}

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
		return h.remove(v, false)
	})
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
