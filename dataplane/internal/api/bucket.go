package api

import (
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

func (c *call) createBucket() error {
	settings, err := c.requestedSettings()
	if err != nil {
		return err
	}
	region, err := c.requestedRegion()
	if err != nil {
		return err
	}
	name := string(c.req.Bucket)
	_, err = c.Objects.CreateBucketAs(name, c.caller.Tenant, c.caller.AccountID, region, settings)
	if errors.Is(err, object.ErrBucketAlreadyOwnedByYou) && c.repeatsCreation(region, &settings) {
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
// lock that was asked for.
func (c *call) repeatsCreation(region string, settings *meta.Settings) bool {
	b, err := c.Objects.Bucket(c.req.Bucket)
	return err == nil && b.Owner == c.caller.Tenant && region == defaultRegion && b.Region == region && (b.ObjectLock || !settings.ObjectLock)
}

func (c *call) requestedSettings() (settings meta.Settings, err error) {
	if ownership := c.req.Header(s3proto.HeaderObjectOwnership); ownership != nil && string(ownership) != "BucketOwnerEnforced" {
		return settings, s3proto.ErrNotImplemented.WithMessage("The only object ownership is BucketOwnerEnforced.")
	}
	switch strings.ToLower(string(c.req.Header(s3proto.HeaderBucketObjectLockEnabled))) {
	case "", "false":
		return settings, nil
	case "true":
		return meta.Settings{ObjectLock: true, Versioning: meta.VersioningEnabled}, c.permit("s3:PutBucketObjectLockConfiguration", nil)
	}
	return settings, s3proto.ErrInvalidArgument.WithMessagef("%s must be true or false.", s3proto.HeaderBucketObjectLockEnabled)
}

func (c *call) requestedRegion() (string, error) {
	var config struct {
		XMLName                              xml.Name `xml:"CreateBucketConfiguration"`
		LocationConstraint                   string
		SGCompliance, Location, Bucket, Tags *struct{}
	}
	if err := c.decodeConfiguration(&config); err != nil && !errors.Is(err, s3proto.ErrMissingRequestBody) {
		return "", err
	}
	region := cmp.Or(strings.TrimSpace(config.LocationConstraint), defaultRegion)
	switch {
	case config.SGCompliance != nil:
		return "", s3proto.ErrInvalidRequest.WithMessage("The Compliance feature is deprecated. Use object lock, or ask the operator for a compliant bucket.")
	case config.Location != nil || config.Bucket != nil || config.Tags != nil:
		return "", s3proto.ErrNotImplemented.WithMessage("Location, Bucket and Tags are not supported when a bucket is created.")
	case !c.Accounts.HasRegion(region):
		return "", s3proto.ErrInvalidLocationConstraint.WithMessagef("The region %q is not defined here.", region)
	}
	return region, nil
}

func (c *call) headBucket() error {
	c.resp.Header("x-amz-bucket-region", c.bucket.Region)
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
