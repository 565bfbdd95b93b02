package api

import (
	"encoding/xml"
	"errors"
	"slices"
	"strings"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/policy"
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

// putBucketACL accepts that ACL, and no other. checkCannedACL has judged the canned ones.
func (c *call) putBucketACL() error {
	var acl struct {
		XMLName xml.Name `xml:"AccessControlPolicy"`
		Owner   struct{ ID, DisplayName string }
		Grants  []struct {
			Grantee    struct{ ID, URI, EmailAddress, DisplayName, Type string }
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
	if err := c.Objects.Describe(c.bucket, c.req.Key, c.versionID(), &c.object); err != nil {
		return err
	}
	return c.judged.Check(&c.object.Object)
}

func (c *call) writeOwner(x *s3proto.XML, element, tenant string) {
	x.Open(element)
	x.String("ID", c.Accounts.AccountID(tenant))
	x.String("DisplayName", tenant)
	x.Close(element)
}

// grantingACLs are Amazon's canned ACLs that give others access.
var grantingACLs = []string{"public-read", "public-read-write", "authenticated-read", "aws-exec-read", "bucket-owner-read", "log-delivery-write"}

// checkCannedACL admits an x-amz-acl that asks for nothing but what holds already.
func (c *call) checkCannedACL() error {
	acl := string(c.req.Header(s3proto.HeaderACL))
	switch {
	case acl == "" || acl == "private" || acl == "bucket-owner-full-control":
		return nil
	case !slices.Contains(grantingACLs, acl):
		return c.refuseArgument(s3proto.HeaderACL.String(), []byte(acl), "the name of a canned ACL")
	case c.bucket != nil && c.bucket.Access&meta.BlockPublicACLs != 0 && (strings.HasPrefix(acl, "public-") || acl == "authenticated-read"):
		return s3proto.ErrAccessDenied.WithMessage("The bucket's public access block refuses public ACLs.")
	case acl == "public-read" && c.req.Level == s3proto.LevelObject:
		if open, err := c.anyoneMayRead(); open || err != nil {
			return err
		}
	}
	return s3proto.ErrNotImplemented.WithMessage("The only canned ACLs are private, bucket-owner-full-control, " +
		"and public-read on a key that the bucket's policy lets anyone read.")
}

// anyoneMayRead reports whether a stranger can GET the object, once the request is done.
func (c *call) anyoneMayRead() (bool, error) {
	p, err := c.bucketPolicy(c.bucket)
	if p == nil || c.bucket.Access&meta.RestrictPublicBuckets != 0 {
		return false, err
	}
	in, err := c.intended()
	if err != nil {
		return false, err
	}
	q, facts := c.about(c.req.Key, c.versionID()), stranger{in.tags}
	if !c.op.is(stores) {
		facts.tags = q.existingTags()
	}
	r := &policy.Request{Action: readData.on(q.versionID), Resource: q.resource(), Facts: facts}
	return p.Public() && p.EvaluateWithin(r, &c.matching) == policy.Allow, q.err
}

// stranger is an anonymous reader, over TLS and from no particular address, of an object with the tags.
type stranger struct{ tags meta.Pairs }

func (s stranger) Fact(key policy.Key, tag string) (value string, present bool) {
	if key == policy.ExistingObjectTag {
		return tagValue(s.tags, tag)
	}
	return "true", key == policy.SecureTransport
}
