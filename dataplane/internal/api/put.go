package api

import (
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

func (c *call) putObject() (err error) {
	if c.req.HasQuery(s3proto.ParamPartNumber) {
		return s3proto.ErrInvalidArgument.WithMessage("A part needs an uploadId.")
	}
	req := object.PutRequest{Match: c.match(), Origin: c.origin()}
	if req.Body, err = c.objectBody(); err != nil {
		return err
	}
	req.Body.Reduced = c.reduced()
	if req.Attributes, err = c.attributes(); err != nil {
		return err
	}
	if req.Lock, err = c.lock(); err != nil {
		return err
	}
	if req.Lock != (meta.Lock{}) && c.bucket.ObjectLock && !hasDigest(&req.Body) {
		return errNeedsDigest
	}
	if req.Encrypt, err = c.encrypt(); err != nil {
		return err
	}
	c.watch.Enter(telemetry.Commit)
	result, err := c.Objects.Put(c.bucket, c.req.Key, &req)
	c.watch.Enter(telemetry.Other)
	if err != nil {
		return err
	}
	c.writeETagHeader(result.ETag)
	c.writeNewVersion(&result)
	c.writeEncryption(result.Encrypted)
	if c.writeSumHeader(result.Checksum, 0) {
		c.resp.Header("x-amz-checksum-type", typeFullObject)
	}
	return nil
}
