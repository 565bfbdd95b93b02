package api

import (
	"encoding/xml"
	"errors"
	"net/http"

	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// decodeWithTags reads a document that can hold a bucket's tags.
func (c *call) decodeWithTags(v any) error {
	// The largest tag set fits even if every character is a numeric reference.
	const maxBytes, maxElements = 256 << 10, 1000
	body, err := c.body()
	if err != nil {
		return err
	}
	return c.decode(&body, maxBytes, maxElements, v)
}

func (c *call) putBucketTagging() error {
	var document struct {
		XMLName xml.Name `xml:"Tagging"`
		TagSet  *tagSet
	}
	if err := c.decodeWithTags(&document); err != nil {
		return err
	}
	if document.TagSet == nil {
		return s3proto.ErrMalformedXML.WithMessage("Tagging needs a TagSet.")
	}
	c.resp.SetStatus(http.StatusNoContent)
	return c.setBucketTags(document.TagSet.pairs())
}

func (c *call) getBucketTagging() error {
	tags, err := c.Objects.BucketTags(c.bucket)
	if errors.Is(err, object.ErrNoSuchDocument) {
		return s3proto.ErrNoSuchTagSet
	}
	if err != nil {
		return err
	}
	const root = "Tagging"
	x := newDocument(root)
	x.Open("TagSet")
	for key, value := range tags.All() {
		x.Open("Tag")
		x.Text("Key", key)
		x.Text("Value", value)
		x.Close("Tag")
	}
	x.Close("TagSet")
	return c.sendXML(x, root)
}

func (c *call) deleteBucketTagging() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.setBucketTags(nil)
}

// Policies is what the API needs of ILM.
type Policies interface {
	// HasPolicy reports whether a value of the bucket tag names an active policy.
	HasPolicy(name string) bool
	StartPass()
}

// permitPolicyChoice lets only the owner's root choose an ILM policy, since one can delete objects.
func (c *call) permitPolicyChoice(chosen string) error {
	switch {
	case !c.owns(c.bucket) || !c.caller.Root || c.caller.Session != nil:
		return s3proto.ErrAccessDenied.WithMessagef("Only the tenant's root may add, change or remove the tag %s. Repeat it unchanged.", rules.BucketTag)
	case !c.ILM.HasPolicy(chosen):
		return s3proto.ErrInvalidTag.WithMessagef("The value of %s names no active ILM policy.", rules.BucketTag)
	}
	return nil
}

func (c *call) setBucketTags(tags meta.Pairs) error {
	chosen, changed := rules.ChosenBy(tags), false
	err := c.Objects.SetBucketTags(c.bucket, tags, func(old meta.Pairs) error {
		if changed = rules.ChosenBy(old) != chosen; changed {
			return c.permitPolicyChoice(chosen)
		}
		return nil
	})
	if err == nil && changed {
		c.ILM.StartPass()
	}
	return err
}
