package api

import (
	"encoding/xml"
	"net/http"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const ownerEnforced = "BucketOwnerEnforced"

// publicAccessSettings are the elements of a public access block. No ACL ever
// grants anything, so IgnorePublicAcls holds whether it is set or not.
var publicAccessSettings = [...]struct {
	element string
	bit     meta.Access
}{
	{"BlockPublicAcls", meta.BlockPublicACLs}, {"IgnorePublicAcls", meta.IgnorePublicACLs},
	{"BlockPublicPolicy", meta.BlockPublicPolicy}, {"RestrictPublicBuckets", meta.RestrictPublicBuckets},
}

func (c *call) putPublicAccessBlock() error {
	var doc struct {
		XMLName  xml.Name `xml:"PublicAccessBlockConfiguration"`
		Settings []struct {
			XMLName xml.Name
			On      bool `xml:",chardata"`
		} `xml:",any"`
	}
	if err := c.decodeConfiguration(&doc); err != nil {
		return err
	}
	block := meta.HasPublicAccessBlock
	for _, given := range doc.Settings {
		bit := publicAccessBit(given.XMLName.Local)
		if bit == 0 { // A misspelt one would leave the bucket open.
			return s3proto.ErrMalformedXML.WithMessagef("A public access block has no setting %s.", given.XMLName.Local)
		}
		if given.On {
			block |= bit
		}
	}
	return c.setPublicAccessBlock(block)
}

func publicAccessBit(element string) meta.Access {
	for _, setting := range publicAccessSettings {
		if setting.element == element {
			return setting.bit
		}
	}
	return 0
}

func (c *call) deletePublicAccessBlock() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.setPublicAccessBlock(0)
}

func (c *call) setPublicAccessBlock(block meta.Access) error {
	return c.Objects.UpdateSettings(c.bucket, func(s *meta.Settings) error {
		s.Access = s.Access&meta.HasOwnershipControls | block
		return nil
	})
}

func (c *call) getPublicAccessBlock() error {
	if c.bucket.Access&meta.HasPublicAccessBlock == 0 {
		return s3proto.ErrNoSuchPublicAccessBlockConfiguration
	}
	const root = "PublicAccessBlockConfiguration"
	x := newDocument(root)
	for _, setting := range publicAccessSettings {
		x.Bool(setting.element, c.bucket.Access&setting.bit != 0)
	}
	return c.sendXML(x, root)
}

func (c *call) getPolicyStatus() error {
	p, err := c.bucketPolicy(c.bucket)
	if err != nil {
		return err
	}
	const root = "PolicyStatus"
	x := newDocument(root)
	x.Bool("IsPublic", p.Public())
	return c.sendXML(x, root)
}

// checkOwnership admits the one ownership that every bucket has, whether it states it or not.
func checkOwnership(ownership string) error {
	switch ownership {
	case ownerEnforced:
		return nil
	case "BucketOwnerPreferred", "ObjectWriter":
		return s3proto.ErrNotImplemented.WithMessage("The only object ownership is BucketOwnerEnforced.")
	}
	return s3proto.ErrInvalidArgument.WithMessagef("The object ownership %q is not known.", ownership)
}

func (c *call) putOwnershipControls() error {
	var doc struct {
		XMLName xml.Name `xml:"OwnershipControls"`
		Rule    []struct{ ObjectOwnership string }
	}
	if err := c.decodeConfiguration(&doc); err != nil {
		return err
	}
	if len(doc.Rule) != 1 {
		return s3proto.ErrMalformedXML.WithMessage("OwnershipControls needs exactly one Rule.")
	}
	if err := checkOwnership(doc.Rule[0].ObjectOwnership); err != nil {
		return err
	}
	return c.Objects.UpdateSettings(c.bucket, func(s *meta.Settings) error { s.Access |= meta.HasOwnershipControls; return nil })
}

func (c *call) getOwnershipControls() error {
	if c.bucket.Access&meta.HasOwnershipControls == 0 {
		return s3proto.ErrOwnershipControlsNotFound
	}
	const root = "OwnershipControls"
	x := newDocument(root)
	x.Raw("<Rule><ObjectOwnership>" + ownerEnforced + "</ObjectOwnership></Rule>")
	return c.sendXML(x, root)
}

func (c *call) deleteOwnershipControls() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.UpdateSettings(c.bucket, func(s *meta.Settings) error { s.Access &^= meta.HasOwnershipControls; return nil })
}
