package api

import (
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

var consistencyNames = [...]string{
	meta.ReadAfterNewWrite: "read-after-new-write", meta.ConsistencyAll: "all",
	meta.StrongGlobal: "strong-global", meta.StrongSite: "strong-site", meta.Available: "available",
}

func (c *call) getStorageUsage() error {
	buckets, _, err := c.Objects.ListBuckets(object.BucketQuery{Owner: c.caller.Tenant})
	if err != nil {
		return err
	}
	if err := c.claim.Raise(len(buckets) * listedBucketBytes); err != nil {
		return err
	}
	var total object.Usage
	usages := make([]object.Usage, len(buckets))
	for i, b := range buckets {
		if usages[i], err = c.Objects.Usage(b); err != nil {
			return err
		}
		total.Objects += usages[i].Objects
		total.DataBytes += usages[i].DataBytes
	}
	const root = "UsageResult"
	x := s3proto.NewXML()
	x.RootIn(root, s3proto.NamespaceStorageGRID)
	x.String("CalculationTime", c.wireTime().UTC().Format("2006-01-02T15:04:05.000000Z"))
	x.Int("ObjectCount", total.Objects)
	x.Int("DataBytes", total.DataBytes)
	x.Open("Buckets")
	for i, b := range buckets {
		x.Open("Bucket")
		x.String("Name", b.Name)
		x.Int("ObjectCount", usages[i].Objects)
		x.Int("DataBytes", usages[i].DataBytes)
		x.Close("Bucket")
	}
	x.Close("Buckets")
	return c.sendXML(x, root)
}

// wireTime reads the clock that dates responses.
func (c *call) wireTime() time.Time {
	if c.Wire.Now != nil {
		return c.Wire.Now()
	}
	return time.Now()
}

func (c *call) getBucketConsistency() error {
	return c.sendGridSetting("Consistency", consistencyNames[c.bucket.Consistency])
}

func (c *call) putBucketConsistency() error {
	level := slices.Index(consistencyNames[:], string(c.req.Query(s3proto.ParamSGConsistency)))
	if level < 0 {
		return s3proto.ErrInvalidArgument.WithMessagef("%s must be one of %s.", s3proto.ParamSGConsistency, strings.Join(consistencyNames[:], ", "))
	}
	return c.Objects.UpdateSettings(c.bucket, func(s *meta.Settings) error { s.Consistency = meta.Consistency(level); return nil })
}

func (c *call) getBucketLastAccessTime() error {
	state := "disabled"
	if c.bucket.LastAccessTime {
		state = "enabled"
	}
	return c.sendGridSetting("LastAccessTime", state)
}

func (c *call) putBucketLastAccessTime() error {
	state := string(c.req.Query(s3proto.ParamSGLastAccessTime))
	if state != "enabled" && state != "disabled" {
		return s3proto.ErrInvalidArgument.WithMessagef("%s must be enabled or disabled.", s3proto.ParamSGLastAccessTime)
	}
	return c.Objects.UpdateSettings(c.bucket, func(s *meta.Settings) error { s.LastAccessTime = state == "enabled"; return nil })
}

// sendGridSetting sends a document of one element. StorageGRID ends the
// namespace of these with a slash, unlike that of the usage report.
func (c *call) sendGridSetting(root, value string) error {
	x := s3proto.NewXML()
	x.RootIn(root, s3proto.NamespaceStorageGRID+"/")
	x.CharData(value)
	return c.sendXML(x, root)
}
