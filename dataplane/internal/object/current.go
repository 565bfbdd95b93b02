package object

import (
	"errors"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/meta"
)

// Result describes the version or the part that a write made.
type Result struct {
	meta.Summary
	Checksum  checksum.Sum
	Encrypted meta.EncryptionMode
}

// version is what is to become a key's current version. The transaction
// already holds one reference to each of its extents for it.
type version struct {
	meta.Object
	pieces []meta.Piece
}

func (v *version) result() Result { return resultOf(&v.Object) }

func resultOf(o *meta.Object) Result { return Result{o.Summary, o.Checksum, o.Encryption.Mode} }

// Capacities that let the usual key and record be built without growing.
const (
	usualKeyBytes    = 128
	usualRecordBytes = 256
)

// setCurrent makes next the key's current version, or with nil leaves the key
// without one. Every change of a current version goes through here: this is
// the place that judges conditions, orders versions, decides what becomes of
// the one displaced, and counts usage. It stages nothing if match refuses.
func (s *Store) setCurrent(tx *meta.Txn, b *Bucket, key []byte, match *Match, next *version) (displaced bool, err error) {
	recordKey := b.ID.Objects().Key(make([]byte, 0, usualKeyBytes), key, nil)
	var old meta.Object
	current, err := readCurrent(tx, recordKey, &old)
	if err != nil {
		return false, err
	}
	if err := match.checkWrite(current); err != nil {
		return false, err
	}
	var usage meta.Counters
	if current != nil {
		if err := s.dropManifest(tx, &old.Manifest); err != nil {
			return false, err
		}
		usage[meta.UsageObjects], usage[meta.UsageBytes] = -1, -old.SizeBytes
	}
	if next != nil {
		now := s.now()
		next.ModifiedMillis = now.UnixMilli()
		next.Sequence = max(uint64(now.UnixNano()), old.Sequence+1)
		if next.Manifest, err = s.writeManifest(tx, next.pieces); err != nil {
			return false, err
		}
		tx.Put(recordKey, next.Append(make([]byte, 0, usualRecordBytes)))
		usage[meta.UsageObjects]++
		usage[meta.UsageBytes] += next.SizeBytes
	} else if current != nil {
		tx.Delete(recordKey)
	}
	if usage != (meta.Counters{}) {
		tx.Add(b.usageKey, usage)
	}
	return current != nil, nil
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
