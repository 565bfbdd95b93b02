package object

import (
	"crypto/md5"
	"io"
	"time"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/meta"
)

// maxReplicaLead is how far ahead of this store's clock a replica's sequence may be.
const maxReplicaLead = 24 * time.Hour

// ReplicaRequest is a version or a delete marker from another grid.
type ReplicaRequest struct {
	// Version is the source's record. Its manifest and keys are not used.
	Version meta.Object
	// PartBytes has the size of each part of a multipart object.
	PartBytes []int64
	// Data is nil if the version is expected to be here, and ErrNoSuchVersion says that it is not.
	Data    io.Reader
	Encrypt bool
	Origin  *Origin
	// Match is judged against the version itself if that is here, and otherwise
	// against the key's current version.
	Match Match
}

// PutReplica gives a version its place among its key's by its sequence, or if it
// is here already takes its tags and lock from a later revision. So repeated
// requests, in any order, have one outcome.
func (s *Store) PutReplica(b *Bucket, key []byte, req *ReplicaRequest) error {
	if err := s.checkReplica(key, req); err != nil {
		return err
	}
	from := &req.Version
	next := version{origin: req.Origin, Object: meta.Object{
		Summary: from.Summary, Sequence: from.Sequence, Attributes: from.Attributes, Checksum: from.Checksum, Lock: from.Lock,
		Replication: meta.Replication{Status: meta.Replica, Grid: true, Revision: from.Replication.Revision},
	}}
	next.InCloud, next.HeldBySource = false, from.Lock.Hold == meta.HoldOn
	var parts []received
	defer func() {
		for _, part := range parts {
			part.Release()
		}
	}()
	if err := checkTakesReplica(b, from); err != nil {
		return err
	}
	if req.Data != nil && !from.DeleteMarker {
		if err := s.receiveReplica(b, key, req, &next, &parts); err != nil {
			return err
		}
	}
	defer s.changed(b, key, true)
	return s.updateKey(b, key, func(tx *meta.Txn, b *Bucket) error {
		if err := checkTakesReplica(b, from); err != nil {
			return err
		}
		h, err := s.readHistory(tx, b, key)
		if err != nil {
			return err
		}
		switch v, err := h.at(next.Sequence); {
		case err != nil:
			return err
		case v != nil:
			return h.reviseReplica(v, &next, req.Match.Judged)
		case req.Data == nil && !from.DeleteMarker:
			return ErrNoSuchVersion
		}
		if err := req.Match.checkWrite(h.currentOrNil()); err != nil {
			return err
		}
		for _, part := range parts {
			part.Stage(tx)
		}
		return h.insertReplica(&next)
	})
}

func checkTakesReplica(b *Bucket, o *meta.Object) error {
	if b.Versioning != meta.VersioningEnabled {
		return refuse(ErrInvalidRequest, "a bucket needs versioning enabled to take replicas from another grid")
	}
	if o.Lock != (meta.Lock{}) {
		return b.RequireLock()
	}
	return nil
}

func (s *Store) checkReplica(key []byte, req *ReplicaRequest) error {
	o := &req.Version
	if !o.Versioned || o.Sequence == 0 || o.Sequence > uint64(s.now().Add(maxReplicaLead).UnixNano()) {
		return refuse(ErrInvalidArgument, "the replica's version ID is null, or more than a day ahead of this grid's clock")
	}
	if o.SizeBytes > MaxObjectBytes || o.ETag.Parts > MaxParts || o.DeleteMarker && (o.SizeBytes > 0 || o.Lock != meta.Lock{}) {
		return refuse(ErrInvalidArgument, "the replica is past a limit of objects")
	}
	if req.Data != nil && (o.ETag.Parts > 0 || len(req.PartBytes) > 0) {
		leftBytes := o.SizeBytes
		for _, sizeBytes := range req.PartBytes {
			if leftBytes -= sizeBytes; sizeBytes < 0 || leftBytes < 0 {
				leftBytes = -1
				break
			}
		}
		if leftBytes != 0 || len(req.PartBytes) != o.ETag.Parts {
			return refuse(ErrInvalidArgument, "the replica's parts do not add up to it")
		}
	}
	return checkWrite(key, &o.Attributes)
}

// receiveReplica stores the data part by part, and checks it against the ETag.
func (s *Store) receiveReplica(b *Bucket, key []byte, req *ReplicaRequest, next *version, parts *[]received) error {
	sec, err := s.newSecret(b, &Encrypt{Managed: req.Encrypt})
	if err != nil {
		return err
	}
	site, err := s.siteFor(b, key, next.SizeBytes, &next.Attributes, false)
	if err != nil {
		return err
	}
	next.Encryption = sec.Encryption
	sizes := req.PartBytes
	if len(sizes) == 0 {
		sizes = []int64{next.SizeBytes}
	}
	var digests []byte
	for _, sizeBytes := range sizes {
		part, err := s.receive(&Body{Reader: io.LimitReader(req.Data, sizeBytes), SizeBytes: sizeBytes}, next.Algorithm, MaxObjectBytes, &sec, site)
		if err != nil {
			return err
		}
		*parts, digests = append(*parts, part), append(digests, part.md5[:]...)
		if len(sizes) > 1 { // The records of all the parts may be too much for one commit.
			if err := part.RecordAhead(); err != nil {
				return err
			}
		}
		next.pieces = append(next.pieces, meta.Piece{Number: len(*parts), Checksum: part.sum, Extents: part.Refs})
	}
	digest, sum := md5.Sum(digests), checksum.Sum{}
	if next.ETag.Parts == 0 {
		only := (*parts)[0]
		digest, sum, next.pieces = only.md5, only.sum, cutIntoPieces(nil, only.Refs)
	}
	if digest != next.ETag.MD5 {
		return ErrBadMD5
	}
	return checkSum(sum, next.Checksum)
}

// reviseReplica never weakens a retention that binds, nor lifts a legal hold that
// was placed here: no other grid can unlock what this one has locked.
func (h *history) reviseReplica(v *stored, next *version, judged *JudgedTags) error {
	if v.Replication.Status != meta.Replica || !v.Versioned || v.ETag != next.ETag || v.DeleteMarker != next.DeleteMarker {
		return refuse(ErrInvalidRequest, "another version of the key has the replica's ID")
	}
	if next.Replication.Revision <= v.Replication.Revision {
		return nil
	}
	if err := judged.Check(&v.Object); err != nil {
		return err
	}
	old, lock := v.Lock.Retention, next.Lock
	if h.s.binds(old, false) && (lock.Mode < old.Mode || lock.UntilMillis < old.UntilMillis) {
		lock.Retention = old
	}
	if heldHere := v.Lock.Hold == meta.HoldOn && !v.HeldBySource; heldHere || lock.Hold == meta.HoldNeverSet {
		lock.Hold = v.Lock.Hold
	} else {
		v.HeldBySource = next.HeldBySource
	}
	event := meta.EventTags
	if string(v.Tags) == string(next.Tags) {
		event = meta.EventLock
	}
	v.Tags, v.Lock, v.Replication.Revision = next.Tags, lock, next.Replication.Revision
	h.tx.Put(v.recordKey, v.Append(nil))
	return h.announce(change{event: event, origin: next.origin, version: &v.Object})
}

func (h *history) insertReplica(next *version) error {
	c := change{event: meta.EventPut, origin: next.origin, version: &next.Object}
	if next.DeleteMarker {
		c.event = meta.EventMarker
	}
	err := h.announce(c)
	switch {
	case err != nil:
	case next.Sequence < h.latest():
		err = h.backfill(next)
	default:
		if err = h.makeWay(true); next.DeleteMarker {
			h.addMarker(&next.Object)
		} else if err == nil {
			err = h.addVersion(next, next.Modified(), h.currentKey)
		}
	}
	h.finish()
	return err
}

// backfill puts a version under the latest one.
func (h *history) backfill(next *version) error {
	latest, err := h.at(h.latest())
	if err != nil {
		return err
	}
	if latest == nil {
		return errOvertaken
	}
	latest.Replication.Backfills++
	h.tx.Put(latest.recordKey, latest.Append(nil))
	recordKey := h.b.ID.VersionKey(h.key, next.Sequence)
	if next.DeleteMarker {
		h.tx.Put(recordKey, next.Append(nil))
		return nil
	}
	marker := h.marks.Marker
	err = h.addVersion(next, next.Modified(), recordKey)
	h.marks.Marker = marker
	return err
}
