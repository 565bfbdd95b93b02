package object

import (
	"bytes"
	"time"

	"github.com/penstock/penstock/meta"
)

// Match holds the If-Match and If-None-Match headers as they were sent: "*",
// or a list of ETags with or without their quotes. An empty one is not checked.
type Match struct {
	IfMatch, IfNoneMatch []byte
	// IfSize and IfModified, if set, must be those of a version that exists. They
	// are for deletes, which succeed where there is none.
	IfSize     *int64
	IfModified time.Time
	// NoOverwrite fails a write over a current version with ErrOverwriteDenied.
	NoOverwrite bool
	// Judged may be nil. It is read until the operation returns.
	Judged *JudgedTags
}

// JudgedTags are the tags by which a request was authorized, if Known is set.
// An absent object has none.
type JudgedTags struct {
	Tags  meta.Pairs
	Known bool
}

func (j *JudgedTags) isSet() bool { return j != nil && j.Known }

// Check returns ErrTagsChanged if the version, nil if it is absent, has other tags.
func (j *JudgedTags) Check(o *meta.Object) error {
	if !j.isSet() || o == nil && len(j.Tags) == 0 || o != nil && bytes.Equal(o.Tags, j.Tags) {
		return nil
	}
	return ErrTagsChanged
}

// Conditions are the preconditions of a read. A zero time is not checked.
type Conditions struct {
	Match
	IfModifiedSince, IfUnmodifiedSince time.Time
}

func (m *Match) isSet() bool {
	return len(m.IfMatch) > 0 || len(m.IfNoneMatch) > 0 || m.IfSize != nil || !m.IfModified.IsZero() || m.NoOverwrite || m.Judged.isSet()
}

// checkWrite judges a write over the current version, which is nil if the key
// has none.
func (m *Match) checkWrite(current *meta.Object) error {
	if err := m.Judged.Check(current); err != nil {
		return err
	}
	switch {
	case current == nil && len(m.IfMatch) > 0:
		return ErrNoSuchKey
	case current == nil:
		return nil
	case len(m.IfMatch) > 0 && !listed(m.IfMatch, current.ETag, false):
		return unmet("If-Match")
	case len(m.IfNoneMatch) > 0 && listed(m.IfNoneMatch, current.ETag, true):
		return unmet("If-None-Match")
	case m.IfSize != nil && *m.IfSize != current.SizeBytes:
		return unmet("x-amz-if-match-size")
	case !m.IfModified.IsZero() && m.IfModified.Unix() != current.Modified().Unix():
		return unmet("x-amz-if-match-last-modified-time")
	case m.NoOverwrite:
		return ErrOverwriteDenied
	}
	return nil
}

// check follows RFC 9110, 13.2.2: a condition on the ETag overrides its
// counterpart on the time, and failure comes before "not modified".
func (c *Conditions) check(o *meta.Object) error {
	if err := c.Judged.Check(o); err != nil {
		return err
	}
	modified := o.Modified().Unix() // HTTP dates have whole seconds
	if len(c.IfMatch) > 0 {
		if !listed(c.IfMatch, o.ETag, false) {
			return unmet("If-Match")
		}
	} else if !c.IfUnmodifiedSince.IsZero() && modified > c.IfUnmodifiedSince.Unix() {
		return unmet("If-Unmodified-Since")
	}
	if len(c.IfNoneMatch) > 0 {
		if listed(c.IfNoneMatch, o.ETag, true) {
			return ErrNotModified
		}
	} else if !c.IfModifiedSince.IsZero() && modified <= c.IfModifiedSince.Unix() {
		return ErrNotModified
	}
	return nil
}

func unmet(condition string) error {
	return withFields(refuse(ErrPreconditionFailed, "at least one of the preconditions did not hold"), "Condition", condition)
}

// listed reports whether a header's list names the ETag.
func listed(list []byte, etag meta.ETag, allowWeak bool) bool {
	for len(list) > 0 {
		var item []byte
		item, list, _ = bytes.Cut(list, []byte(","))
		if item = bytes.TrimSpace(item); allowWeak {
			item = bytes.TrimPrefix(item, []byte("W/"))
		}
		if string(unquote(item)) == "*" || sameETag(item, etag) {
			return true
		}
	}
	return false
}

func sameETag(text []byte, etag meta.ETag) bool {
	var buf [40]byte
	return bytes.EqualFold(unquote(text), etag.Append(buf[:0]))
}

func unquote(text []byte) []byte { return bytes.Trim(bytes.TrimSpace(text), `"`) }
