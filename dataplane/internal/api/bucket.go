package api

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"strings"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/s3proto"
)

const (
	defaultRegion = "us-east-1"
	// maxConfigurationBytes bounds a bucket's configuration document.
	maxConfigurationBytes    = 64 << 10
	maxConfigurationElements = 1000
	maxBucketsPerPage        = 10_000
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
		Owner: c.tenant, After: string(after), Limit: limit,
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
	writeOwner(x, "Owner", c.tenant)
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
	if strings.EqualFold(string(c.req.Header(s3proto.HeaderBucketObjectLockEnabled)), "true") {
		return s3proto.ErrNotImplemented.WithMessage("Object lock is not supported.")
	}
	region, err := c.requestedRegion()
	if err != nil {
		return err
	}
	name := string(c.req.Bucket)
	_, err = c.Objects.CreateBucket(name, c.tenant, region)
	if err != nil && !errors.Is(err, object.ErrBucketAlreadyOwnedByYou) { // A success in Amazon's us-east-1.
		return err
	}
	c.resp.Header("Location", "/"+name)
	return nil
}

func (c *call) requestedRegion() (string, error) {
	body, err := c.body()
	if err != nil {
		return "", err
	}
	var config struct {
		XMLName            xml.Name `xml:"CreateBucketConfiguration"`
		LocationConstraint string
	}
	if err := c.decode(&body, maxConfigurationBytes, maxConfigurationElements, &config); err != nil && !errors.Is(err, s3proto.ErrMissingRequestBody) {
		return "", err
	}
	region := cmp.Or(strings.TrimSpace(config.LocationConstraint), defaultRegion)
	if region != defaultRegion {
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
