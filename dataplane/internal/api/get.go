package api

import (
	"bytes"
	"errors"
	"net/http"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/s3proto"
)

func (c *call) headObject() error {
	req, err := c.readRequest()
	if err != nil {
		return err
	}
	c.watch.Enter(telemetry.Commit)
	if err := c.Objects.Stat(c.bucket, c.req.Key, &req, &c.object); err != nil {
		return c.refuseRead(err)
	}
	c.watch.Enter(telemetry.Other)
	if c.object.InCloud {
		if err := c.Objects.AskCloud(c.bucket, c.req.Key, &req, &c.object); err != nil {
			return c.refuseRead(err)
		}
	}
	c.writeObjectHead(&req)
	return nil
}

// getObject sends the head with the first block, so that an object that cannot
// be read is an error and not a 200 that breaks off.
func (c *call) getObject() error {
	req, err := c.readRequest()
	if err != nil {
		return err
	}
	c.watch.Enter(telemetry.Commit)
	if err := c.Objects.Open(c.bucket, c.req.Key, &req, &c.object); err != nil {
		return c.refuseRead(err)
	}
	c.watch.Enter(telemetry.Other)
	defer c.object.Close()
	c.watch.Expect(c.object.Length)
	c.writeObjectHead(&req)
	if _, err = c.object.WriteTo(c); err != nil || !c.Objects.RecordsAccess(c.bucket) {
		return err
	}
	if c.resp.Flush() != nil { // The client need not wait for the commit.
		return errClientGone
	}
	c.Objects.NoteAccess(c.bucket, c.req.Key, &c.object)
	return nil
}

func (c *call) readRequest() (req object.ReadRequest, err error) {
	req.VersionID = c.versionID()
	req.Conditions = object.Conditions{
		Match:             c.match(),
		IfModifiedSince:   c.timeHeader(s3proto.HeaderIfModifiedSince),
		IfUnmodifiedSince: c.timeHeader(s3proto.HeaderIfUnmodifiedSince),
	}
	if r, ok := s3proto.ParseRange(c.req.Header(s3proto.HeaderRange)); ok {
		req.Range = object.Range{Set: true, First: r.First, Last: r.Last}
		req.IfRangeTime, _ = s3proto.ParseHTTPTime(c.req.Header(s3proto.HeaderIfRange))
		if req.IfRangeTime.IsZero() {
			req.IfRange = c.req.Header(s3proto.HeaderIfRange)
		}
	}
	if req.CustomerKey, err = c.readKey(); err != nil {
		return req, err
	}
	req.PartNumber, err = c.partNumber()
	return req, err
}

// refuseRead adds the headers that HTTP wants with some refusals.
func (c *call) refuseRead(err error) error {
	o := &c.object
	switch {
	case errors.Is(err, object.ErrNotModified):
		c.resp.SetStatus(http.StatusNotModified)
		c.writeValidators()
		c.writeCacheHeaders(&o.Attributes)
		return nil
	case errors.Is(err, object.ErrInvalidRange):
		c.resp.HeaderContentRange(0, 0, o.SizeBytes)
		c.resp.Keep()
		c.resp.AddErrorFields(s3proto.ErrInvalidRange, "RangeRequested", string(c.req.Header(s3proto.HeaderRange)), "ActualObjectSize", decimal(o.SizeBytes))
	case errors.Is(err, cloud.ErrArchived):
		c.resp.AddErrorFields(s3proto.ErrInvalidObjectState, "StorageClass", storageClass(&o.Summary))
	}
	return c.noteMarker(err)
}

func (c *call) writeValidators() {
	c.writeETagHeader(c.object.ETag)
	c.resp.HeaderTime("Last-Modified", c.object.Modified())
	c.writeVersion(c.object.VersionID())
}

func (c *call) writeObjectHead(req *object.ReadRequest) {
	o := &c.object
	c.resp.SetContentLength(o.Length)
	if o.Partial {
		c.resp.SetStatus(http.StatusPartialContent)
		c.resp.HeaderContentRange(o.Offset, o.Length, o.SizeBytes)
	}
	c.writeValidators()
	c.resp.Header("Accept-Ranges", "bytes")
	c.writeAttributes(&o.Attributes)
	c.writeEncryption(o.Encryption.Mode)
	c.writeLock(&o.Lock)
	c.writeReplication(&o.Replication)
	if o.InCloud {
		c.writeCloudState(o.Cloud)
	}
	if o.IsCurrent {
		c.writeExpiration(c.req.Key, &o.Summary, o.Tags)
	}
	if req.PartNumber > 0 && o.ETag.Parts > 0 {
		c.resp.HeaderInt("x-amz-mp-parts-count", int64(o.ETag.Parts))
	}
	if bytes.EqualFold(c.req.Header(s3proto.HeaderChecksumMode), []byte("ENABLED")) && c.writeSumHeader(o.Sum, o.SumParts) {
		c.resp.Header("x-amz-checksum-type", typeName(o.Composite))
	}
}
