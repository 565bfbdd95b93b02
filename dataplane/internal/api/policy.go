package api

import (
	"errors"
	"net/http"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/policy"
)

func parseBucketPolicy(document []byte) (*policy.Policy, error) {
	return policy.Parse(document, policy.Bucket)
}

func (c *call) getBucketPolicy() error {
	document, err := c.Objects.Document(c.bucket, meta.PolicyDocument)
	if errors.Is(err, object.ErrNoSuchDocument) {
		return s3proto.ErrNoSuchBucketPolicy
	}
	if err != nil {
		return err
	}
	if c.resp.Send("application/json", document) != nil {
		return errClientGone
	}
	return nil
}

func (c *call) putBucketPolicy() error {
	body, err := c.body()
	if err != nil {
		return err
	}
	document, err := c.readDocument(&body, int64(policy.Bucket.MaxBytes()))
	if errors.Is(err, s3proto.ErrMaxMessageLengthExceeded) {
		return s3proto.ErrXMaxBucketPolicyLengthExceeded.WithMessagef("A bucket policy can have %d bytes.", policy.Bucket.MaxBytes())
	}
	if err != nil {
		return err
	}
	if _, err := parseBucketPolicy(document); errors.Is(err, policy.ErrSyntax) {
		return s3proto.ErrXBucketPolicyParse.WithMessage(sentence(err.Error()))
	} else if err != nil {
		return s3proto.ErrMalformedPolicy.WithMessage(sentence(err.Error()))
	}
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.SetDocument(c.bucket, meta.PolicyDocument, document)
}

func (c *call) deleteBucketPolicy() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.SetDocument(c.bucket, meta.PolicyDocument, nil)
}
