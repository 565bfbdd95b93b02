package object

import (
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
			fresh, err := s.refresh(b) // Should it be newer than the settings, the commit conflicts.
			if err != nil {
				return err
			}
			return s.checkSuspendable(fresh)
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
	return s.read(func(tx *meta.Txn) error {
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
// its time and its place among the versions alone. The version must meet the conditions.
// With meta.EventSilent the outbox hears nothing of it.
func (s *Store) amend(b *Bucket, key, versionID []byte, conditions []Match, event meta.Event, edit func(*meta.Object) error) (id meta.VersionID, err error) {
	err = s.updateKey(b, key, func(tx *meta.Txn, b *Bucket) error {
		v, err := s.resolve(tx, b, key, versionID)
		if err != nil {
			return err
		}
		for i := range conditions {
			if err := conditions[i].checkWrite(&v.Object); err != nil {
				return err
			}
		}
		if err := edit(&v.Object); err != nil {
			return err
		}
		if event != meta.EventSilent && b.routed() {
			h, err := s.readHistory(tx, b, key)
			if err != nil {
				return err
			}
			if err := h.announce(change{event: event, version: &v.Object, noncurrent: !v.isCurrent}); err != nil {
				return err
			}
		}
		id = v.VersionID()
		tx.Put(v.recordKey, v.Append(nil))
		return nil
	})
	return id, err
}

// SetTags replaces a version's tags, and returns its ID.
func (s *Store) SetTags(b *Bucket, key, versionID []byte, tags meta.Pairs, conditions ...Match) (meta.VersionID, error) {
	if err := checkTags(tags); err != nil {
		return 0, err
	}
	defer s.changed(b, key, len(versionID) > 0)
	accessed := s.RecordsAccess(b)
	return s.amend(b, key, versionID, conditions, meta.EventTags, func(o *meta.Object) error {
		if o.Tags = tags; accessed {
			o.AccessedMillis = s.now().UnixMilli()
		}
		return nil
	})
}
