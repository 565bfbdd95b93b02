package object

import (
	"errors"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/meta"
)

// Result describes the version or the part that a write made.
type Result struct {
	meta.Summary
	Checksum  checksum.Sum
	Encrypted meta.EncryptionMode
	Version   meta.VersionID
	// Tags is a copy of the version's meta.Pairs.
	Tags string
}

// version is what is to become a key's current version. The transaction
// already holds one reference to each of its extents for it.
type version struct {
	meta.Object
	pieces []meta.Piece
	// event and origin are for the outbox.
	event  meta.Event
	origin *Origin
}

func (v *version) result() Result { return resultOf(&v.Object) }

func resultOf(o *meta.Object) Result {
	return Result{o.Summary, o.Checksum, o.Encryption.Mode, o.VersionID(), string(o.Tags)}
}

// Capacities that let the usual key and record be built without growing.
const (
	usualKeyBytes    = 128
	usualRecordBytes = 256
)

// setCurrent makes next the key's latest version. It may be a delete marker,
// which an unversioned bucket does not keep. Every new version goes through
// here: this is the place that judges conditions, orders versions, decides what
// becomes of the one displaced, and counts usage. It stages nothing if match or
// a lock refuses, and reports whether it staged anything.
func (s *Store) setCurrent(tx *meta.Txn, b *Bucket, key []byte, match *Match, next *version) (changed bool, err error) {
	h, err := s.readHistory(tx, b, key)
	if err != nil {
		return false, err
	}
	if taken := h.latest() != 0; s.sharing != (Sharing{}) && !next.DeleteMarker && b.overwritten.Load() != taken {
		b.overwritten.Store(taken)
	}
	if err := match.checkWrite(h.currentOrNil()); err != nil {
		return false, err
	}
	if err := checkReplicable(b, next.Encryption.Mode); err != nil {
		return false, err
	}
	next.Versioned = b.Versioning == meta.VersioningEnabled
	if err := h.makeWay(next.Versioned); err != nil {
		return false, err
	}
	now := s.now()
	next.ModifiedMillis, next.Sequence = now.UnixMilli(), s.nextSequence(b, now, h.latest())
	if next.Replication = (meta.Replication{}); next.origin != nil && next.origin.Replica {
		next.Replication.Status = meta.Replica
	}
	if err := h.announceNew(next); err != nil {
		return false, err
	}
	if next.DeleteMarker {
		changed = h.addMarker(&next.Object)
	} else {
		changed, err = true, h.addVersion(next, now, h.currentKey)
	}
	h.finish()
	return changed, err
}

// nextSequence returns one above latest. Where it is an ID, it is also above all
// that this node has issued, so that a slow clock does not revive a removed ID.
// Nor can another node revive one, since each has numbers of its own.
func (s *Store) nextSequence(b *Bucket, now time.Time, latest uint64) uint64 {
	sequence := max(uint64(now.UnixNano()), latest+1)
	for b.Versioning != meta.Unversioned {
		issued := s.issuedSequence.Load()
		if sequence = s.sharing.own(max(sequence, issued+1)); s.issuedSequence.CompareAndSwap(issued, sequence) {
			break
		}
	}
	return sequence
}

// own returns the first sequence from the given one on that this node may issue.
func (n Sharing) own(sequence uint64) uint64 {
	if n.Numbers == 0 {
		return sequence
	}
	return sequence + (n.Number+n.Numbers-sequence%n.Numbers)%n.Numbers
}

// makeWay prepares for a new latest version: a null one replaces the null one
// before it, and any other current version becomes noncurrent. The caller
// overwrites or deletes the current record.
func (h *history) makeWay(versioned bool) error {
	if !versioned && h.currentRecord != nil && !h.current.Versioned {
		if err := h.s.checkRemovable(h.b, &h.current, false); err != nil {
			return err
		}
		return h.release(&h.current)
	}
	if !versioned && h.marks.Null != 0 {
		null, err := h.at(h.marks.Null)
		if err != nil {
			return err
		}
		if null == nil {
			return errOvertaken
		}
		if err := h.erase(null, false); err != nil {
			return err
		}
	}
	if h.currentRecord != nil {
		h.tx.Put(h.b.ID.VersionKey(h.key, h.current.Sequence), h.currentRecord)
		if !h.current.Versioned {
			h.marks.Null = h.current.Sequence
		}
	}
	return nil
}

func (h *history) addMarker(marker *meta.Object) (changed bool) {
	if h.currentRecord != nil {
		h.tx.Delete(h.currentKey)
	}
	if h.b.Versioning == meta.Unversioned {
		return h.currentRecord != nil
	}
	h.tx.Put(h.b.ID.VersionKey(h.key, marker.Sequence), marker.Append(nil))
	if h.marks.Marker = marker.Sequence; !marker.Versioned {
		h.marks.Null = marker.Sequence
	}
	return true
}

func (h *history) addVersion(next *version, now time.Time, recordKey []byte) (err error) {
	if next.Manifest, err = h.s.writeManifest(h.tx, next.pieces); err != nil {
		return err
	}
	o := next.Object // The default stays out of next, which a retry uses again.
	if o.Lock.Mode == meta.NoRetention {
		o.Lock.Retention = h.b.DefaultRetention(now)
	}
	h.tx.Put(recordKey, o.Append(make([]byte, 0, usualRecordBytes)))
	h.marks.Marker = 0
	h.usage[meta.UsageObjects]++
	h.usage[meta.UsageBytes] += next.SizeBytes
	return nil
}

// readCurrent decodes a key's current version into o and returns o, or nil if
// there is none.
func readCurrent(tx *meta.Txn, recordKey []byte, o *meta.Object) (*meta.Object, error) {
	record, err := tx.Get(recordKey)
	if errors.Is(err, meta.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return o, o.Decode(record)
}

// updateKey is update for a change of one key.
func (s *Store) updateKey(b *Bucket, key []byte, fn func(*meta.Txn, *Bucket) error) error {
	turn := &s.keyTurns[s.turnOf(b, key)]
	turn.Lock()
	defer turn.Unlock()
	return s.update(b, fn)
}
