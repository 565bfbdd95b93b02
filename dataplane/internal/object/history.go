package object

import (
	"bytes"
	"errors"

	"github.com/penstock/penstock/meta"
)

// history is one key's versions, as a transaction sees them.
//
// Entries join the versions table at its newest end, when the key's latest
// version changes, or by backfill, which rewrites that version's record. So conditions on the current record and on the
// landmarks, which together name the latest, are enough to order all writers.
type history struct {
	s          *Store
	tx         *meta.Txn
	b          *Bucket
	key        []byte
	currentKey []byte
	// current is the current version, if currentRecord is not nil.
	current       meta.Object
	currentRecord []byte
	// marks starts as storedMarks, and is written by finish if it differs.
	marks, storedMarks meta.Landmarks
	usage              meta.Counters
}

// stored is a version with the place and the bytes of its record.
type stored struct {
	meta.Object
	recordKey, record []byte
	isCurrent         bool
}

func (s *Store) readHistory(tx *meta.Txn, b *Bucket, key []byte) (h history, err error) {
	h = history{s: s, tx: tx, b: b, key: key, currentKey: b.ID.Objects().Key(make([]byte, 0, usualKeyBytes), key, nil)}
	if h.currentRecord, err = orNil(tx.Get(h.currentKey)); h.currentRecord != nil {
		err = h.current.Decode(h.currentRecord)
	}
	if err == nil && b.Versioning != meta.Unversioned {
		h.marks, err = decodeLandmarks(tx.Get(b.ID.Landmarks().Key(nil, key, nil)))
		h.storedMarks = h.marks
	}
	return h, err
}

// orNil turns the absence of a record from an error into nil.
func orNil(record []byte, err error) ([]byte, error) {
	if errors.Is(err, meta.ErrNotFound) {
		return nil, nil
	}
	return record, err
}

func decodeLandmarks(record []byte, err error) (meta.Landmarks, error) {
	var marks meta.Landmarks
	if record, err = orNil(record, err); record != nil {
		err = marks.Decode(record)
	}
	return marks, err
}

func (s *Store) landmarks(bucket meta.BucketID, key []byte) (meta.Landmarks, error) {
	return decodeLandmarks(s.meta.Get(nil, bucket.Landmarks().Key(nil, key, nil)))
}

// currentOrNil returns the current version, or nil if the key has none.
func (h *history) currentOrNil() *meta.Object {
	if h.currentRecord == nil {
		return nil
	}
	return &h.current
}

// latest returns the sequence of the newest version or marker, or zero.
func (h *history) latest() uint64 { return max(h.current.Sequence, h.marks.Marker) }

// at returns the version or marker with a sequence, or nil.
func (h *history) at(sequence uint64) (_ *stored, err error) {
	if sequence == 0 {
		return nil, nil
	}
	if sequence == h.current.Sequence {
		return &stored{h.current, h.currentKey, h.currentRecord, true}, nil
	}
	v := &stored{recordKey: h.b.ID.VersionKey(h.key, sequence)}
	if v.record, err = orNil(h.tx.Get(v.recordKey)); v.record == nil {
		return nil, err
	}
	return v, v.Decode(v.record)
}

// find returns the version or marker with an ID, or nil.
func (h *history) find(id meta.VersionID) (*stored, error) {
	sequence := uint64(id)
	if id == meta.NullVersion {
		if sequence = h.marks.Null; h.currentRecord != nil && !h.current.Versioned {
			sequence = h.current.Sequence
		}
	}
	v, err := h.at(sequence)
	if err != nil || v == nil || v.VersionID() != id {
		return nil, err
	}
	return v, nil
}

// confirmMiss tells a version that is absent from one that moved between the
// tables while it was looked for. No commit does so for a transaction that
// writes nothing, so it is for those, before they have staged anything.
func (h *history) confirmMiss() error {
	if h.b.Versioning == meta.Unversioned {
		return nil
	}
	record, err := orNil(h.s.meta.Get(nil, h.currentKey))
	if err != nil {
		return err
	}
	marks, err := h.s.landmarks(h.b.ID, h.key)
	if err == nil && (marks != h.storedMarks || !bytes.Equal(record, h.currentRecord)) {
		return errOvertaken
	}
	return err
}

// older returns the newest version or marker before a sequence, or nil.
func (h *history) older(sequence uint64) (v *stored, err error) {
	index := h.b.ID.Versions()
	err = h.s.scan(append(h.b.ID.VersionKey(h.key, sequence), 0), index.Past(nil, h.key), func(key, record []byte) (bool, error) {
		var o meta.Object
		if err := o.Decode(record); err != nil {
			return false, err
		}
		// The scan does not see what this transaction has removed.
		var err error
		v, err = h.at(o.Sequence)
		return v == nil, err
	})
	return v, err
}

// release lets go of a version's data.
func (h *history) release(o *meta.Object) error {
	if o.DeleteMarker {
		return nil
	}
	h.usage[meta.UsageObjects]--
	h.usage[meta.UsageBytes] -= o.SizeBytes
	return h.s.dropManifest(h.tx, &o.Manifest)
}

// erase removes a version for good, unless it is protected: then it stages
// nothing. The caller sees to it that the key has a latest version.
func (h *history) erase(v *stored, bypassGovernance bool) error {
	if err := h.s.checkRemovable(h.b, &v.Object, bypassGovernance); err != nil {
		return err
	}
	h.tx.Delete(v.recordKey)
	if h.marks.Null == v.Sequence {
		h.marks.Null = 0
	}
	return h.release(&v.Object)
}

// remove erases a version. If it was the latest, the one before takes its place.
func (h *history) remove(v *stored, bypassGovernance bool, origin *Origin) error {
	if err := h.erase(v, bypassGovernance); err != nil {
		return err
	}
	if err := h.announce(change{event: meta.EventDelete, origin: origin, version: &v.Object}); err != nil {
		return err
	}
	if v.Sequence == h.latest() && h.b.Versioning != meta.Unversioned {
		heir, err := h.older(v.Sequence)
		if err != nil {
			return err
		}
		h.promote(heir)
	}
	h.finish()
	return nil
}

func (h *history) promote(heir *stored) {
	switch h.marks.Marker = 0; {
	case heir == nil:
	case heir.DeleteMarker:
		h.marks.Marker = heir.Sequence
	default:
		h.tx.Delete(heir.recordKey)
		h.tx.Put(h.currentKey, heir.record)
		h.tx.Add(h.b.ID.PromotionsKey(), meta.Counters{1})
		if !heir.Versioned {
			h.marks.Null = 0
		}
	}
}

// finish stages the landmarks and the usage.
func (h *history) finish() {
	if h.usage != (meta.Counters{}) {
		h.tx.Add(h.b.usageKey, h.usage)
	}
	if h.marks == h.storedMarks {
		return
	}
	if key := h.b.ID.Landmarks().Key(nil, h.key, nil); h.marks == (meta.Landmarks{}) {
		h.tx.Delete(key)
	} else {
		h.tx.Put(key, h.marks.Append(nil))
	}
}
