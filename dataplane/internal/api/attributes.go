package api

import (
	"bytes"
	"net/url"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const defaultContentType = "binary/octet-stream"

// attributes reads what the request says about an object.
func (c *call) attributes() (meta.Attributes, error) {
	c.metadata = c.metadata[:0]
	for name, value := range c.req.Metadata() {
		if c.bucket.Compliant && bytes.EqualFold(name, []byte("creation-time")) {
			return meta.Attributes{}, s3proto.ErrInvalidRequest.WithMessage("A legacy compliant bucket takes no x-amz-meta-creation-time.")
		}
		c.metadata = object.AddMetadata(c.metadata, name, value)
	}
	a := meta.Attributes{
		ContentType:        c.req.Header(s3proto.HeaderContentType),
		ContentEncoding:    s3proto.AppendContentEncoding(nil, c.req.Header(s3proto.HeaderContentEncoding)),
		ContentDisposition: c.req.Header(s3proto.HeaderContentDisposition),
		ContentLanguage:    c.req.Header(s3proto.HeaderContentLanguage),
		CacheControl:       c.req.Header(s3proto.HeaderCacheControl),
		Expires:            c.req.Header(s3proto.HeaderExpires),
		Metadata:           c.metadata,
	}
	var err error
	a.Tags, err = parseTagHeader(c.req.Header(s3proto.HeaderTagging))
	return a, err
}

// parseTagHeader reads x-amz-tagging, which is encoded as a URL's query is.
func parseTagHeader(header []byte) (tags meta.Pairs, err error) {
	if len(header) == 0 {
		return nil, nil
	}
	for pair := range strings.SplitSeq(string(header), "&") {
		if pair == "" {
			continue
		}
		name, value, _ := strings.Cut(pair, "=")
		if name, err = url.QueryUnescape(name); err == nil {
			value, err = url.QueryUnescape(value)
		}
		if err != nil {
			return nil, s3proto.ErrInvalidArgument.WithMessage("x-amz-tagging must be encoded as URL query parameters are.")
		}
		tags = tags.Add([]byte(name), []byte(value))
	}
	return tags, nil
}

// writeAttributes adds the stored headers, or those that the query puts in
// their place.
func (c *call) writeAttributes(a *meta.Attributes) {
	if !c.contentHeader("Content-Type", a.ContentType, s3proto.ParamResponseContentType) {
		c.resp.Header("Content-Type", defaultContentType)
	}
	c.contentHeader("Content-Encoding", a.ContentEncoding, s3proto.ParamResponseContentEncoding)
	c.contentHeader("Content-Disposition", a.ContentDisposition, s3proto.ParamResponseContentDisposition)
	c.contentHeader("Content-Language", a.ContentLanguage, s3proto.ParamResponseContentLanguage)
	c.writeCacheHeaders(a)
	for name, value := range a.Metadata.All() {
		c.resp.HeaderMetadataBytes(name, value)
	}
	c.writeTagCount(a.Tags)
}

func (c *call) writeCacheHeaders(a *meta.Attributes) {
	c.contentHeader("Cache-Control", a.CacheControl, s3proto.ParamResponseCacheControl)
	c.contentHeader("Expires", a.Expires, s3proto.ParamResponseExpires)
}

func (c *call) contentHeader(name string, stored []byte, override s3proto.Param) (written bool) {
	if value := c.req.Query(override); len(value) > 0 {
		stored = value
	}
	if len(stored) > 0 {
		c.resp.HeaderBytes(name, stored)
	}
	return len(stored) > 0
}

func (c *call) writeETagHeader(tag meta.ETag) {
	c.scratch = tag.Append(c.scratch[:0])
	c.resp.HeaderETag(c.scratch)
}

func (c *call) writeETag(x *s3proto.XML, tag meta.ETag) {
	c.scratch = tag.Append(c.scratch[:0])
	x.ETag(c.scratch)
}
