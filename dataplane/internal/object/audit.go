package object

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/penstock/penstock/meta"
)

// Condition is how well some bytes are kept. A higher one is worse.
type Condition int

// The conditions.
const (
	Sound Condition = iota
	Degraded
	Lost
)

// Holder is something that a client can name, and that holds extents.
type Holder struct {
	Bucket, Key string
	// UploadID is set for an unfinished upload.
	UploadID string
	// VersionID is set for a version that has an ID or is not current.
	VersionID string
}

// Auditor hears what Audit finds. Every field is required.
type Auditor struct {
	// Reference is called once for each reference to an extent, and judges it.
	Reference func(meta.ExtentRef) Condition
	// Holder is told the worst condition of each holder's bytes.
	Holder func(Holder, Condition)
	// Fault is told of each record that is damaged or disagrees with another.
	Fault func(error)
}

// audit is one walk. It keeps a few numbers for each bucket, and nothing for
// each object: a record that nothing leads to shows in its table's count.
type audit struct {
	*Store
	Auditor
	names        map[meta.BucketID]string
	usage        map[meta.BucketID]meta.Counters
	pages, parts int64
	// landmarks counts the keys whose versions call for a record of Landmarks.
	landmarks int64
	// walked is the key that the walk of the versions table is at.
	walked walkedKey
}

// Audit walks every record of a store that nobody is changing. It returns an
// error only if it could not go on.
func (s *Store) Audit(auditor Auditor) error {
	a := &audit{Store: s, Auditor: auditor, names: map[meta.BucketID]string{}, usage: map[meta.BucketID]meta.Counters{}}
	for _, step := range []func() error{
		a.walkBuckets,
		func() error { return a.walkIndex(meta.BucketID.Objects, a.checkVersion) },
		func() error { return a.walkIndex(meta.BucketID.Versions, a.checkNoncurrent) },
		func() error { a.checkLandmarks(); return nil },
		func() error {
			return a.checkCount("records of landmarks", meta.BucketID{}.Landmarks().Start(nil, nil)[:1], a.landmarks)
		},
		func() error { return a.walkIndex(meta.BucketID.Uploads, a.checkUpload) },
		a.walkAborted,
		a.walkLists,
		func() error { return a.checkCount("manifest pages", meta.ManifestID{}.PageKey(0)[:1], a.pages) },
		func() error { return a.checkCount("parts", meta.UploadID{}.PartKey(0)[:1], a.parts) },
		a.checkUsage,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// walk visits the records whose keys have a prefix. What is wrong with one is a
// fault, unless a later version wrote it.
func (a *audit) walk(prefix []byte, visit func(key, record []byte) error) error {
	lower, upper := meta.PrefixRange(prefix)
	return a.scan(lower, upper, func(key, record []byte) (bool, error) {
		err := visit(key, record)
		if errors.Is(err, meta.ErrNewerFormat) {
			return false, err
		}
		if err != nil {
			a.Fault(err)
		}
		return true, nil
	})
}

func (a *audit) walkBuckets() error {
	prefix, owned := meta.BucketKey(""), map[string]int64{}
	err := a.walk(prefix, func(key, record []byte) error {
		name := string(key[len(prefix):])
		var b meta.Bucket
		if err := b.Decode(record); err != nil {
			return fmt.Errorf("bucket %q: %w", name, err)
		}
		a.names[b.ID] = name
		owned[b.Owner]++
		if listed, err := a.meta.Get(nil, meta.OwnedBucketKey(b.Owner, name)); err != nil || !bytes.Equal(listed, record) {
			return fmt.Errorf("bucket %q is missing from its owner's list, or differs there", name)
		}
		return nil
	})
	if err != nil {
		return err
	}
	for owner, n := range owned {
		a.checkBucketCount(fmt.Sprintf("tenant %q", owner), meta.OwnedCountKey(owner), n)
	}
	a.checkBucketCount("the system", meta.BucketCountKey(), int64(len(a.names)))
	return a.checkCount("entries in owners' lists of buckets", meta.OwnedBucketKey("", "")[:len(prefix)], int64(len(a.names)))
}

func (a *audit) checkBucketCount(holder string, key []byte, want int64) {
	var n int64
	record, err := a.meta.Get(nil, key)
	if err == nil {
		n, err = meta.DecodeCount(record)
	}
	if err != nil && !errors.Is(err, meta.ErrNotFound) {
		a.Fault(fmt.Errorf("the count of buckets of %s: %w", holder, err))
	} else if n != want {
		a.Fault(fmt.Errorf("%s has %d buckets, but is counted with %d", holder, want, n))
	}
}

// entry is a record in one of a bucket's indexes.
type entry struct {
	Holder
	bucket         meta.BucketID
	inBucket       bool
	suffix, record []byte
}

// walkIndex visits one kind of index of all buckets, those that are gone too.
func (a *audit) walkIndex(indexOf func(meta.BucketID) meta.Index, check func(entry) error) error {
	table := indexOf(meta.BucketID{}).Start(nil, nil)[:1]
	return a.walk(table, func(key, record []byte) error {
		e := entry{record: record}
		copy(e.bucket[:], key[len(table):])
		objectKey, suffix, err := indexOf(e.bucket).Parse(key)
		if err != nil {
			return err
		}
		if e.Bucket, e.inBucket = a.names[e.bucket]; !e.inBucket {
			e.Bucket = fmt.Sprintf("%x", e.bucket)
		}
		e.Key, e.suffix = string(objectKey), suffix
		if err := check(e); err != nil {
			return fmt.Errorf("bucket %q, key %q: %w", e.Bucket, e.Key, err)
		}
		return nil
	})
}

// checkVersion serves any index of Object records.
func (a *audit) checkVersion(e entry) error {
	condition, err := a.judgeVersion(&e)
	if err == nil && !e.inBucket {
		err = errors.New("its bucket is gone")
	}
	if err != nil {
		condition = Lost
	}
	a.Holder(e.Holder, condition)
	return err
}

func (a *audit) judgeVersion(e *entry) (condition Condition, err error) {
	var o meta.Object
	if err := o.Decode(e.record); err != nil {
		return Lost, err
	}
	if o.Versioned || len(e.suffix) > 0 {
		e.VersionID = o.VersionID().String()
	}
	if o.DeleteMarker {
		return Lost, errors.New("a delete marker is among the current versions")
	}
	a.count(e.bucket, meta.UsageObjects, 1)
	a.count(e.bucket, meta.UsageBytes, o.SizeBytes)
	a.pages += int64(len(o.Manifest.Pages))
	var p meta.Piece
	var sizeBytes int64
	err = a.eachPiece(&o.Manifest, &p, nil, func(place) {
		condition, sizeBytes = max(condition, a.judgePiece(&p)), sizeBytes+p.SizeBytes()
	})
	switch {
	case errors.Is(err, errOvertaken):
		err = errors.New("a page of its manifest is missing")
	case err == nil && sizeBytes != o.SizeBytes:
		err = fmt.Errorf("it has %d bytes, but its manifest has %d", o.SizeBytes, sizeBytes)
	}
	return condition, err
}

func (a *audit) judgePiece(p *meta.Piece) (condition Condition) {
	for _, ref := range p.Extents {
		condition = max(condition, a.Reference(ref))
	}
	return condition
}

// checkUpload does not name an upload whose bucket is gone, which only waits to
// be removed.
func (a *audit) checkUpload(e entry) error {
	if len(e.suffix) != len(meta.UploadID{}) {
		return fmt.Errorf("%w: upload ID %x", meta.ErrCorrupt, e.suffix)
	}
	id := meta.UploadID(e.suffix)
	condition, err := a.judgeParts(id)
	if err = errors.Join(err, new(meta.Upload).Decode(e.record)); err != nil {
		condition = Lost
	}
	if e.UploadID = hex.EncodeToString(id[:]); e.inBucket {
		a.Holder(e.Holder, condition)
	}
	return err
}

// walkAborted counts the references of parts that are yet to be dropped.
func (a *audit) walkAborted() error {
	prefix, _ := meta.AbortedUploads()
	return a.walk(prefix, func(key, _ []byte) error {
		id, err := meta.ParseUploadKey(key)
		if err == nil {
			_, err = a.judgeParts(id)
		}
		return err
	})
}

func (a *audit) judgeParts(id meta.UploadID) (condition Condition, err error) {
	err = a.scanParts(id, 0, func(part *meta.Part, _, _ []byte) bool {
		a.parts++
		a.count(part.Bucket, meta.UsagePartBytes, part.SizeBytes())
		condition = max(condition, a.judgePiece(&part.Piece))
		return true
	})
	return condition, err
}

func (a *audit) count(bucket meta.BucketID, counter int, n int64) {
	usage := a.usage[bucket]
	usage[counter] += n
	a.usage[bucket] = usage
}

// checkCount compares the number of records under a prefix with the number that
// other records led to.
func (a *audit) checkCount(what string, prefix []byte, want int64) error {
	var n int64
	err := a.walk(prefix, func(_, _ []byte) error { n++; return nil })
	if err == nil && n != want {
		a.Fault(fmt.Errorf("there are %d %s, but other records account for %d", n, what, want))
	}
	return err
}

func (a *audit) checkUsage() error {
	for id, name := range a.names {
		counted, err := a.meta.Counters(id.UsageKey())
		if err != nil {
			return err
		}
		if held := a.usage[id]; held != counted {
			a.Fault(fmt.Errorf("bucket %q holds %s, but is counted with %s", name, describeUsage(held), describeUsage(counted)))
		}
	}
	return nil
}

func describeUsage(c meta.Counters) string {
	return fmt.Sprintf("%d objects of %d bytes and parts of %d bytes", c[meta.UsageObjects], c[meta.UsageBytes], c[meta.UsagePartBytes])
}
