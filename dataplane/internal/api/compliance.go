package api

import (
	"encoding/xml"

	"github.com/penstock/penstock/s3proto"
)

func (c *call) getBucketCompliance() error {
	if !c.bucket.Compliant {
		return s3proto.ErrXNoSuchBucketCompliance
	}
	const root = "SGCompliance"
	x := s3proto.NewXML()
	x.Open(root)
	x.Int("RetentionPeriodMinutes", int64(c.bucket.RetentionMinutes))
	x.Bool("LegalHold", c.bucket.LegalHold)
	x.Bool("AutoDelete", c.bucket.AutoDelete)
	return c.sendXML(x, root)
}

func (c *call) putBucketCompliance() error {
	if !c.bucket.Compliant {
		return s3proto.ErrXNoSuchBucketCompliance
	}
	var doc struct {
		XMLName                xml.Name `xml:"SGCompliance"`
		RetentionPeriodMinutes *int
		LegalHold, AutoDelete  *bool
	}
	if err := c.decodeConfiguration(&doc); err != nil {
		return err
	}
	if doc.RetentionPeriodMinutes == nil || doc.LegalHold == nil || doc.AutoDelete == nil {
		return s3proto.ErrMalformedXML.WithMessage("SGCompliance needs RetentionPeriodMinutes, LegalHold and AutoDelete.")
	}
	return c.Objects.SetCompliance(c.bucket, *doc.RetentionPeriodMinutes, *doc.LegalHold, *doc.AutoDelete)
}
