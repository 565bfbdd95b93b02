package api

import (
	"strings"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/s3proto"
)

// attributeQuery is what GetObjectAttributes asks for.
type attributeQuery struct {
	etag, checksum, parts, storageClass, size bool
	afterPart, maxParts                       int
}

func (c *call) attributeQuery() (q attributeQuery, err error) {
	wanted := map[string]*bool{"ETag": &q.etag, "Checksum": &q.checksum, "ObjectParts": &q.parts, "StorageClass": &q.storageClass, "ObjectSize": &q.size}
	for name := range strings.SplitSeq(string(c.req.Header(s3proto.HeaderObjectAttributes)), ",") {
		flag := wanted[strings.TrimSpace(name)]
		if flag == nil {
			return q, s3proto.ErrInvalidArgument.WithMessage("x-amz-object-attributes must list some of ETag, Checksum, ObjectParts, StorageClass and ObjectSize.")
		}
		*flag = true
	}
	if q.afterPart, err = c.countHeader(s3proto.HeaderPartNumberMarker, 0, object.MaxParts); err != nil || !q.parts {
		return q, err
	}
	q.maxParts, err = c.countHeader(s3proto.HeaderMaxParts, object.MaxEntries, object.MaxEntries)
	return q, err
}

// countHeader is count for a header.
func (c *call) countHeader(h s3proto.Header, fallback, limit int) (int, error) {
	if !c.req.HasHeader(h) {
		return fallback, nil
	}
	n, ok := s3proto.ParseUint(c.req.Header(h))
	if !ok {
		return 0, s3proto.ErrInvalidArgument.WithMessagef("%s must be a whole number.", h)
	}
	return int(min(n, int64(limit))), nil
}

func (c *call) getObjectAttributes() error {
	q, err := c.attributeQuery()
	if err != nil {
		return err
	}
	req, err := c.readRequest()
	if err != nil {
		return err
	}
	req.Range, req.PartNumber = object.Range{}, 0
	o := &c.object
	parts, err := c.Objects.StatParts(c.bucket, c.req.Key, &req, o, q.afterPart, q.maxParts)
	if err != nil {
		return c.refuseRead(err)
	}
	if err := c.claim.Raise(len(parts) * listedPartBytes); err != nil {
		return err
	}
	c.resp.HeaderTime("Last-Modified", o.Modified())
	c.writeVersion(o.VersionID())
	const root = "GetObjectAttributesResponse"
	x := newDocument(root)
	if q.etag {
		x.String("ETag", o.ETag.String())
	}
	if q.checksum && o.Checksum.Algorithm() != checksum.None {
		x.Open("Checksum")
		c.writeSum(x, o.Checksum, o.SumParts)
		x.String("ChecksumType", typeName(o.Composite))
		x.Close("Checksum")
	}
	if q.parts && o.ETag.Parts > 0 {
		c.writeObjectParts(x, &q, parts)
	}
	if q.storageClass {
		x.String("StorageClass", storageClass(&o.Summary))
	}
	if q.size {
		x.Int("ObjectSize", o.SizeBytes)
	}
	return c.sendXML(x, root)
}

func (c *call) writeObjectParts(x *s3proto.XML, q *attributeQuery, parts []object.PartSummary) {
	next, count := q.afterPart+len(parts), c.object.ETag.Parts
	x.Open("ObjectParts")
	x.Int("PartsCount", int64(count))
	x.Int("PartNumberMarker", int64(q.afterPart))
	x.Int("NextPartNumberMarker", int64(next))
	x.Int("MaxParts", int64(q.maxParts))
	x.Bool("IsTruncated", next < count)
	for _, part := range parts {
		x.Open("Part")
		x.Int("PartNumber", int64(part.Position))
		x.Int("Size", part.SizeBytes)
		c.writeSum(x, part.Checksum, 0)
		x.Close("Part")
	}
	x.Close("ObjectParts")
}
