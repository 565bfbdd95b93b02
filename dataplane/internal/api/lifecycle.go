package api

import (
	"cmp"
	"net/http"

	"github.com/penstock/penstock/dataplane/internal/lifecycle"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const headerMinimumSize = s3proto.HeaderTransitionDefaultMinimumObjectSize

func (c *call) putBucketLifecycle() error {
	if c.bucket.Compliant {
		return s3proto.ErrXBucketLifecycleNotAllowed
	}
	body, err := c.body()
	if err != nil {
		return err
	}
	var document lifecycle.Document
	if err := c.decode(&body, lifecycle.MaxDocumentBytes, lifecycle.MaxElements, &document); err != nil {
		return err
	}
	minimumSize := cmp.Or(string(c.req.Header(headerMinimumSize)), lifecycle.DefaultMinimumSize)
	stored, err := document.Encode(minimumSize)
	if err != nil {
		return err
	}
	if err := c.Objects.SetDocument(c.bucket, meta.LifecycleDocument, stored); err != nil {
		return err
	}
	c.resp.Header(headerMinimumSize.String(), minimumSize)
	return nil
}

func (c *call) getBucketLifecycle() error {
	config, err := lifecycle.Of(c.Objects, c.bucket)
	if err != nil {
		return err
	}
	if config == nil {
		return s3proto.ErrNoSuchLifecycleConfiguration
	}
	if err := c.claim.Raise(len(config.RulesXML)); err != nil {
		return err
	}
	c.resp.Header(headerMinimumSize.String(), config.MinimumSize)
	const root = "LifecycleConfiguration"
	x := newDocument(root)
	x.Raw(config.RulesXML)
	return c.sendXML(x, root)
}

func (c *call) deleteBucketLifecycle() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.SetDocument(c.bucket, meta.LifecycleDocument, nil)
}

// writeExpiration adds x-amz-expiration if a rule expires o, which must be the
// key's current version.
func (c *call) writeExpiration(key []byte, o *meta.Summary, tags meta.Pairs) {
	if !c.bucket.Has(meta.LifecycleDocument) {
		return
	}
	// The request has succeeded by now. Rules that cannot be read cost it only the
	// header, and the background pass reports them.
	config, err := lifecycle.Of(c.Objects, c.bucket)
	if err != nil || config == nil {
		return
	}
	var room [128]byte
	if value := config.AppendExpiration(room[:0], key, o, tags); len(value) > 0 {
		c.resp.HeaderBytes("x-amz-expiration", value)
	}
}
