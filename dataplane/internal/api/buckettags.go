package api

import (
	"encoding/xml"
	"errors"
	"net/http"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

func (c *call) putBucketTagging() error {
	// The largest tag set fits even if every character is a numeric reference.
	const maxBytes, maxElements = 256 << 10, 1000
	body, err := c.body()
	if err != nil {
		return err
	}
	var document struct {
		XMLName xml.Name `xml:"Tagging"`
		TagSet  *struct{ Tag []struct{ Key, Value string } }
	}
	if err := c.decode(&body, maxBytes, maxElements, &document); err != nil {
		return err
	}
	if document.TagSet == nil {
		return s3proto.ErrMalformedXML.WithMessage("Tagging needs a TagSet.")
	}
	var tags meta.Pairs
	for _, tag := range document.TagSet.Tag {
		tags = tags.Add([]byte(tag.Key), []byte(tag.Value))
	}
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.SetBucketTags(c.bucket, tags)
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
	return c.Objects.SetBucketTags(c.bucket, nil)
}
