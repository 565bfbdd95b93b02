package api

import (
	"cmp"
	"net/http"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/s3proto"
)

// listedPartBytes covers a part's record and its entry in a listing.
const listedPartBytes = 768

func (c *call) uploadID() []byte { return c.req.Query(s3proto.ParamUploadID) }

func (c *call) requiredPartNumber() (int, error) {
	if !c.req.HasQuery(s3proto.ParamPartNumber) {
		return 0, errPartNumber
	}
	return c.partNumber()
}

// uploadDocument begins a document with the bucket, key and ID of an upload.
func (c *call) uploadDocument(root string, u *object.Upload) *s3proto.XML {
	x := newDocument(root)
	x.String("Bucket", c.bucket.Name)
	x.Text("Key", c.req.Key)
	c.writeUploadID(x, u)
	return x
}

func (c *call) writeUploadID(x *s3proto.XML, u *object.Upload) {
	c.scratch = u.AppendID(c.scratch[:0])
	x.Text("UploadId", c.scratch)
}

func (c *call) writeUploadDetails(x *s3proto.XML, u *object.Upload) {
	c.writeOwner(x, "Initiator", string(u.Initiator))
	c.writeOwner(x, "Owner", c.bucket.Owner)
	x.String("StorageClass", "STANDARD")
	writeAlgorithm(x, u.Algorithm, u.Composite)
}

func (c *call) createUpload() (err error) {
	req := object.UploadRequest{Reduced: c.reduced()}
	if c.caller != nil {
		req.Initiator = []byte(c.caller.Tenant)
	}
	if req.Attributes, err = c.attributes(); err != nil {
		return err
	}
	if req.Algorithm, err = c.algorithmHeader(s3proto.HeaderChecksumAlgorithm); err != nil {
		return err
	}
	if req.ChecksumType, err = c.checksumType(); err != nil {
		return err
	}
	if req.Lock, err = c.lock(); err != nil {
		return err
	}
	if req.Encrypt, err = c.encrypt(); err != nil {
		return err
	}
	c.watch.Enter(telemetry.Commit)
	u, err := c.Objects.CreateUpload(c.bucket, c.req.Key, &req)
	c.watch.Enter(telemetry.Other)
	if err != nil {
		return err
	}
	c.writeEncryption(u.Encryption.Mode)
	if u.Algorithm != checksum.None {
		c.resp.Header("x-amz-checksum-algorithm", u.Algorithm.String())
		c.resp.Header("x-amz-checksum-type", typeName(u.Composite))
	}
	const root = "InitiateMultipartUploadResult"
	return c.sendXML(c.uploadDocument(root, u), root)
}

func (c *call) uploadPart() error {
	number, err := c.requiredPartNumber()
	if err != nil {
		return err
	}
	body, err := c.objectBody()
	if err != nil {
		return err
	}
	if body.CustomerKey, err = c.readKey(); err != nil {
		return err
	}
	c.watch.Enter(telemetry.Commit)
	result, err := c.Objects.UploadPart(c.bucket, c.req.Key, c.uploadID(), number, &body)
	c.watch.Enter(telemetry.Other)
	if err != nil {
		return err
	}
	c.writeETagHeader(result.ETag)
	c.writeEncryption(result.Encrypted)
	c.writeSumHeader(result.Checksum, 0)
	return nil
}

func (c *call) abortUpload() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.AbortUpload(c.bucket, c.req.Key, c.uploadID())
}

func (c *call) listParts() error {
	limit, err := c.count(s3proto.ParamMaxParts, object.MaxEntries, object.MaxEntries)
	if err != nil {
		return err
	}
	after, err := c.count(s3proto.ParamPartNumberMarker, 0, object.MaxParts)
	if err != nil {
		return err
	}
	c.watch.Enter(telemetry.Commit)
	page, err := c.Objects.ListParts(c.bucket, c.req.Key, c.uploadID(), after, limit)
	c.watch.Enter(telemetry.Other)
	if err != nil {
		return err
	}
	if err := c.claim.Raise(len(page.Parts) * listedPartBytes); err != nil {
		return err
	}
	const root = "ListPartsResult"
	x := c.uploadDocument(root, page.Upload)
	c.writeUploadDetails(x, page.Upload)
	x.Int("PartNumberMarker", int64(after))
	if n := len(page.Parts); n > 0 {
		after = page.Parts[n-1].Number
	}
	x.Int("NextPartNumberMarker", int64(after))
	x.Int("MaxParts", int64(limit))
	x.Bool("IsTruncated", page.Truncated)
	for i := range page.Parts {
		part := &page.Parts[i]
		x.Open("Part")
		x.Int("PartNumber", int64(part.Number))
		x.Time("LastModified", part.Modified())
		c.writeETag(x, part.ETag())
		x.Int("Size", part.SizeBytes())
		c.writeSum(x, part.Checksum, 0)
		x.Close("Part")
	}
	return c.sendXML(x, root)
}

func (c *call) listUploads() error {
	l, err := c.newListing(s3proto.ParamMaxUploads)
	if err != nil {
		return err
	}
	defer l.release()
	l.query.After = c.req.Query(s3proto.ParamKeyMarker)
	afterID := c.req.Query(s3proto.ParamUploadIDMarker)
	c.watch.Enter(telemetry.Commit)
	page, err := c.Objects.ListUploads(c.bucket, l.query, afterID, func(e *object.UploadEntry) {
		if !l.hasRoom() {
			return
		}
		if e.IsPrefix {
			l.addPrefix(e.Key)
			return
		}
		l.entries.Open("Upload")
		l.entries.Key("Key", e.Key)
		c.writeUploadID(l.entries, &e.Upload)
		c.writeUploadDetails(l.entries, &e.Upload)
		l.entries.Time("Initiated", e.Started())
		l.entries.Close("Upload")
	})
	c.watch.Enter(telemetry.Other)
	if err := cmp.Or(err, l.err); err != nil {
		return err
	}
	const root = "ListMultipartUploadsResult"
	x := l.document(root)
	x.String("Bucket", c.bucket.Name)
	x.Key("KeyMarker", l.query.After)
	x.Text("UploadIdMarker", afterID)
	x.Key("NextKeyMarker", page.Last)
	x.Text("NextUploadIdMarker", page.LastID)
	x.Key("Prefix", l.query.Prefix)
	x.Int("MaxUploads", int64(l.query.Limit))
	l.finish(x, page.Page)
	return c.sendXML(x, root)
}
