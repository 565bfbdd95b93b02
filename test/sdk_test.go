package test

import (
	"bytes"
	"io"
	"maps"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/minio/minio-go/v7"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestAWSSDKCopiesATree(t *testing.T) {
	t.Parallel()
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		client, ctx, name := server.AWS(), t.Context(), aws.String(harness.BucketName())
		_, err := client.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: name})
		harness.Check(t, err)
		files := map[string][]byte{}
		harness.WalkFiles(t, harness.GoSource(t, "compress"), func(key string, data []byte) {
			files[key] = data
			_, err := client.PutObject(ctx, &s3.PutObjectInput{Bucket: name, Key: &key, Body: bytes.NewReader(data)})
			harness.Check(t, err)
		})

		var keys []string
		var doomed types.Delete
		pages := s3.NewListObjectsV2Paginator(client, &s3.ListObjectsV2Input{Bucket: name, MaxKeys: aws.Int32(17)})
		for pages.HasMorePages() {
			page, err := pages.NextPage(ctx)
			harness.Check(t, err)
			for _, entry := range page.Contents {
				keys = append(keys, *entry.Key)
				doomed.Objects = append(doomed.Objects, types.ObjectIdentifier{Key: entry.Key})
				object, err := client.GetObject(ctx, &s3.GetObjectInput{Bucket: name, Key: entry.Key})
				harness.Check(t, err)
				harness.SameBytes(t, *entry.Key, readAll(t, object.Body), files[*entry.Key])
			}
		}
		wantList(t, "keys", keys, slices.Sorted(maps.Keys(files))...)

		_, err = client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: name, Delete: &doomed})
		harness.Check(t, err)
		_, err = client.DeleteBucket(ctx, &s3.DeleteBucketInput{Bucket: name})
		harness.Check(t, err)
	})
}

func TestAWSSDKUploadsInParts(t *testing.T) {
	t.Parallel()
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		client, ctx, b := server.AWS(), t.Context(), newBucket(t, server)
		key, data := "parts", harness.Bytes("parts", minPartBytes+999)
		created, err := client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: &b.name, Key: &key})
		harness.Check(t, err)
		var done types.CompletedMultipartUpload
		for piece := range slices.Chunk(data, minPartBytes) {
			number := aws.Int32(int32(len(done.Parts) + 1))
			sent, err := client.UploadPart(ctx, &s3.UploadPartInput{
				Bucket: &b.name, Key: &key, UploadId: created.UploadId, PartNumber: number, Body: bytes.NewReader(piece),
			})
			harness.Check(t, err)
			done.Parts = append(done.Parts, types.CompletedPart{PartNumber: number, ETag: sent.ETag, ChecksumCRC32: sent.ChecksumCRC32})
		}
		_, err = client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
			Bucket: &b.name, Key: &key, UploadId: created.UploadId, MultipartUpload: &done,
		})
		harness.Check(t, err)
		object, err := client.GetObject(ctx, &s3.GetObjectInput{Bucket: &b.name, Key: &key})
		harness.Check(t, err)
		harness.SameBytes(t, key, readAll(t, object.Body), data)
	})
}

func TestMinioGoCopiesATree(t *testing.T) {
	t.Parallel()
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		client, ctx, name := server.Minio(t), t.Context(), harness.BucketName()
		harness.Check(t, client.MakeBucket(ctx, name, minio.MakeBucketOptions{}))
		// Past 16 MiB the client switches to a multipart upload.
		files := map[string][]byte{"multipart": harness.Bytes("multipart", 17*mib)}
		harness.WalkFiles(t, harness.GoSource(t, "compress"), func(key string, data []byte) { files[key] = data })
		for key, data := range files {
			_, err := client.PutObject(ctx, name, key, bytes.NewReader(data), int64(len(data)), minio.PutObjectOptions{})
			harness.Check(t, err)
		}

		var keys []string
		for entry := range client.ListObjects(ctx, name, minio.ListObjectsOptions{Recursive: true}) {
			harness.Check(t, entry.Err)
			keys = append(keys, entry.Key)
			object, err := client.GetObject(ctx, name, entry.Key, minio.GetObjectOptions{})
			harness.Check(t, err)
			harness.SameBytes(t, entry.Key, readAll(t, object), files[entry.Key])
			harness.Check(t, client.RemoveObject(ctx, name, entry.Key, minio.RemoveObjectOptions{}))
		}
		wantList(t, "keys", keys, slices.Sorted(maps.Keys(files))...)
		harness.Check(t, client.RemoveBucket(ctx, name))
	})
}

func readAll(t *testing.T, body io.ReadCloser) []byte {
	t.Helper()
	defer body.Close()
	data, err := io.ReadAll(body)
	harness.Check(t, err)
	return data
}
