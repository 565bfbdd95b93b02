package object

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	"github.com/penstock/penstock/meta"
)

// walkedKey is what an audit has learnt of one key from its versions so far.
type walkedKey struct {
	entry
	// marks is what the key's landmarks should be.
	marks meta.Landmarks
	// newer is the sequence of the version seen last.
	newer   uint64
	hasNull bool
}

// checkNoncurrent judges an entry of the versions table, and its place there.
func (a *audit) checkNoncurrent(e entry) error {
	var o meta.Object
	if o.Decode(e.record) != nil {
		return a.checkVersion(e)
	}
	var err error
	if !o.DeleteMarker {
		err = a.checkVersion(e)
	} else if !e.inBucket {
		err = errors.New("its bucket is gone")
	}
	if w := &a.walked; w.bucket != e.bucket || w.Key != e.Key {
		a.checkLandmarks()
		a.beginKey(e)
	}
	return errors.Join(err, a.walked.add(&o, e.suffix))
}

// beginKey starts from the current version. Damage to that was reported before.
func (a *audit) beginKey(e entry) {
	a.walked = walkedKey{entry: entry{Holder: e.Holder, bucket: e.bucket}, newer: math.MaxUint64}
	var current meta.Object
	if record, err := a.meta.Get(nil, e.bucket.Objects().Key(nil, []byte(e.Key), nil)); err == nil && current.Decode(record) == nil {
		a.walked.newer, a.walked.hasNull = current.Sequence, !current.Versioned
	}
}

func (w *walkedKey) add(o *meta.Object, suffix []byte) (err error) {
	switch {
	case len(suffix) == 0 || !bytes.HasSuffix(w.bucket.VersionKey(nil, o.Sequence), suffix) || o.Sequence >= w.newer:
		err = fmt.Errorf("version %s is out of order", o.VersionID())
	case !o.Versioned && w.hasNull:
		err = errors.New("it has two null versions")
	case w.newer == math.MaxUint64 && !o.DeleteMarker:
		err = fmt.Errorf("version %s is the latest, but is not current", o.VersionID())
	case w.newer == math.MaxUint64:
		w.marks.Marker = o.Sequence
	}
	if w.newer = o.Sequence; !o.Versioned {
		w.marks.Null, w.hasNull = o.Sequence, true
	}
	return err
}

// checkLandmarks ends the walk of a key.
func (a *audit) checkLandmarks() {
	w := &a.walked
	if w.marks == (meta.Landmarks{}) {
		return
	}
	a.landmarks++
	if marks, err := a.Store.landmarks(w.bucket, []byte(w.Key)); err != nil || marks != w.marks {
		a.Fault(fmt.Errorf("bucket %q, key %q: its landmarks are missing, or disagree with its versions", w.Bucket, w.Key))
	}
}
