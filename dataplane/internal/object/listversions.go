package object

import (
	"bytes"
	"errors"
	"math"

	"github.com/penstock/penstock/meta"
)

// VersionEntry is a version, a delete marker or a common prefix in a listing.
// It is valid during the call that it is passed to.
type VersionEntry struct {
	Key []byte
	// IsPrefix marks a common prefix, which has no Object.
	IsPrefix bool
	IsLatest bool
	meta.Object
}

// VersionPage says how a listing of versions ended.
type VersionPage struct {
	Page
	// LastID goes with Last, unless that is a common prefix. It is never "null",
	// but a position, which stays good if the version there is removed.
	LastID []byte
}

// ListVersions calls visit with the bucket's versions and delete markers, by key
// and then newest first. With afterVersionID, it begins among those of q.After.
func (s *Store) ListVersions(b *Bucket, q Query, afterVersionID []byte, visit func(*VersionEntry)) (VersionPage, error) {
	l := versionListing{s: s, b: b, q: q, visit: visit}
	l.q.Limit = min(q.Limit, MaxEntries)
	if err := l.findStart(afterVersionID); err != nil || l.q.Limit <= 0 {
		return VersionPage{}, s.missing(b, err)
	}
	err := restarting(l.open)
	if err == nil {
		err = l.fill()
	}
	if err := errors.Join(err, l.close()); err != nil {
		return VersionPage{}, err
	}
	if l.page.Count == 0 {
		return l.page, s.missing(b, nil)
	}
	return l.page, nil
}

// versionListing merges the table of current versions with that of the others.
type versionListing struct {
	s     *Store
	b     *Bucket
	q     Query
	visit func(*VersionEntry)
	// before, if not zero, admits the versions of q.After with lower sequences.
	before         uint64
	current, other cursor
	entry          VersionEntry
	last           []byte
	page           VersionPage
}

// cursor is a position in an index. Its key is nil at the end.
type cursor struct {
	index meta.Index
	it    meta.Iterator
	key   []byte
	err   error
}

func (c *cursor) open(store meta.Store, index meta.Index, prefix, from []byte) (err error) {
	*c = cursor{index: index}
	lower, upper := index.Range(prefix)
	if bytes.Compare(from, lower) > 0 {
		lower = from
	}
	if bytes.Compare(lower, upper) < 0 {
		c.it, err = store.Scan(lower, upper)
	}
	return err
}

func (c *cursor) moved(found bool) {
	if c.key = nil; found {
		c.key, _, c.err = c.index.Parse(c.it.Key())
	}
}

func (c *cursor) next() { c.moved(c.it != nil && c.it.Next()) }

func (c *cursor) skipPrefix(prefix []byte) {
	if bytes.HasPrefix(c.key, prefix) {
		c.moved(c.it.SeekGE(meta.PrefixEnd(c.index.Start(nil, prefix))))
	}
}

func (c *cursor) close() error {
	it := c.it
	if c.it = nil; it == nil {
		return nil
	}
	return errors.Join(c.err, it.Close())
}

func (l *versionListing) close() error { return errors.Join(l.current.close(), l.other.close()) }

func (l *versionListing) findStart(afterID []byte) error {
	if len(afterID) == 0 {
		return nil
	}
	if len(l.q.After) == 0 {
		return refuse(ErrInvalidArgument, "a version ID marker needs a key marker")
	}
	id, err := parseVersionID(afterID)
	if l.before = uint64(id); err != nil || id != meta.NullVersion {
		return err
	}
	return l.s.read(func(tx *meta.Txn) error {
		h, err := l.s.readHistory(tx, l.b, l.q.After)
		if err != nil {
			return err
		}
		// If the null version is gone, repeating some versions beats missing some.
		l.before = math.MaxUint64
		v, err := h.find(meta.NullVersion)
		if v != nil {
			l.before = v.Sequence
		}
		return err
	})
}

// open begins the two scans, which are of different moments. A version that
// stops being current between them is in both, and listKey drops the double.
// One that becomes current is in neither, so then the scans are begun again.
func (l *versionListing) open() error {
	objects, versions := l.b.ID.Objects(), l.b.ID.Versions()
	fromObject, fromVersion := objects.Past(nil, l.q.After), versions.Past(nil, l.q.After)
	if l.before != 0 {
		fromObject, fromVersion = objects.Key(nil, l.q.After, nil), append(l.b.ID.VersionKey(l.q.After, l.before), 0)
	}
	if err := l.close(); err != nil {
		return err
	}
	promotions, err := l.s.meta.Counters(l.b.ID.PromotionsKey())
	if err != nil {
		return err
	}
	if err := l.current.open(l.s.meta, objects, l.q.Prefix, fromObject); err != nil {
		return err
	}
	if err := l.other.open(l.s.meta, versions, l.q.Prefix, fromVersion); err != nil {
		return err
	}
	again, err := l.s.meta.Counters(l.b.ID.PromotionsKey())
	if err == nil && again != promotions {
		return errOvertaken
	}
	return err
}

func (l *versionListing) fill() error {
	l.current.next()
	l.other.next()
	var key []byte
	for !l.page.Truncated && (l.current.key != nil || l.other.key != nil) {
		first := l.current.key
		if first == nil || l.other.key != nil && bytes.Compare(l.other.key, first) < 0 {
			first = l.other.key
		}
		key = append(key[:0], first...)
		if prefix := l.q.commonPrefix(key); prefix != nil {
			if bytes.Compare(prefix, l.q.After) > 0 {
				l.entry = VersionEntry{Key: prefix, IsPrefix: true}
				l.emit()
			}
			l.current.skipPrefix(prefix)
			l.other.skipPrefix(prefix)
		} else if err := l.listKey(key); err != nil {
			return err
		}
	}
	if !l.page.Truncated {
		l.page.LastID = nil
	}
	return nil
}

func (l *versionListing) listKey(key []byte) error {
	e := &l.entry
	e.Key, e.IsPrefix = key, false
	resumed := l.before != 0 && bytes.Equal(key, l.q.After)
	newer := uint64(math.MaxUint64)
	if bytes.Equal(l.current.key, key) {
		if err := e.Decode(l.current.it.Value()); err != nil {
			return err
		}
		if e.IsLatest, newer = true, e.Sequence; !resumed || e.Sequence < l.before {
			l.emit()
		}
		l.current.next()
	}
	for ; !l.page.Truncated && bytes.Equal(l.other.key, key); l.other.next() {
		if err := e.Decode(l.other.it.Value()); err != nil {
			return err
		}
		if e.Sequence >= newer {
			continue
		}
		if e.IsLatest = e.DeleteMarker && newer == math.MaxUint64; e.IsLatest && resumed {
			marks, err := l.s.landmarks(l.b.ID, key)
			if err != nil {
				return err
			}
			e.IsLatest = marks.Marker == e.Sequence
		}
		newer = e.Sequence
		l.emit()
	}
	return nil
}

// emit adds the entry to the page, or finds the page full.
func (l *versionListing) emit() {
	if l.page.Count == l.q.Limit {
		l.page.Truncated, l.page.Last = true, l.last
		return
	}
	if l.page.Count++; l.page.Count == l.q.Limit {
		if l.last = bytes.Clone(l.entry.Key); !l.entry.IsPrefix {
			l.page.LastID = meta.VersionID(l.entry.Sequence).Append(nil)
		}
	}
	l.visit(&l.entry)
}
