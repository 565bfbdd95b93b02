package lifecycle

import (
	"bytes"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
)

// versionWalk judges the versions under a prefix, which come newest first.
type versionWalk struct {
	*visit
	query   object.Query
	afterID []byte

	// key and sequence are of the version before, which may be on an earlier page.
	key      []byte
	sequence uint64
	// noncurrent counts the key's noncurrent versions so far.
	noncurrent int64

	// markers go after the page's other removals, which may leave them alone.
	// ExpireVersion spares any that still hides a version.
	removals, markers []removal
	// markerPending says that the last of markers is key's.
	markerPending bool
}

func (w *versionWalk) page() (more bool, err error) {
	w.removals, w.markers, w.markerPending = w.removals[:0], w.markers[:0], false
	page, err := w.objects.ListVersions(w.bucket, w.query, w.afterID, w.judge)
	if err != nil {
		return false, err
	}
	w.remove(w.removals)
	w.remove(w.markers)
	w.query.After, w.afterID = page.Last, page.LastID
	if page.Truncated {
		w.save(position{w.bucket.Name, page.Last})
	}
	return page.Truncated, nil
}

func (w *versionWalk) judge(e *object.VersionEntry) {
	switch {
	case e.IsLatest:
		w.key, w.noncurrent, w.markerPending = append(w.key[:0], e.Key...), 0, false
		w.judgeCurrent(e)
	case bytes.Equal(e.Key, w.key) && e.Sequence < w.sequence:
		w.judgeNoncurrent(e)
		w.noncurrent++
	default: // The key changed between two pages. The next pass sees it whole.
		return
	}
	w.sequence = e.Sequence
}

func (w *versionWalk) judgeCurrent(e *object.VersionEntry) {
	sequence := e.Sequence
	if e.DeleteMarker {
		if w.config.markerExpiry(e.Key, e.ModifiedMillis) <= w.nowMillis {
			key := bytes.Clone(e.Key)
			w.markers = append(w.markers, func() error { return w.objects.ExpireVersion(w.bucket, key, sequence, nil, true) })
			w.markerPending = true
		}
		return
	}
	if at, _ := w.config.currentExpiry(e.Key, &e.Summary, e.Tags); at <= w.nowMillis || w.pastRetention(e) {
		key, tags := bytes.Clone(e.Key), bytes.Clone(e.Tags)
		w.removals = append(w.removals, func() error { return w.objects.ExpireCurrent(w.bucket, key, sequence, tags) })
	}
}

// pastRetention reports whether a legacy compliant bucket is done with an object.
func (w *versionWalk) pastRetention(e *object.VersionEntry) bool {
	ageMinutes := (w.nowMillis - e.ModifiedMillis) / time.Minute.Milliseconds()
	return autoDeletes(w.bucket) && ageMinutes >= int64(w.bucket.RetentionMinutes)
}

func (w *versionWalk) judgeNoncurrent(e *object.VersionEntry) {
	// The newer version's sequence is the time of the commit that replaced this one.
	replacedMillis := time.Duration(w.sequence).Milliseconds()
	if w.config.noncurrentExpiry(e.Key, &e.Object, replacedMillis, w.noncurrent) <= w.nowMillis {
		key, sequence, tags := bytes.Clone(e.Key), e.Sequence, bytes.Clone(e.Tags)
		w.removals = append(w.removals, func() error { return w.objects.ExpireVersion(w.bucket, key, sequence, tags, false) })
	} else if w.markerPending {
		w.markers, w.markerPending = w.markers[:len(w.markers)-1], false
	}
}
