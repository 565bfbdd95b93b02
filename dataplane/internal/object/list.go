package object

import (
	"bytes"
	"errors"

	"github.com/penstock/penstock/meta"
)

// Query selects a page of a listing.
type Query struct {
	Prefix, Delimiter []byte
	// After is the marker, the start-after key, or the previous Page.Last.
	// Only keys and common prefixes that sort after it are listed.
	After []byte
	// Limit counts keys and common prefixes together, and is cut to MaxEntries.
	// With zero, the page is empty.
	Limit int
}

// Page says how a listing ended.
type Page struct {
	Count     int
	Truncated bool
	// Last is the last key or common prefix of a truncated page.
	Last []byte
}

// Entry is an object or a common prefix in a listing. It is valid during the
// call that it is passed to.
type Entry struct {
	Key []byte
	// IsPrefix marks a common prefix, which has no Summary.
	IsPrefix bool
	meta.Summary
}

// List calls visit with the bucket's objects and common prefixes, in order and
// as they were at one moment. It serves both versions of ListObjects.
func (s *Store) List(b *Bucket, q Query, visit func(*Entry)) (Page, error) {
	index := b.ID.Objects()
	var e Entry
	return s.walk(b, index, index.Past(nil, q.After), q, func(key, _, record []byte) error {
		e = Entry{Key: key, IsPrefix: record == nil}
		if !e.IsPrefix {
			if err := e.Decode(record); err != nil {
				return err
			}
		}
		visit(&e)
		return nil
	})
}

// visitor takes an entry of an index, or with a nil record a common prefix.
type visitor func(key, suffix, record []byte) error

// walk lists a page of an index, beginning no earlier than the entry at from.
func (s *Store) walk(b *Bucket, index meta.Index, from []byte, q Query, visit visitor) (page Page, err error) {
	lower, upper := index.Range(q.Prefix)
	if bytes.Compare(from, lower) > 0 {
		lower = from
	}
	if q.Limit = min(q.Limit, MaxEntries); q.Limit > 0 && bytes.Compare(lower, upper) < 0 {
		it, err := s.meta.Scan(lower, upper)
		if err != nil {
			return Page{}, err
		}
		page, err = fillPage(it, index, q, visit)
		if err := errors.Join(err, it.Close()); err != nil {
			return Page{}, err
		}
	}
	if page.Count == 0 {
		return page, s.missing(b, nil)
	}
	return page, nil
}

func fillPage(it meta.Iterator, index meta.Index, q Query, visit visitor) (page Page, err error) {
	var last, seek []byte
	for more := it.Next(); more; {
		if page.Count == q.Limit {
			page.Truncated, page.Last = true, last
			break
		}
		key, suffix, err := index.Parse(it.Key())
		if err != nil {
			return page, err
		}
		var record []byte
		if prefix := q.commonPrefix(key); prefix != nil {
			key, suffix = prefix, nil
		} else if record = it.Value(); len(record) == 0 {
			return page, meta.ErrCorrupt
		}
		// Only the first prefix can be one that the marker lies in.
		if record != nil || bytes.Compare(key, q.After) > 0 {
			if err := visit(key, suffix, record); err != nil {
				return page, err
			}
			if page.Count++; page.Count == q.Limit {
				last = bytes.Clone(key)
			}
		}
		if record != nil {
			more = it.Next()
		} else {
			seek = meta.PrefixEnd(index.Start(seek[:0], key))
			more = it.SeekGE(seek)
		}
	}
	return page, nil
}

// commonPrefix returns the prefix that a key is grouped under, or nil.
func (q *Query) commonPrefix(key []byte) []byte {
	if len(q.Delimiter) == 0 {
		return nil
	}
	at := bytes.Index(key[len(q.Prefix):], q.Delimiter)
	if at < 0 {
		return nil
	}
	return key[:len(q.Prefix)+at+len(q.Delimiter)]
}
