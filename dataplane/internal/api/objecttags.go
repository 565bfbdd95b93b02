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

func (c *call) putObjectTagging() error {
	var doc struct {
		XMLName xml.Name `xml:"Tagging"`
		TagSet  *struct {
			Tag []struct{ Key, Value string }
		}
	}
	if err := c.decodeConfiguration(&doc); err != nil {
		return err
	}
	if doc.TagSet == nil {
		return s3proto.ErrMalformedXML.WithMessage("Tagging needs a TagSet.")
	}
	var tags meta.Pairs
	for _, tag := range doc.TagSet.Tag {
		tags = tags.Add([]byte(tag.Key), []byte(tag.Value))
	}
	return c.setObjectTags(tags)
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
	if len(tags) == 0 {
		return
	}
	action := "s3:GetObjectTagging"
	if len(c.versionID()) > 0 {
		action = "s3:GetObjectVersionTagging"
	}
	if c.permit(action, c.req.Key) == nil {
		c.resp.HeaderInt("x-amz-tagging-count", int64(tags.Len()))
	}
}
