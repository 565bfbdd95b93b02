package api

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/s3proto"
)

// A condition or an integrity check is honoured or refused, never ignored. The
// handlers honour them, and this file refuses them everywhere else.

var (
	objectReads       = []string{"GetObject", "HeadObject", "GetObjectAttributes"}
	conditionalWrites = []string{"PutObject", "CopyObject", "CompleteMultipartUpload", "DeleteObject"}
)

// conditions says which operations honour each condition.
var conditions = [...]struct {
	header     s3proto.Header
	honouredBy []string
	// savesTransfer marks a header that only shortens the answer to a read. A
	// whole answer is then always right.
	savesTransfer bool
}{
	{s3proto.HeaderIfMatch, slices.Concat(objectReads, conditionalWrites), false},
	{s3proto.HeaderIfNoneMatch, conditionalWrites, true},
	{s3proto.HeaderIfUnmodifiedSince, objectReads, false},
	{s3proto.HeaderIfModifiedSince, nil, true},
	{s3proto.HeaderIfMatchSize, []string{"DeleteObject"}, false},
	{s3proto.HeaderIfMatchLastModifiedTime, []string{"DeleteObject"}, false},
	{s3proto.HeaderIfMatchInitiatedTime, nil, false},
	{s3proto.HeaderWriteOffsetBytes, nil, false},
}

func (c *call) reads() bool { return c.req.Method == get || c.req.Method == head }

// checkConditions refuses what the operation's handler would not look at.
func (c *call) checkConditions() error {
	for i := range conditions {
		row := &conditions[i]
		if len(c.req.Header(row.header)) == 0 || row.savesTransfer && c.reads() {
			continue
		}
		if !slices.Contains(row.honouredBy, c.op.name) {
			return c.refuseHeader(row.header.String())
		}
	}
	if err := c.checkDates(); err != nil || c.reads() {
		return err
	}
	if err := c.checkWriteHeaders(); err != nil {
		return err
	}
	return c.checkWriteParams()
}

func (c *call) refuseHeader(name string) error {
	e := s3proto.ErrNotImplemented.WithMessagef("%s does not support the header %s.", c.op.name, name)
	return c.resp.Describe(e, "Header", name)
}

// checkDates refuses a date that guards something and cannot be read. HTTP says
// to ignore a bad If-Modified-Since, which costs only a transfer.
func (c *call) checkDates() error {
	for _, h := range [...]s3proto.Header{
		s3proto.HeaderIfUnmodifiedSince, s3proto.HeaderIfMatchLastModifiedTime,
		s3proto.HeaderCopySourceIfModifiedSince, s3proto.HeaderCopySourceIfUnmodifiedSince,
	} {
		text := c.req.Header(h)
		if len(text) == 0 {
			continue
		}
		if _, ok := parseDate(text); !ok {
			return c.refuseArgument(h.String(), text, "a date such as Mon, 02 Jan 2006 15:04:05 GMT")
		}
	}
	return nil
}

// parseDate takes HTTP's forms, and the one that listings have.
func parseDate(text []byte) (time.Time, bool) {
	if t, ok := s3proto.ParseHTTPTime(text); ok {
		return t, true
	}
	t, err := time.Parse(time.RFC3339, string(text))
	return t, err == nil
}

func (c *call) checkWriteHeaders() error {
	for name, value := range c.req.Headers() {
		if len(value) > 0 && (isUnknownCheck(name) || c.isMisplacedCheck(name) || c.asksForPartialWrite(name, value)) {
			return c.refuseHeader(string(name))
		}
	}
	if c.req.CopySource || c.req.Subresources.Has(s3proto.ParamUploads) {
		return c.refuseBodyDigests()
	}
	return nil
}

// isCheck reports whether a header's name is that of a checksum or a condition.
func isCheck(name []byte) bool {
	return bytes.HasPrefix(name, []byte("x-amz-checksum-")) || bytes.HasPrefix(name, []byte("x-amz-if-")) ||
		bytes.HasPrefix(name, []byte("x-amz-copy-source-if-"))
}

func isUnknownCheck(name []byte) bool {
	if !isCheck(name) {
		return false
	}
	_, known := s3proto.HeaderNamed(string(name))
	return !known
}

// isMisplacedCheck reports whether a header is a check that only another kind of request makes, or none does.
func (c *call) isMisplacedCheck(name []byte) bool {
	switch string(name) {
	case "content-digest", "repr-digest", "digest":
		return true
	case "x-amz-mp-object-size":
		return c.op.name != "CompleteMultipartUpload"
	}
	return !c.req.CopySource && bytes.HasPrefix(name, []byte("x-amz-copy-source-if-"))
}

// asksForPartialWrite reports whether a header limits a write to some of an
// object's bytes, where the operation would replace or delete them all.
func (c *call) asksForPartialWrite(name, value []byte) bool {
	switch string(name) {
	case "range":
		return c.op.name == "PutObject" || c.op.name == "DeleteObject"
	case "content-range":
		return c.op.name == "PutObject" && !coversAll(value)
	case "x-amz-copy-source-range":
		return c.op.name == "CopyObject"
	}
	return false
}

// coversAll reports whether a Content-Range is that of a whole file.
func coversAll(contentRange []byte) bool {
	span, total, _ := bytes.Cut(contentRange, []byte("/"))
	size, ok := s3proto.ParseUint(total)
	return ok && string(span) == "bytes 0-"+strconv.FormatInt(size-1, 10)
}

// refuseBodyDigests is for a write whose data is not its body. Only the digests
// of its empty body fit it; any other was meant for the object.
func (c *call) refuseBodyDigests() error {
	algorithm, text, err := c.checksumHeader()
	if err != nil {
		return err
	}
	if len(text) > 0 {
		sum, err := parseSum(algorithm, text)
		if err != nil || c.Objects.Verify(&object.Body{Algorithm: algorithm, Checksum: sum}, nil) != nil {
			return c.refuseHeader(algorithm.Header())
		}
	}
	empty := md5.Sum(nil)
	if text := c.req.Header(s3proto.HeaderContentMD5); len(text) > 0 && string(text) != base64.StdEncoding.EncodeToString(empty[:]) {
		return c.refuseHeader(s3proto.HeaderContentMD5.String())
	}
	return nil
}

// checkWriteParams refuses a parameter that would make the request another one
// than its route says, such as ?append, which would replace the object. Like
// Amazon S3 it takes any other, such as the x-id of SDKs.
func (c *call) checkWriteParams() error {
	for name, value := range c.req.Params() {
		if string(name) != "x-id" && c.changesWrite(name, value) {
			return s3proto.ErrNotImplemented.WithMessagef("%s does not support the parameter %.64q.", c.op.name, name)
		}
	}
	return nil
}

func (c *call) changesWrite(name, value []byte) bool {
	if p, known := s3proto.ParamNamed(name); known {
		if p == s3proto.ParamPartNumber && c.op.name == "DeleteObject" {
			return true
		}
		// A name in the wrong case is not read, and these two say what to write to.
		return string(name) != p.String() && p <= s3proto.ParamVersionID
	}
	lower := strings.ToLower(string(name))
	h, isHeader := s3proto.HeaderNamed(lower)
	switch {
	case isCheck([]byte(lower)) || isHeader && isConditionOrDigest(h):
		// Only a presigned URL's x-amz-* parameters count as headers.
		return len(value) > 0 && c.req.Lookup(lower) == nil
	case isHeader || strings.HasPrefix(lower, "x-"):
		return false
	}
	// A name without a value is a subresource.
	return len(value) == 0 || lower == "append" || lower == "position"
}

func isConditionOrDigest(h s3proto.Header) bool {
	for i := range conditions {
		if conditions[i].header == h {
			return true
		}
	}
	return h == s3proto.HeaderContentMD5
}

// refuseTrailer is for an operation that would not verify a trailer's checksum.
func (c *call) refuseTrailer(p *s3proto.Payload) error {
	if name, _ := p.Trailer(); name != nil {
		return c.refuseHeader(s3proto.HeaderTrailer.String())
	}
	return nil
}
