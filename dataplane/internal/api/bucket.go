package api

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"strings"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const (
	defaultRegion = "us-east-1"
	// maxConfigurationBytes bounds a bucket's configuration document.
	maxConfigurationBytes = 64 << 10
	maxBucketsPerPage     = 10_000
	// listedBucketBytes covers a bucket's record and its entry in a listing.
	listedBucketBytes = 512
)

func (c *call) options() error {
	if !c.Ready() {
		return s3proto.ErrServiceUnavailable
	}
	return nil
}

func (c *call) listBuckets() error {
	limit, err := c.count(s3proto.ParamMaxBuckets, 0, maxBucketsPerPage)
	if err != nil {
		return err
	}
	after, err := c.continuation()
	if err != nil {
		return err
	}
	q := object.BucketQuery{
		Owner: c.caller.Tenant, After: string(after), Limit: limit,
		Prefix: string(c.req.Query(s3proto.ParamPrefix)), Region: string(c.req.Query(s3proto.ParamBucketRegion)),
	}
	buckets, truncated, err := c.Objects.ListBuckets(q)
	if err != nil {
		return err
	}
	if err := c.claim.Raise(len(buckets) * listedBucketBytes); err != nil {
		return err
	}
	const root = "ListAllMyBucketsResult"
	x := newDocument(root)
	c.writeOwner(x, "Owner", c.caller.Tenant)
	x.Open("Buckets")
	for _, b := range buckets {
		x.Open("Bucket")
		x.String("Name", b.Name)
		x.Time("CreationDate", b.Created())
		x.String("BucketRegion", b.Region)
		x.Close("Bucket")
	}
	x.Close("Buckets")
	if truncated {
		x.Text("ContinuationToken", c.token([]byte(buckets[len(buckets)-1].Name)))
	}
	if q.Prefix != "" {
		x.String("Prefix", q.Prefix)
	}
	return c.sendXML(x, root)
}

// newBucket is what CreateBucket asks for.
type newBucket struct {
	region   string
	settings meta.Settings
	tags     meta.Pairs
}

func (c *call) createBucket() (err error) {
	var b newBucket
	if b.settings, err = c.requestedSettings(); err != nil {
		return err
	}
	if b.region, b.tags, err = c.requestedConfiguration(); err != nil {
		return err
	}
	if err := c.permitNewBucket(&b); err != nil {
		return err
	}
	name := string(c.req.Bucket)
	_, err = c.Objects.CreateTaggedBucket(name, c.caller.Tenant, c.caller.AccountID, b.region, b.settings, b.tags)
	if errors.Is(err, object.ErrBucketAlreadyOwnedByYou) && c.repeatsCreation(&b) {
		err = nil
	}
	if err != nil {
		return err
	}
	c.resp.Header("Location", "/"+name)
	return nil
}

// repeatsCreation reports whether creating one's own bucket again is a success,
// as it is in Amazon's us-east-1. It never is if the bucket lacks the object
// lock or the tags that were asked for.
func (c *call) repeatsCreation(asked *newBucket) bool {
	b, err := c.Objects.Bucket(c.req.Bucket)
	if err != nil || b.Owner != c.caller.Tenant || asked.region != defaultRegion || b.Region != defaultRegion {
		return false
	}
	if len(asked.tags) > 0 {
		if tags, err := c.Objects.BucketTags(b); err != nil || !bytes.Equal(tags, asked.tags) {
			return false
		}
	}
	return b.ObjectLock || !asked.settings.ObjectLock
}

func (c *call) requestedSettings() (settings meta.Settings, err error) {
	if ownership := c.req.Header(s3proto.HeaderObjectOwnership); ownership != nil {
		if err := checkOwnership(string(ownership)); err != nil {
			return settings, err
		}
		settings.Access = meta.HasOwnershipControls
	}
	switch strings.ToLower(string(c.req.Header(s3proto.HeaderBucketObjectLockEnabled))) {
	case "", "false":
	case "true":
		settings.ObjectLock, settings.Versioning = true, meta.VersioningEnabled
	default:
		err = s3proto.ErrInvalidArgument.WithMessagef("%s must be true or false.", s3proto.HeaderBucketObjectLockEnabled)
	}
	return settings, err
}

func (c *call) requestedConfiguration() (region string, tags meta.Pairs, err error) {
	var config struct {
		XMLName                        xml.Name `xml:"CreateBucketConfiguration"`
		LocationConstraint             string
		Tags                           tagSet
		SGCompliance, Location, Bucket *struct{}
	}
	if err := c.decodeWithTags(&config); err != nil && !errors.Is(err, s3proto.ErrMissingRequestBody) {
		return "", nil, err
	}
	region = cmp.Or(strings.TrimSpace(config.LocationConstraint), defaultRegion)
	switch {
	case config.SGCompliance != nil:
		err = s3proto.ErrInvalidRequest.WithMessage("The Compliance feature is deprecated. Use object lock, or ask the operator for a compliant bucket.")
	case config.Location != nil || config.Bucket != nil:
		err = s3proto.ErrNotImplemented.WithMessage("Location and Bucket are not supported when a bucket is created.")
	case !c.Accounts.HasRegion(region):
		err = s3proto.ErrInvalidLocationConstraint.WithMessagef("The region %q is not defined here.", region)
	}
	return region, config.Tags.pairs(), err
}

// writeRegion names the bucket's region in every answer to HeadBucket and
// ListObjects. SDKs look for it in the refusal of an unsigned request.
func (c *call) writeRegion() {
	if c.req.Level != s3proto.LevelBucket || c.req.Subresources != 0 || c.req.Method != head && c.req.Method != get {
		return
	}
	if b, err := c.Objects.Bucket(c.req.Bucket); err == nil {
		c.resp.Header("x-amz-bucket-region", b.Region)
		c.resp.Keep()
	}
}

func (c *call) headBucket() error {
	c.resp.Header("x-ntap-sg-bucket-id", uuid.UUID(c.bucket.ID).String())
	c.resp.HeaderBytes("x-ntap-sg-trace-id", c.resp.RequestID())
	return nil
}

func (c *call) deleteBucket() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.DeleteBucket(c.bucket)
}

func (c *call) getBucketLocation() error {
	const root = "LocationConstraint"
	x := newDocument(root)
	if c.bucket.Region != defaultRegion {
		x.CharData(c.bucket.Region)
	}
	return c.sendXML(x, root)
}
