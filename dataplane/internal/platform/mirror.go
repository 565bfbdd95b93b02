package platform

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"golang.org/x/net/http/httpguts"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
)

const (
	// amazonPutBytes is the most that Amazon S3 takes in one request.
	// Parts of amazonCutBytes keep its largest object within 10,000.
	amazonPutBytes, amazonCutBytes = 5 << 30, 1 << 30
	abortTimeout                   = 5 * time.Second
	// amazonHeadBytes is the most that Amazon S3, and a proxy by default, takes in a request's head.
	amazonHeadBytes = 8 << 10
)

func errorCode(err error) string {
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		return api.ErrorCode()
	}
	return ""
}

func withHeader(name, value string) func(*s3.Options) {
	return s3.WithAPIOptions(smithyhttp.SetHeaderValue(name, value))
}

// asReplica keeps the destination from mirroring the write again.
func asReplica() func(*s3.Options) { return withHeader("x-ntap-sg-replica", "true") }

// describing returns the headers of a request that begins the version, each as it is stored.
func (s *source) describing() ([]func(*s3.Options), error) {
	var tags []string
	for name, value := range s.Tags.All() {
		tags = append(tags, url.QueryEscape(string(name))+"="+url.QueryEscape(string(value)))
	}
	headers := map[string]string{
		"Content-Type": cmp.Or(string(s.ContentType), "binary/octet-stream"), "Content-Encoding": string(s.ContentEncoding),
		"Content-Disposition": string(s.ContentDisposition), "Content-Language": string(s.ContentLanguage),
		"Cache-Control": string(s.CacheControl), "Expires": string(s.Expires),
		"x-amz-storage-class": s.storageClass,
		"x-amz-tagging":       strings.ReplaceAll(strings.Join(tags, "&"), "+", "%20"),
	}
	if s.Encryption.Mode == meta.EncryptedByStore {
		headers["x-amz-server-side-encryption"] = "AES256"
	}
	for name, value := range s.Metadata.All() {
		headers["x-amz-meta-"+string(name)] = string(value)
	}
	options := []func(*s3.Options){asReplica()}
	for name, value := range headers {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, finalError{fmt.Errorf("the object's %q cannot be sent as a header", name)}
		}
		if value != "" || strings.HasPrefix(name, "x-amz-meta-") {
			options = append(options, withHeader(name, value))
		}
	}
	return options, nil
}

func (d *destination) mirror(ctx context.Context, s *source) error {
	err := d.mirrorVersion(ctx, s)
	// A proxy refuses a large head with a page of its own, for which the SDK makes up this code.
	if remote.Status(err) == http.StatusBadRequest && errorCode(err) == "BadRequest" && len(s.Metadata)+len(s.Tags) > amazonHeadBytes {
		return finalError{fmt.Errorf("the object's metadata is too large for the destination: %w", err)}
	}
	return err
}

func (d *destination) mirrorVersion(ctx context.Context, s *source) error {
	options, err := s.describing()
	if err != nil {
		return err
	}
	if s.ETag.Parts == 0 && s.SizeBytes <= d.maxPutBytes {
		_, err := d.client.PutObject(ctx, &s3.PutObjectInput{
			Bucket: &d.bucket, Key: &s.key, Body: s.next(s.SizeBytes), ContentLength: &s.SizeBytes,
			ContentMD5: aws.String(base64.StdEncoding.EncodeToString(s.ETag.MD5[:])),
		}, options...)
		return err
	}
	for left := s.SizeBytes; s.ETag.Parts == 0 && left > 0; left -= d.cutBytes {
		s.partBytes = append(s.partBytes, min(left, d.cutBytes))
	}
	upload, err := d.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: &d.bucket, Key: &s.key}, options...)
	if err != nil {
		return err
	}
	if err = d.mirrorParts(ctx, s, upload.UploadId); err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
		defer cancel()
		// If this fails too, the parts are left to the destination's lifecycle rules.
		_, _ = d.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: &d.bucket, Key: &s.key, UploadId: upload.UploadId})
	}
	return err
}

// next returns the version's next bytes as a body.
func (s *source) next(sizeBytes int64) io.Reader {
	if sizeBytes == 0 {
		return strings.NewReader("") // The SDK sends an empty stream without a length.
	}
	return io.LimitReader(reader{s}, sizeBytes)
}

// md5Of reads a range of the version ahead of sending it. The store keeps no MD5 of
// a part, and a bucket with a default retention refuses a part that comes without a checksum.
func (d *destination) md5Of(s *source, offset, sizeBytes int64) ([]byte, error) {
	digest := md5.New()
	if sizeBytes == 0 {
		return digest.Sum(nil), nil
	}
	var o object.Object
	read := &object.ReadRequest{VersionID: s.VersionID().Append(nil), Range: object.Range{Set: true, First: offset, Last: offset + sizeBytes - 1}}
	if err := d.Objects.Open(s.bucket, []byte(s.key), read, &o); err != nil {
		return nil, err
	}
	if o.Sequence != s.Sequence { // It has been overwritten.
		return nil, errors.Join(object.ErrNoSuchVersion, o.Close())
	}
	_, err := o.WriteTo(digest)
	return digest.Sum(nil), errors.Join(err, o.Close())
}

// mirrorParts keeps the parts' bounds, and so the ETag.
func (d *destination) mirrorParts(ctx context.Context, s *source, uploadID *string) error {
	var parts []types.CompletedPart
	var offset int64
	for i, sizeBytes := range s.partBytes {
		sum, err := d.md5Of(s, offset, sizeBytes)
		if err != nil {
			return err
		}
		offset += sizeBytes
		number := aws.Int32(int32(i + 1))
		out, err := d.client.UploadPart(ctx, &s3.UploadPartInput{
			Bucket: &d.bucket, Key: &s.key, UploadId: uploadID, PartNumber: number, Body: s.next(sizeBytes), ContentLength: &sizeBytes,
			ContentMD5: aws.String(base64.StdEncoding.EncodeToString(sum)),
		})
		if err != nil {
			return err
		}
		// Under KMS an ETag is no MD5.
		if out.SSEKMSKeyId == nil && strings.Trim(aws.ToString(out.ETag), `"`) != hex.EncodeToString(sum) {
			return fmt.Errorf("part %d arrived with another MD5 than it was sent with", i+1)
		}
		parts = append(parts, types.CompletedPart{PartNumber: number, ETag: out.ETag})
	}
	_, err := d.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: &d.bucket, Key: &s.key, UploadId: uploadID, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	}, asReplica())
	return err
}

// mirrorMarker deletes only where that adds a marker and removes nothing.
func (d *destination) mirrorMarker(ctx context.Context, key string) error {
	versioning, err := d.client.GetBucketVersioning(ctx, &s3.GetBucketVersioningInput{Bucket: &d.bucket})
	if err == nil && versioning.Status == types.BucketVersioningStatusEnabled {
		_, err = d.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &d.bucket, Key: &key}, asReplica())
	}
	return err
}
