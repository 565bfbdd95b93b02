package api

import (
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/s3proto"
)

// defaultTenant is the tenant whose root has the node's own credentials.
const defaultTenant = "default"

// authenticate sets the caller's tenant, if the request is signed.
func (c *call) authenticate() error {
	credential, err := c.req.Credential()
	if err != nil || credential.Version == s3proto.Anonymous {
		return err
	}
	if string(credential.AccessKey) != c.AccessKey {
		return s3proto.ErrInvalidAccessKeyID
	}
	if err := c.req.Verify(c.SecretKey); err != nil {
		return err
	}
	if len(credential.SessionToken) > 0 {
		return s3proto.ErrInvalidToken
	}
	c.tenant = defaultTenant
	return nil
}

// authorize admits the caller to the operation, and finds the addressed bucket.
func (c *call) authorize() (err error) {
	if c.op.access == bucketOwner {
		c.bucket, err = c.ownedBucket(c.req.Bucket, s3proto.HeaderExpectedBucketOwner)
		return err
	}
	if c.tenant == "" {
		return s3proto.ErrAccessDenied
	}
	return nil
}

// ownedBucket returns a bucket if it is the caller's, and has the owner that
// the given header expects.
func (c *call) ownedBucket(name []byte, expectedOwner s3proto.Header) (*object.Bucket, error) {
	b, err := c.Objects.Bucket(name)
	if err != nil {
		return nil, err
	}
	if expected := c.req.Header(expectedOwner); b.Owner != c.tenant || expected != nil && string(expected) != b.Owner {
		return nil, s3proto.ErrAccessDenied
	}
	return b, nil
}

func writeOwner(x *s3proto.XML, element, tenant string) {
	x.Open(element)
	x.String("ID", tenant)
	x.String("DisplayName", tenant)
	x.Close(element)
}

// permit checks one more permission of the caller, on a key of the addressed
// bucket, or with a nil key on the bucket.
func (c *call) permit(action string, key []byte) error {
	if c.bucket != nil && c.bucket.Owner != c.tenant || c.tenant == "" {
		return s3proto.ErrAccessDenied
	}
	return nil
}
