package api

import (
	"bytes"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

func (c *call) copyObject() (err error) {
	req := object.CopyRequest{Match: c.match(), Origin: c.origin(), RequireAll: c.requireAll, Reduced: c.reduced()}
	req.NamesClass = c.req.HasHeader(s3proto.HeaderStorageClass)
	if req.Source, err = c.copySource(); err != nil {
		return err
	}
	if req.ReplaceMetadata, err = c.replaces(s3proto.HeaderMetadataDirective); err != nil {
		return err
	}
	if req.ReplaceTags, err = c.replaces(s3proto.HeaderTaggingDirective); err != nil {
		return err
	}
	if req.Attributes, err = c.attributes(); err != nil {
		return err
	}
	if req.Algorithm, err = c.algorithmHeader(s3proto.HeaderChecksumAlgorithm); err != nil {
		return err
	}
	if req.Lock, err = c.lock(); err != nil {
		return err
	}
	if req.Encrypt, err = c.encrypt(); err != nil {
		return err
	}
	if c.keepsCustomerKey() {
		req.Encrypt.CustomerKey = req.Source.CustomerKey
	}
	req.Watch = &c.watch
	c.watch.Enter(telemetry.Commit)
	result, err := c.Objects.Copy(c.bucket, c.req.Key, &req)
	c.watch.Enter(telemetry.Other)
	if err != nil {
		return err
	}
	c.writeVersion(result.Version) // Unlike a PUT, a copy names a null version too.
	c.writeExpiration(c.req.Key, &result.Summary, meta.Pairs(result.Tags))
	const root = "CopyObjectResult"
	x := c.copyResult(root, &req.Source, &result)
	c.writeObjectSum(x, &result)
	return c.sendXML(x, root)
}

// copiesOwnKey reports whether the source is a version of the addressed key.
func (c *call) copiesOwnKey() bool {
	return c.source.in.ID == c.bucket.ID && bytes.Equal(c.source.key, c.req.Key)
}

// keepsCustomerKey reports whether a copy onto itself takes the source's customer key as its own.
// It does if it names no encryption and changes something else, or a change of metadata would decrypt the object.
func (c *call) keepsCustomerKey() bool {
	has := c.req.HasHeader
	inPlace := c.copiesOwnKey() && (len(c.source.versionID) == 0 || c.bucket.Versioning == meta.Unversioned)
	if !inPlace || !has(sourceKeyHeaders.algorithm) || has(objectKeyHeaders.algorithm) || has(s3proto.HeaderSSE) {
		return false
	}
	return string(c.req.Header(s3proto.HeaderMetadataDirective)) == "REPLACE" || !c.copiesTags() ||
		has(s3proto.HeaderChecksumAlgorithm) || has(s3proto.HeaderStorageClass) ||
		has(s3proto.HeaderObjectLockMode) || has(s3proto.HeaderObjectLockLegalHold)
}

func (c *call) copyPart() error {
	number, err := c.requiredPartNumber()
	if err != nil {
		return err
	}
	req := object.PartCopyRequest{RequireAll: c.requireAll}
	if req.Source, err = c.copySource(); err != nil {
		return err
	}
	if req.CustomerKey, err = c.readKey(); err != nil {
		return err
	}
	if header := c.req.Header(s3proto.HeaderCopySourceRange); header != nil {
		r, err := s3proto.ParseCopySourceRange(header)
		if err != nil {
			return err
		}
		req.Range = object.Range{Set: true, First: r.First, Last: r.Last}
	}
	req.Watch = &c.watch
	c.watch.Expect(-1)
	c.watch.Enter(telemetry.Commit)
	result, err := c.Objects.CopyPart(c.bucket, c.req.Key, c.uploadID(), number, &req)
	c.watch.Enter(telemetry.Other)
	if err != nil {
		return err
	}
	const root = "CopyPartResult"
	x := c.copyResult(root, &req.Source, &result)
	c.writeSum(x, result.Checksum, 0)
	return c.sendXML(x, root)
}

// copySource describes the object that authorize has admitted as the source.
func (c *call) copySource() (src object.Source, err error) {
	src = object.Source{Bucket: c.source.in, Key: c.source.key, VersionID: c.source.versionID, Admit: c.reserve}
	if src.CustomerKey, err = c.customerKey(sourceKeyHeaders); err != nil {
		return src, err
	}
	src.Conditions = object.Conditions{
		Match:             object.Match{IfMatch: c.req.Header(s3proto.HeaderCopySourceIfMatch), IfNoneMatch: c.req.Header(s3proto.HeaderCopySourceIfNoneMatch)},
		IfModifiedSince:   c.timeHeader(s3proto.HeaderCopySourceIfModifiedSince),
		IfUnmodifiedSince: c.timeHeader(s3proto.HeaderCopySourceIfUnmodifiedSince),
	}
	src.Conditions.Judged = c.source.tags
	return src, nil
}

func (c *call) replaces(directive s3proto.Header) (bool, error) {
	switch string(c.req.Header(directive)) {
	case "", "COPY":
		return false, nil
	case "REPLACE":
		return true, nil
	}
	return false, s3proto.ErrInvalidArgument.WithMessagef("%s must be COPY or REPLACE.", directive)
}

func (c *call) copyResult(root string, source *object.Source, r *object.Result) *s3proto.XML {
	c.room.Release() // The client may write again as soon as it has the answer.
	c.writeVersionHeader("x-amz-copy-source-version-id", source.Bucket, source.Found)
	c.writeEncryption(r.Encrypted)
	x := newDocument(root)
	x.Time("LastModified", r.Modified())
	c.writeETag(x, r.ETag)
	return x
}
