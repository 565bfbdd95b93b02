package meta

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
)

// The keys of the outbox, which has one queue for each endpoint:
//
//	"qs" queue                   the queue's endpoint and state, as JSON
//	"qe" queue stamp(8) subject  Entry
//	"qt" queue subject           stamp(8) of the subject's last entry, where
//	                             that is not the sequence of its latest version
//	"qf" queue slot(2)           a message that was given up, as JSON
//	"qp" queue subject           a key whose next message has failed, as JSON
//	"qo" queue subject           the operator's order for a parked key, as JSON
//
// Among the counters, "qs" queue holds the number of the queue's entries.
const outboxTable = 'q'

// QueueID names the queue of one tenant's endpoint.
type QueueID [8]byte

// QueueOf returns the queue of an account's endpoint.
func QueueOf(accountID, urn string) QueueID {
	sum := sha256.Sum256([]byte(accountID + " " + urn))
	return QueueID(sum[:8])
}

// Subject stands for one key of one bucket.
type Subject [16]byte

// Subject returns that of one of the bucket's keys.
func (id BucketID) Subject(key []byte) Subject {
	var room [128]byte
	sum := sha256.Sum256(append(append(room[:0], id[:]...), key...))
	return Subject(sum[:16])
}

func (q QueueID) key(kind byte) []byte {
	const longestBytes = 2 + len(q) + 8 + len(Subject{})
	return append(append(make([]byte, 0, longestBytes), outboxTable, kind), q[:]...)
}

// AllQueues returns the bounds of the keys that StateKey gives.
func AllQueues() (lower, upper []byte) { return PrefixRange([]byte{outboxTable, 's'}) }

// StateKey returns the key of the queue's record, and of its Counters.
func (q QueueID) StateKey() []byte { return q.key('s') }

// EntryKey returns the key of an entry.
func (q QueueID) EntryKey(stamp uint64, s Subject) []byte {
	return append(binary.BigEndian.AppendUint64(q.key('e'), stamp), s[:]...)
}

// Entries returns the bounds of the entries from a stamp on.
func (q QueueID) Entries(from uint64) (lower, upper []byte) {
	return q.EntryKey(from, Subject{}), PrefixEnd(q.key('e'))
}

// TailKey returns the key of the stamp of a subject's last entry.
func (q QueueID) TailKey(s Subject) []byte { return append(q.key('t'), s[:]...) }

// FailureKey returns the key of one of the places for messages that were given up.
func (q QueueID) FailureKey(slot uint16) []byte {
	return binary.BigEndian.AppendUint16(q.key('f'), slot)
}

// Failures returns the bounds of the keys that FailureKey gives.
func (q QueueID) Failures() (lower, upper []byte) { return PrefixRange(q.key('f')) }

// ParkedKey returns the key of the record that describes a subject whose next message has failed.
func (q QueueID) ParkedKey(s Subject) []byte { return append(q.key('p'), s[:]...) }

// Parked returns the bounds of the keys that ParkedKey gives.
func (q QueueID) Parked() (lower, upper []byte) { return PrefixRange(q.key('p')) }

// OrderKey returns the key of the operator's order to retry or drop a parked subject's messages.
func (q QueueID) OrderKey(s Subject) []byte { return append(q.key('o'), s[:]...) }

// Orders returns the bounds of the keys that OrderKey gives.
func (q QueueID) Orders() (lower, upper []byte) { return PrefixRange(q.key('o')) }

// ParseEntryKey is the inverse of EntryKey.
func ParseEntryKey(key []byte) (stamp uint64, s Subject, err error) {
	d := decoder{rest: key}
	d.take(2 + len(QueueID{}))
	stamp, s = d.fixed64(), d.id()
	return stamp, s, d.finish("outbox key")
}

// Event is what happened to a version.
type Event uint8

// The events. Their numbers are stored.
const (
	EventPut Event = iota
	EventPost
	EventCopy
	EventComplete
	EventDelete
	EventMarker
	EventRestore
	EventTags
	EventLock
	// EventSilent sends nothing. Its entry keeps its subject's others in order.
	EventSilent
)

// Entry is a message that waits in the outbox. Its record is a version byte,
// then the fields in order: numbers as uvarints, text after its length. After
// Decode the slices point into the record.
type Entry struct {
	Event Event
	// Previous is the stamp of the subject's entry before, if it may have one.
	Previous uint64
	// HasTail says that the entry was written with a record under TailKey.
	HasTail     bool
	BucketID    BucketID
	Bucket, Key []byte
	Sequence    uint64
	Versioned   bool
	// StorageClass is set only for a mirror.
	StorageClass []byte
	// The rest is set only for a notification.
	TimeMillis, SizeBytes               int64
	ETag                                ETag
	Rule, Principal, Address, RequestID []byte
}

// VersionID returns the ID of the version that the entry is about.
func (e *Entry) VersionID() VersionID {
	if e.Versioned {
		return VersionID(e.Sequence)
	}
	return NullVersion
}

// Append appends the record to dst.
func (e *Entry) Append(dst []byte) []byte {
	dst = append(dst, recordVersion, byte(e.Event), flagIf(e.HasTail, 1)|flagIf(e.Versioned, 2))
	dst = append(binary.AppendUvarint(dst, e.Previous), e.BucketID[:]...)
	dst = binary.AppendUvarint(appendBytes(appendBytes(dst, e.Bucket), e.Key), e.Sequence)
	dst = appendInt(appendInt(appendBytes(dst, e.StorageClass), e.TimeMillis), e.SizeBytes)
	dst = appendInt(append(dst, e.ETag.MD5[:]...), e.ETag.Parts)
	return appendBytes(appendBytes(appendBytes(appendBytes(dst, e.Rule), e.Principal), e.Address), e.RequestID)
}

// Decode reads a record into e.
func (e *Entry) Decode(record []byte) error {
	d, err := openRecord(record, "outbox entry")
	if err != nil {
		return err
	}
	event, flags := Event(d.byte()), d.int(3)
	if event > EventSilent {
		return fmt.Errorf("%w: outbox event %d", ErrNewerFormat, event)
	}
	*e = Entry{
		event, d.uvarint(), flags&1 != 0, d.id(), d.bytes(), d.bytes(), d.uvarint(), flags&2 != 0, d.bytes(),
		d.int64(), d.int64(), ETag{d.id(), d.int(maxPartNumber)}, d.bytes(), d.bytes(), d.bytes(), d.bytes(),
	}
	return d.fields("outbox entry", noFields)
}

// ReplicationStatus is how far a version has been replicated.
type ReplicationStatus uint8

// The states of replication. Their numbers are stored.
const (
	NotReplicated ReplicationStatus = iota
	ReplicationPending
	ReplicationCompleted
	ReplicationFailed
	Replica
)

// Replication is a version's part in replication. It is stored as one optional
// field, of uvarints in the order below.
type Replication struct {
	Status ReplicationStatus
	// Grid tells cross-grid replication from CloudMirror.
	Grid bool
	// Revision rises with every change that the source replicates.
	Revision uint64
	// Backfills counts the replicas that were put under this version while it was
	// the latest. Whoever looks for its heir meanwhile therefore conflicts.
	Backfills uint64
}

func (r *Replication) appendField(dst []byte) []byte {
	if *r == (Replication{}) {
		return dst
	}
	value := binary.AppendUvarint([]byte{byte(r.Status), flagIf(r.Grid, 1)}, r.Revision)
	return appendField(dst, tagReplication, binary.AppendUvarint(value, r.Backfills))
}

func (d *decoder) replication() Replication {
	return Replication{ReplicationStatus(d.int(int(Replica))), d.int(1) == 1, d.uvarint(), d.uvarint()}
}
