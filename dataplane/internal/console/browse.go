package console

import (
	"cmp"
	"net/url"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

const pageEntries = 100

// entry is a bucket, a folder, an object or a version.
type entry struct {
	Name    string     `json:"name"`
	Time    *time.Time `json:"time,omitempty"`
	Bytes   *int64     `json:"bytes,omitempty"`
	Folder  bool       `json:"folder,omitempty"`
	Version string     `json:"version,omitempty"`
	Latest  bool       `json:"latest,omitempty"`
	Deleted bool       `json:"deleted,omitempty"`
}

// page is part of a listing. Next, if set, is the "after" of the following page.
type page struct {
	Entries []entry `json:"entries"`
	Next    string  `json:"next,omitempty"`
}

func (c *call) param(name string) string { return c.r.URL.Query().Get(name) }

// decoded undoes the URL encoding that carries any key through XML.
func decoded(key *string) string {
	plain, err := url.QueryUnescape(aws.ToString(key))
	if err != nil {
		return aws.ToString(key)
	}
	return plain
}

func (c *call) listBuckets() (any, error) {
	out, err := c.s3.ListBuckets(c.r.Context(), &s3.ListBucketsInput{ContinuationToken: optional(c.param("after"))}, c.asCaller)
	if err != nil {
		return nil, err
	}
	p := page{[]entry{}, aws.ToString(out.ContinuationToken)}
	for _, b := range out.Buckets {
		p.Entries = append(p.Entries, entry{Name: aws.ToString(b.Name), Time: b.CreationDate})
	}
	return p, nil
}

func (c *call) createBucket() (any, error) {
	_, err := c.s3.CreateBucket(c.r.Context(), &s3.CreateBucketInput{Bucket: optional(c.bucket)}, c.asCaller)
	return done{}, err
}

func (c *call) deleteBucket() (any, error) {
	_, err := c.s3.DeleteBucket(c.r.Context(), &s3.DeleteBucketInput{Bucket: optional(c.bucket)}, c.asCaller)
	return done{}, err
}

func folders(prefixes []types.CommonPrefix) []entry {
	entries := []entry{}
	for _, p := range prefixes {
		entries = append(entries, entry{Name: decoded(p.Prefix), Folder: true})
	}
	return entries
}

func (c *call) listObjects() (any, error) {
	out, err := c.s3.ListObjectsV2(c.r.Context(), &s3.ListObjectsV2Input{
		Bucket: optional(c.bucket), Prefix: new(c.param("prefix")), Delimiter: new("/"), EncodingType: types.EncodingTypeUrl,
		MaxKeys: aws.Int32(pageEntries), ContinuationToken: optional(c.param("after")),
	}, c.asCaller)
	if err != nil {
		return nil, err
	}
	p := page{folders(out.CommonPrefixes), aws.ToString(out.NextContinuationToken)}
	for _, o := range out.Contents {
		p.Entries = append(p.Entries, entry{Name: decoded(o.Key), Time: o.LastModified, Bytes: o.Size})
	}
	return p, nil
}

// listVersions lists the versions in a folder, or those of one key.
func (c *call) listVersions() (any, error) {
	after, _ := url.ParseQuery(c.param("after")) // What cannot be read is the first page.
	out, err := c.s3.ListObjectVersions(c.r.Context(), &s3.ListObjectVersionsInput{
		Bucket: optional(c.bucket), Prefix: new(cmp.Or(c.key, c.param("prefix"))), Delimiter: new("/"),
		EncodingType: types.EncodingTypeUrl, MaxKeys: aws.Int32(pageEntries),
		KeyMarker: optional(after.Get("key")), VersionIdMarker: optional(after.Get("version")),
	}, c.asCaller)
	if err != nil {
		return nil, err
	}
	var versions []entry
	for _, v := range out.Versions {
		versions = append(versions, entry{Name: decoded(v.Key), Time: v.LastModified, Bytes: v.Size, Version: aws.ToString(v.VersionId), Latest: aws.ToBool(v.IsLatest)})
	}
	for _, m := range out.DeleteMarkers {
		versions = append(versions, entry{Name: decoded(m.Key), Time: m.LastModified, Deleted: true, Version: aws.ToString(m.VersionId), Latest: aws.ToBool(m.IsLatest)})
	}
	slices.SortStableFunc(versions, func(a, b entry) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), aws.ToTime(b.Time).Compare(aws.ToTime(a.Time)))
	})
	p := page{Entries: append(folders(out.CommonPrefixes), versions...)}
	if c.key != "" {
		p.Entries = slices.DeleteFunc(p.Entries, func(e entry) bool { return e.Name != c.key })
	}
	if next := decoded(out.NextKeyMarker); aws.ToBool(out.IsTruncated) && (c.key == "" || next == c.key) {
		p.Next = url.Values{"key": {next}, "version": {aws.ToString(out.NextVersionIdMarker)}}.Encode()
	}
	return p, nil
}

type details struct {
	Bytes       *int64            `json:"bytes"`
	Time        *time.Time        `json:"time"`
	ETag        *string           `json:"etag"`
	Type        *string           `json:"type"`
	Version     *string           `json:"version"`
	Class       string            `json:"class"`
	Encryption  string            `json:"encryption"`
	LockMode    string            `json:"lock_mode"`
	RetainUntil *time.Time        `json:"retain_until"`
	LegalHold   string            `json:"legal_hold"`
	Metadata    map[string]string `json:"metadata"`
	Tags        map[string]string `json:"tags"`
	// TagsError says why Tags is empty, since tags need a permission of their own.
	TagsError string `json:"tags_error,omitempty"`
}

func (c *call) describeObject() (any, error) {
	o, err := c.head()
	if err != nil {
		return nil, err
	}
	d := details{
		Bytes: o.ContentLength, Time: o.LastModified, ETag: o.ETag, Type: o.ContentType, Version: o.VersionId,
		Class: string(o.StorageClass), Encryption: string(o.ServerSideEncryption), Metadata: o.Metadata, Tags: map[string]string{},
		LockMode: string(o.ObjectLockMode), RetainUntil: o.ObjectLockRetainUntilDate, LegalHold: string(o.ObjectLockLegalHoldStatus),
	}
	tags, err := c.s3.GetObjectTagging(c.r.Context(), &s3.GetObjectTaggingInput{Bucket: &c.bucket, Key: &c.key, VersionId: optional(c.version)}, c.asCaller)
	if err != nil {
		d.TagsError = explain(err).Error()
		return d, nil
	}
	for _, tag := range tags.TagSet {
		d.Tags[aws.ToString(tag.Key)] = aws.ToString(tag.Value)
	}
	return d, nil
}

func (c *call) head() (*s3.HeadObjectOutput, error) {
	return c.s3.HeadObject(c.r.Context(), &s3.HeadObjectInput{Bucket: &c.bucket, Key: &c.key, VersionId: optional(c.version)}, c.asCaller)
}

func (c *call) deleteObject() (any, error) {
	_, err := c.s3.DeleteObject(c.r.Context(), &s3.DeleteObjectInput{Bucket: &c.bucket, Key: &c.key, VersionId: optional(c.version)}, c.asCaller)
	return done{}, err
}
