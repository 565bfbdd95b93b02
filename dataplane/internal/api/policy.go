package api

import (
	"bytes"
	"errors"
	"net/http"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/hwprofiles/textfile"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/policy"
)

// bucketPolicy returns a bucket's policy, or nil.
func (s *Server) bucketPolicy(b *object.Bucket) (*policy.Policy, error) {
	return object.Compiled(s.Objects, b, meta.PolicyDocument, func(document []byte) (*policy.Policy, error) {
		p, err := policy.Parse(document, policy.Bucket)
		if err != nil {
			return nil, err
		}
		if fault := p.Check(b.Name); fault != nil {
			s.Logger.Warn("part of a bucket's policy has no effect", "bucket", b.Name, "error", fault)
		}
		return p, nil
	})
}

func (c *call) getBucketPolicy() error {
	document, err := c.Objects.Document(c.bucket, meta.PolicyDocument)
	if errors.Is(err, object.ErrNoSuchDocument) {
		return s3proto.ErrNoSuchBucketPolicy
	}
	if err != nil {
		return err
	}
	document = bytes.TrimPrefix(document, []byte("\ufeff")) // A stored one may have a mark, which is not JSON.
	if c.resp.Send("application/json", document) != nil {
		return errClientGone
	}
	return nil
}

// readPolicy returns the body as UTF-8 without a byte-order mark, however it was saved.
func (c *call) readPolicy() ([]byte, error) {
	body, err := c.body()
	if err != nil {
		return nil, err
	}
	maxBytes := policy.Bucket.MaxBytes()
	tooLong := s3proto.ErrXMaxBucketPolicyLengthExceeded.WithMessagef("A bucket policy can have %d bytes.", maxBytes)
	file, err := c.readDocument(&body, 2*int64(maxBytes+1)) // That is the most in UTF-16, with its mark.
	if errors.Is(err, s3proto.ErrMaxMessageLengthExceeded) {
		return nil, tooLong
	}
	if err != nil {
		return nil, err
	}
	document, err := textfile.Decode(file)
	switch {
	case err != nil:
		return nil, s3proto.ErrXBucketPolicyParse.WithMessage("The policy is neither UTF-8 nor UTF-16 text.")
	case len(document) > maxBytes:
		return nil, tooLong
	}
	return document, nil
}

func (c *call) putBucketPolicy() error {
	document, err := c.readPolicy()
	if err != nil {
		return err
	}
	p, err := policy.Parse(document, policy.Bucket)
	if err == nil {
		err = p.Check(c.bucket.Name)
	}
	switch {
	case errors.Is(err, policy.ErrSyntax):
		return s3proto.ErrXBucketPolicyParse.WithMessage(sentence(err.Error()))
	case err != nil:
		return s3proto.ErrMalformedPolicy.WithMessage(sentence(err.Error()))
	}
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.SetDocument(c.bucket, meta.PolicyDocument, document, func(s *meta.Settings) error {
		if s.Access&meta.BlockPublicPolicy != 0 && p.Public() {
			return s3proto.ErrAccessDenied.WithMessage("The policy is public, and the bucket's public access block has BlockPublicPolicy.")
		}
		return nil
	})
}

func (c *call) deleteBucketPolicy() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.SetDocument(c.bucket, meta.PolicyDocument, nil)
}
