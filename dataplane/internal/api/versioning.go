package api

import (
	"cmp"
	"encoding/xml"
	"errors"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

func (c *call) versionID() []byte { return c.req.Query(s3proto.ParamVersionID) }

// checkVersionID refuses an ID that is malformed, and one given to a write,
// which could only be taken for a wish to change that version.
func (c *call) checkVersionID() error {
	if !c.req.HasQuery(s3proto.ParamVersionID) {
		return nil
	}
	id, ok := meta.ParseVersionID(c.versionID())
	if !ok {
		return s3proto.ErrInvalidArgument.WithMessage("The version ID is not valid.")
	}
	if id != meta.NullVersion && c.op.is(stores) {
		return s3proto.ErrInvalidArgument.WithMessage("This operation does not take a version ID.")
	}
	return nil
}

// writeVersion names a version, unless the bucket has never had versioning.
func (c *call) writeVersion(id meta.VersionID) {
	c.outcome.version, c.outcome.hasVersion = id, id != meta.NullVersion
	c.writeVersionHeader("x-amz-version-id", c.bucket, id)
}

func (c *call) writeVersionHeader(name string, b *object.Bucket, id meta.VersionID) {
	if id != meta.NullVersion || b.Versioning != meta.Unversioned {
		c.scratch = id.Append(c.scratch[:0])
		c.resp.HeaderBytes(name, c.scratch)
	}
}

// writeNewVersion describes the version that a write made. As on Amazon S3, a
// null one is not named.
func (c *call) writeNewVersion(r *object.Result) {
	if r.Version != meta.NullVersion {
		c.writeVersion(r.Version)
	}
	c.writeExpiration(c.req.Key, &r.Summary, meta.Pairs(r.Tags))
}

func (c *call) writeMarker(id meta.VersionID) {
	c.resp.Header("x-amz-delete-marker", "true")
	c.writeVersion(id)
}

// noteMarker returns err, and if a delete marker caused it, names that in the answer.
// Only those who may list the bucket learn of a marker that they did not name.
func (c *call) noteMarker(err error) error {
	marker, ok := errors.AsType[*object.MarkerError](err)
	if ok && (len(c.versionID()) > 0 || c.permitBucket(listKeys) == nil) {
		c.writeMarker(marker.Version)
		c.resp.Keep()
	}
	return err
}

// refuseMarker is noteMarker for a version's subresources, which a marker lacks.
func (c *call) refuseMarker(err error) error {
	if _, ok := errors.AsType[*object.MarkerError](c.noteMarker(err)); ok {
		return object.ErrDeleteMarker
	}
	return err
}

// describe reads the addressed version's record into c.object.
func (c *call) describe() error {
	err := c.Objects.Describe(c.bucket, c.req.Key, c.versionID(), &c.object)
	if err == nil {
		err = c.judged.Check(&c.object.Object)
	}
	return c.answerFor(c.object.VersionID(), err)
}

// answerFor names the version whose subresource was read or changed.
func (c *call) answerFor(id meta.VersionID, err error) error {
	if err == nil {
		c.writeVersion(id)
	}
	return c.refuseMarker(err)
}

func (c *call) getBucketVersioning() error {
	const root = "VersioningConfiguration"
	x := newDocument(root)
	switch c.bucket.Versioning {
	case meta.VersioningEnabled:
		x.String("Status", "Enabled")
	case meta.VersioningSuspended:
		x.String("Status", "Suspended")
	case meta.Unversioned:
	}
	return c.sendXML(x, root)
}

func (c *call) putBucketVersioning() error {
	var doc struct {
		XMLName   xml.Name `xml:"VersioningConfiguration"`
		Status    string
		MFADelete string `xml:"MfaDelete"`
		// Misspelt is the name in the SDKs' models, which hand-written requests use.
		Misspelt string `xml:"MFADelete"`
	}
	if err := c.decodeConfiguration(&doc); err != nil {
		return err
	}
	switch mfa := cmp.Or(doc.MFADelete, doc.Misspelt); {
	case mfa == "Enabled":
		return s3proto.ErrNotImplemented.WithMessage("MFA delete is not supported.")
	case mfa != "" && mfa != "Disabled", doc.Status != "Enabled" && doc.Status != "Suspended":
		return s3proto.ErrMalformedXML.WithMessage("Status must be Enabled or Suspended, and MfaDelete can only be Disabled.")
	}
	return c.Objects.SetVersioning(c.bucket, doc.Status == "Enabled")
}

func (c *call) listVersions() error {
	l, err := c.newListing(s3proto.ParamMaxKeys)
	if err != nil {
		return err
	}
	defer l.release()
	l.query.After = c.req.Query(s3proto.ParamKeyMarker)
	afterID := c.req.Query(s3proto.ParamVersionIDMarker)
	c.watch.Enter(telemetry.Commit)
	page, err := c.Objects.ListVersions(c.bucket, l.query, afterID, func(e *object.VersionEntry) {
		switch {
		case !l.hasRoom():
		case e.IsPrefix:
			l.addPrefix(e.Key)
		default:
			c.writeVersionEntry(l.entries, e)
		}
	})
	c.watch.Enter(telemetry.Other)
	if err := cmp.Or(err, l.err); err != nil {
		return err
	}
	const root = "ListVersionsResult"
	x := l.document(root)
	x.String("Name", c.bucket.Name)
	x.Key("Prefix", l.query.Prefix)
	x.Key("KeyMarker", l.query.After)
	x.Text("VersionIdMarker", afterID)
	if page.Truncated {
		x.Key("NextKeyMarker", page.Last)
	}
	if page.LastID != nil {
		x.Text("NextVersionIdMarker", page.LastID)
	}
	x.Int("MaxKeys", int64(l.query.Limit))
	l.finish(x, page.Page)
	return c.sendXML(x, root)
}

func (c *call) writeVersionEntry(x *s3proto.XML, e *object.VersionEntry) {
	element := "Version"
	if e.DeleteMarker {
		element = "DeleteMarker"
	}
	x.Open(element)
	x.Key("Key", e.Key)
	c.scratch = e.VersionID().Append(c.scratch[:0])
	x.Text("VersionId", c.scratch)
	x.Bool("IsLatest", e.IsLatest)
	x.Time("LastModified", e.Modified())
	if !e.DeleteMarker {
		c.writeETag(x, e.ETag)
		writeAlgorithm(x, e.Algorithm, e.Composite)
		x.Int("Size", e.SizeBytes)
		x.String("StorageClass", storageClass(&e.Summary))
	}
	c.writeOwner(x, "Owner", c.bucket.Owner)
	x.Close(element)
}
