package s3proto

import (
	"bytes"
	"math"
	"unicode/utf8"
)

// Range is one byte range. First is -1 for the last Last bytes; Last is -1 for all from First on.
type Range struct{ First, Last int64 }

// ParseRange parses a Range header. It reports false for one that is absent, malformed or
// holds several ranges: S3 ignores those and sends the whole object.
func ParseRange(header []byte) (Range, bool) {
	if !hasPrefixFold(header, "bytes=") {
		return Range{}, false
	}
	from, to, dashed := cut(trimSpace(header[len("bytes="):]), '-')
	first, firstOK := parsePosition(from)
	last, lastOK := parsePosition(to)
	if !dashed || !firstOK || !lastOK || first < 0 && last < 0 || last >= 0 && last < first {
		return Range{}, false
	}
	return Range{first, last}, true
}

// parsePosition gives -1 for no digits, and saturates: a huge position is valid HTTP.
func parsePosition(b []byte) (int64, bool) {
	if len(b) == 0 {
		return -1, true
	}
	if n, ok := ParseUint(b); ok {
		return n, true
	}
	return math.MaxInt64, len(bytes.Trim(b, "0123456789")) == 0
}

// ParseCopySourceRange parses x-amz-copy-source-range, which needs both ends. The caller checks
// that Last lies within the source.
func ParseCopySourceRange(header []byte) (Range, error) {
	r, ok := ParseRange(header)
	if !ok || r.First < 0 || r.Last < 0 {
		return Range{}, ErrInvalidArgument.WithMessage("x-amz-copy-source-range must have the form bytes=first-last.")
	}
	return r, nil
}

// CopySource is the object that x-amz-copy-source names. VersionID is empty for the current one.
type CopySource struct{ Bucket, Key, VersionID string }

// ParseCopySource parses [/]bucket/key[?versionId=id].
func ParseCopySource(header []byte) (CopySource, error) {
	path, version := header, []byte(nil)
	// Not every client escapes a question mark in the key, so only this suffix is a query.
	const marker = "?versionId="
	if i := bytes.LastIndex(header, []byte(marker)); i >= 0 {
		var ok bool
		path = header[:i]
		if version, ok = appendUnescaped(nil, header[i+len(marker):], '+'); !ok || len(version) == 0 {
			return CopySource{}, ErrInvalidArgument.WithMessage("The version ID in x-amz-copy-source is not valid.")
		}
	}
	path, ok := appendUnescaped(nil, path, '+')
	bucket, key, _ := cut(bytes.TrimPrefix(path, []byte("/")), '/')
	if !ok || !utf8.Valid(path) || len(bucket) == 0 || len(key) == 0 {
		return CopySource{}, ErrInvalidArgument.WithMessage("x-amz-copy-source must be bucket/key, URL-encoded.")
	}
	return CopySource{string(bucket), string(key), string(version)}, nil
}
