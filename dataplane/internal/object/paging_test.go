package object

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/penstock/penstock/dataplane/internal/stripe/stripetest"
	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles/disk/simdisk"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/meta/metatest"
)

const (
	tinyExtentBytes = 4 << 10
	// mostRecords is the most extents that one commit may change, and manyExtents is well past it.
	mostRecords = 1500
	manyExtents = 2200
)

// strictStore refuses a batch that changes too many extents, as a real store does
// at a much larger size. Once commitsLeft has run out, it refuses all.
type strictStore struct {
	meta.Store
	commitsLeft atomic.Int64
}

func (s *strictStore) Commit(b *meta.Batch) error {
	records := 0
	for _, w := range b.Writes {
		if bytes.HasPrefix(w.Key, []byte("xl")) {
			records++
		}
	}
	if records > mostRecords {
		return fmt.Errorf("one batch changes %d extents", records)
	}
	if s.commitsLeft.Add(-1) < 0 {
		return meta.ErrUnavailable
	}
	return s.Store.Commit(b)
}

func (s *strictStore) recover() { s.commitsLeft.Store(1 << 30) }

// newTinyRig makes an extent of every tinyExtentBytes.
func newTinyRig(t *testing.T) (*rig, *strictStore) {
	store := &strictStore{Store: metatest.Open(t)}
	store.recover()
	profile := stripetest.Profile()
	profile.BlockBytes, profile.SegmentBytes, profile.SmallObjectBytes = tinyExtentBytes, 4*tinyExtentBytes, 1024
	stripes := &stripetest.Rig{Meta: store, Disk: simdisk.New(1), Dirs: []string{"/d0"}}
	stripes.Start(t, profile, erasure.Scheme{Data: 1})
	return newRigOn(t, stripes), store
}

func (r *rig) wantNoExtents() {
	r.t.Helper()
	must(r.stripes.Reclaim(func(work func() error) error { return work() }))
	equal(r.t, "records of extents, lists and pages", r.each("x", nil)+r.each("m", nil), 0)
}

// wantSoundAudit compares what Audit counts with the extents' records.
func (r *rig) wantSoundAudit() {
	r.t.Helper()
	counted := map[meta.ExtentID]int64{}
	r.want(r.Audit(Auditor{
		Reference: func(ref meta.ExtentRef) Condition { counted[ref.ID]++; return Sound },
		Holder:    func(Holder, Condition) {},
		Fault:     func(err error) { r.t.Error(err) },
	}), nil)
	wrong := 0
	live := r.each("xl", func(key, record []byte) {
		var e meta.Extent
		if e.Decode(record) != nil || e.References != counted[meta.ExtentID(key[2:])] {
			wrong++
		}
	})
	if wrong > 0 || live != len(counted) {
		r.t.Fatalf("of %d live extents, the audit counts %d, and %d wrongly", live, len(counted), wrong)
	}
}

func TestAnObjectOfManyExtentsIsStoredOverwrittenAndDeletedInSmallCommits(t *testing.T) {
	r, _ := newTinyRig(t)
	data := noise(1, manyExtents*tinyExtentBytes)
	r.put("k", data)
	r.put("k", data[1:])
	r.dropLists()
	r.wantData("k", ReadRequest{}, data[1:])
	r.want(r.Delete(r.b, []byte("k"), Match{}), nil)
	r.wantNoExtents()
}

func TestAnObjectOfManyExtentsIsCopiedInSmallCommits(t *testing.T) {
	r, store := newTinyRig(t)
	data := noise(1, manyExtents*tinyExtentBytes)
	r.put("k", data)
	store.commitsLeft.Store(1)
	r.want(failure(r.copy("k", "cut short", CopyRequest{})), meta.ErrUnavailable)
	store.recover()
	// The rival changes the source, so the copy is made again with other extents.
	r.rival(func() { r.peer().put("k", data[1:]) })
	must(r.copy("k", "copy", CopyRequest{}))
	r.wantSoundAudit()
	r.want(r.Delete(r.b, []byte("k"), Match{}), nil)
	r.dropLists()
	r.wantData("copy", ReadRequest{}, data[1:])
	r.want(r.Delete(r.b, []byte("copy"), Match{}), nil)
	r.wantNoExtents()
}

func TestABatchDeleteOfManyCopiesIsASmallCommit(t *testing.T) {
	r := newRig(t)
	r.put("0", noise(1, 8<<20))
	batch := make([]Deletion, 600)
	for i := range batch {
		if batch[i].Key = fmt.Append(nil, i); i > 0 {
			must(r.copy("0", string(batch[i].Key), CopyRequest{}))
		}
	}
	r.want(r.DeleteAll(r.b, batch), nil)
	if sizeBytes := r.watch.writtenBytes.Load(); sizeBytes > 2<<20 {
		t.Errorf("the commit wrote %d bytes", sizeBytes)
	}
	r.wantSoundAudit()
	r.wantNoExtents()
}

func TestPartsOfManyExtentsAreReplacedAndAbortedInSmallCommits(t *testing.T) {
	r, _ := newTinyRig(t)
	u, data := r.begin("k", UploadRequest{}), noise(1, manyExtents*tinyExtentBytes)
	u.part(1, data)
	u.part(1, data)
	r.want(r.AbortUpload(r.b, u.key, u.id), nil)
	equal(t, "parts", r.each("p", nil), 0)
	r.wantNoExtents()
}

func TestDroppingGoesOnAfterAnInterruptionAtEveryCommit(t *testing.T) {
	r, store := newTinyRig(t)
	data := noise(1, 3*pageItems*tinyExtentBytes)
	r.put("k", data)
	must(r.copy("k", "copy", CopyRequest{}))
	r.want(r.Delete(r.b, []byte("k"), Match{}), nil)
	interruptions := 0
	for ; r.each("xd", nil) > 0 && interruptions < 100; interruptions++ {
		r.wantSoundAudit()
		store.commitsLeft.Store(1)
		_ = r.stripes.DropLists(func(work func() error) error { return work() })
	}
	store.recover()
	equal(t, "commits, one for each page and one for the mark", interruptions, 4)
	r.wantData("copy", ReadRequest{}, data)
}

// atEnd calls a function when it is first read, and has no bytes.
type atEnd func()

func (f atEnd) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func TestALongUploadKeepsItsExtentsWhileItRunsAndLeavesNoneIfItFails(t *testing.T) {
	r, _ := newTinyRig(t)
	data, lost := noise(1, manyExtents*tinyExtentBytes), errors.New("the client is gone")
	reclaim := atEnd(func() {
		equal(t, "lists while the upload runs", r.each("xd", nil), 1)
		must(r.stripes.Reclaim(func(work func() error) error { return work() }))
	})
	body := Body{Reader: io.MultiReader(bytes.NewReader(data), reclaim, iotest.ErrReader(lost)), SizeBytes: -1}
	r.want(failure(r.Put(r.b, []byte("k"), &PutRequest{Body: body})), lost)
	r.wantNoExtents()

	body.Reader = io.MultiReader(bytes.NewReader(data), reclaim)
	must(r.Put(r.b, []byte("k"), &PutRequest{Body: body}))
	r.wantData("k", ReadRequest{}, data)
}
