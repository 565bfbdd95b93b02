package meta

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"time"
)

// VersionID names a version among those of its key. It is the version's
// Sequence, or NullVersion.
type VersionID uint64

// NullVersion is the ID of a version written while versioning was not enabled.
const NullVersion VersionID = 0

// Append appends the ID as clients know it. It needs no escaping.
func (id VersionID) Append(dst []byte) []byte {
	if id == NullVersion {
		return append(dst, "null"...)
	}
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], uint64(id))
	return hex.AppendEncode(dst, raw[:])
}

func (id VersionID) String() string { return string(id.Append(nil)) }

// ParseVersionID is the inverse of Append. Each ID has one spelling only, so
// that a policy which names one cannot be got around.
func ParseVersionID(text []byte) (id VersionID, ok bool) {
	var raw [8]byte
	if len(text) == hex.EncodedLen(len(raw)) {
		if _, err := hex.Decode(raw[:], text); err == nil {
			id = VersionID(binary.BigEndian.Uint64(raw[:]))
		}
	}
	return id, id.String() == string(text)
}

// VersionID returns the version's ID.
func (o *Object) VersionID() VersionID {
	if o.Versioned {
		return VersionID(o.Sequence)
	}
	return NullVersion
}

// Landmarks holds the sequences of those two entries of a key in the versions
// table that a request can name without knowing them. Zero means none, and a
// key with neither has no record.
//
//	version (1 byte), marker (8 bytes), null (8 bytes), optional fields
type Landmarks struct {
	// Marker is the key's latest version, if that is a delete marker.
	Marker uint64
	// Null is the key's null version, unless that is its current one.
	Null uint64
}

// Append appends the record to dst.
func (l *Landmarks) Append(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(append(dst, recordVersion), l.Marker), l.Null)
}

// Decode reads a record into l.
func (l *Landmarks) Decode(record []byte) error {
	d, err := openRecord(record, "landmarks")
	if err != nil {
		return err
	}
	l.Marker, l.Null = d.fixed64(), d.fixed64()
	return d.fields("landmarks", noFields)
}

// Hold is the state of a legal hold.
type Hold uint8

// The states of a legal hold. Their numbers are stored.
const (
	HoldNeverSet Hold = iota
	HoldOff
	HoldOn
)

// Retention keeps a version from being removed before a time. The zero value is none.
type Retention struct {
	Mode        LockMode
	UntilMillis int64
}

// Until returns the time at which the retention ends.
func (r Retention) Until() time.Time { return time.UnixMilli(r.UntilMillis).UTC() }

// Lock is a version's object lock. It is stored as one optional field, of
// uvarints: mode, end in Unix milliseconds, hold.
type Lock struct {
	Retention
	Hold Hold
}

func (l *Lock) appendField(dst []byte) []byte {
	if *l == (Lock{}) {
		return dst
	}
	return appendField(dst, tagLock, appendInt(appendInt(appendInt(nil, int(l.Mode)), l.UntilMillis), int(l.Hold)))
}

func (d *decoder) lock() Lock {
	return Lock{Retention{LockMode(d.int(int(Compliance))), d.int64()}, Hold(d.int(int(HoldOn)))}
}

// The flags of an Object. An Upload has the first and the last. A reader refuses flags
// that it does not know.
const (
	flagComposite = 1 << iota
	flagDeleteMarker
	flagVersioned
	flagInCloud
	flagReduced
)

func flagIf(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}

func (d *decoder) flags(name string, known uint64) (uint64, error) {
	flags := d.uvarint()
	if flags&^known != 0 {
		return 0, fmt.Errorf("%w: %s with flags %#x", ErrNewerFormat, name, flags)
	}
	return flags, nil
}
