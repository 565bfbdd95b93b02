package api

import (
	"encoding/xml"
	"errors"

	"github.com/penstock/penstock/s3proto"
)

// getBucketACL answers with the one ACL that there is: the owner has full control.
func (c *call) getBucketACL() error {
	const root = "AccessControlPolicy"
	x := newDocument(root)
	c.writeOwner(x, "Owner", c.bucket.Owner)
	x.Raw(`<AccessControlList><Grant><Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="CanonicalUser">`)
	x.String("ID", c.Accounts.AccountID(c.bucket.Owner))
	x.String("DisplayName", c.bucket.Owner)
	x.Raw(`</Grantee><Permission>FULL_CONTROL</Permission></Grant></AccessControlList>`)
	return c.sendXML(x, root)
}

// putBucketACL accepts that ACL, and no other. checkCommonHeaders has judged the canned ones.
func (c *call) putBucketACL() error {
	var acl struct {
		XMLName xml.Name `xml:"AccessControlPolicy"`
		Owner   struct{ ID string }
		Grants  []struct {
			Grantee    struct{ ID, URI, EmailAddress string }
			Permission string
		} `xml:"AccessControlList>Grant"`
	}
	switch err := c.decodeConfiguration(&acl); {
	case errors.Is(err, s3proto.ErrMissingRequestBody) && c.req.HasHeader(s3proto.HeaderACL):
		return nil
	case errors.Is(err, s3proto.ErrMalformedXML):
		return s3proto.ErrMalformedACL
	case err != nil:
		return err
	}
	owner := c.Accounts.AccountID(c.bucket.Owner)
	unchanged := len(acl.Grants) > 0 && (acl.Owner.ID == "" || acl.Owner.ID == owner)
	for _, g := range acl.Grants {
		unchanged = unchanged && g.Grantee.ID == owner && g.Grantee.URI+g.Grantee.EmailAddress == "" && g.Permission == "FULL_CONTROL"
	}
	if !unchanged {
		return s3proto.ErrNotImplemented.WithMessage("The only ACL is the owner's FULL_CONTROL. Grant access with a bucket policy.")
	}
	return nil
}

func (c *call) getObjectACL() error {
	if err := c.requireObject(); err != nil {
		return err
	}
	return c.getBucketACL()
}

func (c *call) putObjectACL() error {
	if err := c.requireObject(); err != nil {
		return err
	}
	return c.putBucketACL()
}

func (c *call) requireObject() error {
	return c.Objects.Describe(c.bucket, c.req.Key, c.req.Query(s3proto.ParamVersionID), &c.object)
}
