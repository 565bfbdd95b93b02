package remote

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"

	"github.com/penstock/penstock/dataplane/internal/cloud"
)

type s3Pool struct {
	client *s3.Client
	bucket string
	class  string
	// versioned is set once a delete has shown that the bucket keeps versions.
	versioned atomic.Bool
}

// loan hashes a caller's reader and gives it back: net/http may go on reading a
// body after the request has failed.
type loan struct {
	mu   sync.Mutex
	body io.Reader
	md5  hash.Hash
}

func (l *loan) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.body == nil {
		return 0, io.ErrClosedPipe
	}
	n, err := l.body.Read(p)
	l.md5.Write(p[:n])
	return n, err
}

func (l *loan) end() (hexMD5 string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.body = nil
	return hex.EncodeToString(l.md5.Sum(nil))
}

func (p *s3Pool) Put(ctx context.Context, name string, body io.Reader, sizeBytes int64) error {
	if err := checkSize(sizeBytes); err != nil {
		return err
	}
	lent := &loan{body: io.LimitReader(body, sizeBytes), md5: md5.New()}
	out, err := p.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &p.bucket, Key: &name, Body: lent, ContentLength: &sizeBytes, StorageClass: types.StorageClass(p.class),
	})
	sent := lent.end()
	if err != nil {
		return unavailable(err)
	}
	// Under KMS the ETag is no MD5, and some servers show by its form that theirs is none.
	etag := strings.Trim(aws.ToString(out.ETag), `"`)
	if len(etag) == len(sent) && !strings.HasPrefix(string(out.ServerSideEncryption), "aws:kms") && !strings.EqualFold(etag, sent) {
		return unavailable(fmt.Errorf("sent data with the MD5 %s, but the pool stored %s", sent, etag))
	}
	return nil
}

func (p *s3Pool) Get(ctx context.Context, name string, offset, length int64) (io.ReadCloser, error) {
	if err := checkRange(offset, length); err != nil {
		return nil, err
	}
	if length == 0 {
		return http.NoBody, nil
	}
	out, err := p.client.GetObject(ctx, &s3.GetObjectInput{
		Bucket: &p.bucket, Key: &name, Range: aws.String(fmt.Sprintf("bytes=%d-%d", offset, offset+length-1)),
	})
	if err != nil {
		return nil, s3PoolError(err)
	}
	return openRange(out.Body, aws.ToString(out.ContentRange), offset, length)
}

// Delete removes every version, since a delete marker frees nothing.
func (p *s3Pool) Delete(ctx context.Context, name string) error {
	if !p.versioned.Load() {
		addedMarker, err := p.deleteVersion(ctx, name, nil)
		if err != nil || !addedMarker {
			return err
		}
		p.versioned.Store(true)
	}
	listed, err := p.client.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{Bucket: &p.bucket, Prefix: &name})
	if err != nil {
		return unavailable(fmt.Errorf("the bucket keeps versions, which must be listed to be deleted: %w", err))
	}
	var ids []*string
	for _, version := range listed.Versions {
		if aws.ToString(version.Key) == name {
			ids = append(ids, version.VersionId)
		}
	}
	for _, marker := range listed.DeleteMarkers {
		if aws.ToString(marker.Key) == name {
			ids = append(ids, marker.VersionId)
		}
	}
	for _, id := range ids {
		if _, err := p.deleteVersion(ctx, name, id); err != nil {
			return err
		}
	}
	if aws.ToBool(listed.IsTruncated) && aws.ToString(listed.NextKeyMarker) == name {
		return unavailable(errors.New("the object has more versions than one listing shows"))
	}
	return nil
}

func (p *s3Pool) deleteVersion(ctx context.Context, name string, id *string) (isMarker bool, err error) {
	out, err := p.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &p.bucket, Key: &name, VersionId: id})
	if code := s3Code(err); code == "NoSuchKey" || code == "NoSuchVersion" {
		return false, nil
	}
	if err != nil {
		return false, unavailable(err)
	}
	return aws.ToBool(out.DeleteMarker), nil
}

func (p *s3Pool) head(ctx context.Context, name string) (*s3.HeadObjectOutput, error) {
	out, err := p.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &p.bucket, Key: &name})
	if s3Code(err) == "NotFound" {
		// An answer to HEAD does not say whether the object or the whole bucket is missing.
		if _, err := p.client.HeadBucket(ctx, &s3.HeadBucketInput{Bucket: &p.bucket}); err != nil {
			return nil, unavailable(err)
		}
		return nil, cloud.ErrNotFound
	}
	if err != nil {
		return nil, unavailable(err)
	}
	return out, nil
}

func inArchive(o *s3.HeadObjectOutput) bool {
	return o.StorageClass == types.StorageClassGlacier || o.StorageClass == types.StorageClassDeepArchive || o.ArchiveStatus != ""
}

func (p *s3Pool) Stat(ctx context.Context, name string) (cloud.Status, error) {
	out, err := p.head(ctx, name)
	if err != nil {
		return cloud.Status{}, err
	}
	if !inArchive(out) {
		return cloud.Status{State: cloud.Readable}, nil
	}
	return archivedStatus(aws.ToString(out.Restore))
}

// archivedStatus reads x-amz-restore.
func archivedStatus(restore string) (cloud.Status, error) {
	if restore == "" {
		return cloud.Status{State: cloud.Archived}, nil
	}
	if strings.Contains(restore, `ongoing-request="true"`) {
		return cloud.Status{State: cloud.Restoring}, nil
	}
	_, date, _ := strings.Cut(restore, `expiry-date="`)
	date, _, _ = strings.Cut(date, `"`)
	expires, err := http.ParseTime(date)
	if err != nil {
		return cloud.Status{}, unavailable(fmt.Errorf("x-amz-restore is malformed: %q", restore))
	}
	return cloud.Status{State: cloud.Restored, Expires: expires}, nil
}

func (p *s3Pool) Restore(ctx context.Context, name string, days int, tier string) error {
	if err := checkRestore(days, tier); err != nil {
		return err
	}
	// A piece that was never archived needs nothing, and a server without an archive has no RestoreObject.
	out, err := p.head(ctx, name)
	if err != nil || !inArchive(out) {
		return err
	}
	request := &types.RestoreRequest{GlacierJobParameters: &types.GlacierJobParameters{Tier: types.Tier(tier)}}
	// Intelligent-Tiering moves the object itself back, and refuses Days.
	if out.ArchiveStatus == "" {
		request.Days = aws.Int32(int32(days))
	}
	_, err = p.client.RestoreObject(ctx, &s3.RestoreObjectInput{Bucket: &p.bucket, Key: &name, RestoreRequest: request})
	// Days and the name are sound, so the tier is the argument that Deep Archive refuses.
	if code := s3Code(err); code == "InvalidTier" || code == "InvalidArgument" && tier == "Expedited" {
		return cloud.ErrTier
	}
	if err != nil {
		return s3PoolError(err)
	}
	return nil
}

func s3Code(err error) string {
	var api smithy.APIError
	if errors.As(err, &api) {
		return api.ErrorCode()
	}
	return ""
}

func s3PoolError(err error) error {
	switch s3Code(err) {
	case "NoSuchKey":
		return cloud.ErrNotFound
	case "InvalidObjectState":
		return cloud.ErrArchived
	case "RestoreAlreadyInProgress":
		return cloud.ErrRestoring
	}
	return unavailable(err)
}
