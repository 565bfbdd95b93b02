package api

import (
	"bytes"
	"encoding/xml"
	"net/http"
	"slices"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// tagSet is a list of tags in a document.
type tagSet struct{ Tag []struct{ Key, Value string } }

func (set *tagSet) pairs() (tags meta.Pairs) {
	for _, tag := range set.Tag {
		tags = tags.Add([]byte(tag.Key), []byte(tag.Value))
	}
	return tags
}

// getObjectTagging gives the tags in order of key, as Amazon S3 does.
func (c *call) getObjectTagging() error {
	if err := c.describe(); err != nil {
		return err
	}
	var tags [][2][]byte
	for key, value := range c.object.Tags.All() {
		tags = append(tags, [2][]byte{key, value})
	}
	slices.SortFunc(tags, func(a, b [2][]byte) int { return bytes.Compare(a[0], b[0]) })
	const root = "Tagging"
	x := newDocument(root)
	x.Open("TagSet")
	for _, tag := range tags {
		x.Open("Tag")
		x.Text("Key", tag[0])
		x.Text("Value", tag[1])
		x.Close("Tag")
	}
	x.Close("TagSet")
	return c.sendXML(x, root)
}

func (c *call) intendTagging(in *intent) error {
	var doc struct {
		XMLName xml.Name `xml:"Tagging"`
		TagSet  *tagSet
	}
	if err := c.decodeConfiguration(&doc); err != nil {
		return err
	}
	if doc.TagSet == nil {
		return s3proto.ErrMalformedXML.WithMessage("Tagging needs a TagSet.")
	}
	if in.tags = doc.TagSet.pairs(); len(in.tags) == 0 {
		in.implied = dropsTags
	}
	return nil
}

func (c *call) putObjectTagging() error {
	in, err := c.intended()
	if err != nil {
		return err
	}
	return c.setObjectTags(in.tags)
}

func (c *call) deleteObjectTagging() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.setObjectTags(nil)
}

func (c *call) setObjectTags(tags meta.Pairs) error {
	if c.noOverwrite {
		return s3proto.ErrAccessDenied
	}
	return c.answerFor(c.Objects.SetTags(c.bucket, c.req.Key, c.versionID(), tags, object.Match{Judged: &c.judged}))
}

// writeTagCount tells those who may read the tags how many there are.
func (c *call) writeTagCount(tags meta.Pairs) {
	if len(tags) > 0 && c.maySee(readTags) {
		c.resp.HeaderInt("x-amz-tagging-count", int64(tags.Len()))
	}
}
