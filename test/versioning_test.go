package test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"

	"github.com/penstock/penstock/test/internal/harness"
)

func (b bucket) setVersioning(status string) {
	b.do("PUT", "", checkedBody("versioning", "<VersioningConfiguration><Status>"+status+"</Status></VersioningConfiguration>")).Want(b.t, 200)
}

func (b bucket) putVersion(key, data string) string {
	return b.put(key, []byte(data)).Header.Get("x-amz-version-id")
}

func TestVersionsAreKeptListedAndRestored(t *testing.T) {
	b := sharedBucket(t)
	wantEqual(t, "an unversioned object's ID", b.putVersion("k", "zero"), "")
	b.setVersioning("Enabled")
	one := b.putVersion("k", "one")
	b.putVersion("dir/k", "other")
	marker := b.do("DELETE", "k", request{}).Want(t, 204).Header.Get("x-amz-version-id")
	wantEqual(t, "the marker's header", b.do("HEAD", "k", request{}).Want(t, 404).Header.Get("x-amz-delete-marker"), "true")
	b.do("GET", "k", request{Query: "versionId=" + marker}).WantError(t, 405, "MethodNotAllowed")
	b.do("GET", "k", request{Query: "tagging"}).WantError(t, 405, "MethodNotAllowed")
	b.do("GET", "k", request{Query: "versionId=0000000000000001"}).WantError(t, 404, "NoSuchVersion")
	b.do("GET", "k", request{Query: "versionId=x"}).WantError(t, 400, "InvalidArgument")
	wantEqual(t, "the null version", string(b.do("GET", "k", request{Query: "versionId=null"}).Want(t, 200).Body), "zero")

	var listed []string
	pages := s3.NewListObjectVersionsPaginator(b.server.AWS(), &s3.ListObjectVersionsInput{Bucket: &b.name, Delimiter: aws.String("/"), MaxKeys: aws.Int32(1)})
	for pages.HasMorePages() {
		page, err := pages.NextPage(t.Context())
		harness.Check(t, err)
		for _, p := range page.CommonPrefixes {
			listed = append(listed, *p.Prefix)
		}
		for _, m := range page.DeleteMarkers {
			listed = append(listed, "marker "+*m.VersionId)
		}
		for _, v := range page.Versions {
			listed = append(listed, *v.VersionId)
		}
	}
	wantList(t, "versions", listed, "dir/", "marker "+marker, one, "null")

	copied := b.do("PUT", "k", request{Header: header{"x-amz-copy-source": b.name + "/k?versionId=" + one}}).Want(t, 200)
	wantEqual(t, "the source's ID", copied.Header.Get("x-amz-copy-source-version-id"), one)
	wantEqual(t, "the copy's ID", b.wantObject("k", []byte("one")).Header.Get("x-amz-version-id"), copied.Header.Get("x-amz-version-id"))

	b.setVersioning("Suspended")
	b.putVersion("k", "two")
	wantEqual(t, "the new null version", string(b.do("GET", "k", request{Query: "versionId=null"}).Want(t, 200).Body), "two")
	b.do("DELETE", "k", request{Query: "versionId=null"}).Want(t, 204)
	b.wantObject("k", []byte("one"))
	b.do("PUT", "", checkedBody("versioning", "<VersioningConfiguration><Status>Enabled</Status><MfaDelete>Enabled</MfaDelete></VersioningConfiguration>")).WantError(t, 501, "NotImplemented")
}

func TestObjectTagsBelongToOneVersion(t *testing.T) {
	b := sharedBucket(t)
	b.setVersioning("Enabled")
	old := "tagging&versionId=" + b.putVersion("k", "one")
	b.putVersion("k", "two")
	tags := func(query string) []string {
		var doc struct {
			Keys []string `xml:"TagSet>Tag>Key"`
		}
		b.do("GET", "k", request{Query: query}).Want(t, 200).Decode(t, &doc)
		return doc.Keys
	}
	const tag = "<Tag><Key>a&lt;</Key><Value>1</Value></Tag>"
	b.do("PUT", "k", checkedBody(old, "<Tagging><TagSet>"+tag+"</TagSet></Tagging>")).Want(t, 200)
	b.do("PUT", "k", checkedBody(old, "<Tagging><TagSet>"+tag+tag+"</TagSet></Tagging>")).WantError(t, 400, "InvalidTag")
	wantList(t, "the old version's tags", tags(old), "a<")
	wantList(t, "the current version's tags", tags("tagging"))
	b.do("DELETE", "k", request{Query: old}).Want(t, 204)
	wantList(t, "the deleted tags", tags(old))
}

func TestObjectLockProtectsEveryKindOfWrite(t *testing.T) {
	client, ctx, name := sharedBucket(t).server.AWS(), t.Context(), aws.String(harness.BucketName())
	check := func(_ any, err error) { t.Helper(); harness.Check(t, err) }
	check(client.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: name, ObjectLockEnabledForBucket: aws.Bool(true)}))
	check(client.PutObjectLockConfiguration(ctx, &s3.PutObjectLockConfigurationInput{Bucket: name, ObjectLockConfiguration: &types.ObjectLockConfiguration{
		ObjectLockEnabled: "Enabled", Rule: &types.ObjectLockRule{DefaultRetention: &types.DefaultRetention{Mode: "GOVERNANCE", Days: aws.Int32(1)}},
	}}))
	key, until := aws.String("k"), time.Now().Add(time.Hour).Truncate(time.Millisecond)
	put, err := client.PutObject(ctx, &s3.PutObjectInput{Bucket: name, Key: key, Body: strings.NewReader("x")})
	harness.Check(t, err)
	copied, err := client.CopyObject(ctx, &s3.CopyObjectInput{Bucket: name, Key: key, CopySource: aws.String(*name + "/k?versionId=" + *put.VersionId), ObjectLockLegalHoldStatus: "ON"})
	harness.Check(t, err)
	upload, err := client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: name, Key: key, ObjectLockMode: "COMPLIANCE", ObjectLockRetainUntilDate: &until})
	harness.Check(t, err)
	part, err := client.UploadPart(ctx, &s3.UploadPartInput{Bucket: name, Key: key, UploadId: upload.UploadId, PartNumber: aws.Int32(1), Body: strings.NewReader("part")})
	harness.Check(t, err)
	done, err := client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{Bucket: name, Key: key, UploadId: upload.UploadId,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: aws.Int32(1), ETag: part.ETag}}}})
	harness.Check(t, err)

	head, err := client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: name, Key: key})
	harness.Check(t, err)
	wantEqual(t, "the retention was kept", head.ObjectLockMode == "COMPLIANCE" && head.ObjectLockRetainUntilDate.Equal(until), true)
	attributes, err := client.GetObjectAttributes(ctx, &s3.GetObjectAttributesInput{Bucket: name, Key: key, ObjectAttributes: []types.ObjectAttributes{"ObjectParts", "ObjectSize"}})
	harness.Check(t, err)
	wantList(t, "sizes", []int64{*attributes.ObjectSize, *attributes.ObjectParts.Parts[0].Size}, 4, 4)
	_, err = client.PutObjectRetention(ctx, &s3.PutObjectRetentionInput{Bucket: name, Key: key, Retention: &types.ObjectLockRetention{Mode: "GOVERNANCE", RetainUntilDate: &until}})
	refusal, ok := errors.AsType[smithy.APIError](err)
	wantEqual(t, "a weaker retention is denied", ok && refusal.ErrorCode() == "AccessDenied", true)

	wantRefused := func(bypass bool, want ...string) {
		t.Helper()
		out, err := client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: name, BypassGovernanceRetention: &bypass, Delete: &types.Delete{
			Objects: []types.ObjectIdentifier{{Key: key, VersionId: put.VersionId}, {Key: key, VersionId: copied.VersionId}, {Key: key, VersionId: done.VersionId}},
		}})
		harness.Check(t, err)
		var refused []string
		for _, e := range out.Errors {
			refused = append(refused, *e.VersionId)
		}
		wantList(t, "refused versions", refused, want...)
	}
	wantRefused(false, *put.VersionId, *copied.VersionId, *done.VersionId)
	wantRefused(true, *copied.VersionId, *done.VersionId)
	check(client.PutObjectLegalHold(ctx, &s3.PutObjectLegalHoldInput{Bucket: name, Key: key, VersionId: copied.VersionId, LegalHold: &types.ObjectLockLegalHold{Status: "OFF"}}))
	wantRefused(true, *done.VersionId)
}

func TestLocksAreRefusedOnOrdinaryBuckets(t *testing.T) {
	b := sharedBucket(t)
	b.do("PUT", "k", request{Header: header{"x-amz-object-lock-legal-hold": "ON"}}).WantError(t, 400, "InvalidRequest")
	b.wantAbsent("k")
	b.do("GET", "k", request{Query: "retention"}).WantError(t, 400, "InvalidRequest")
	b.do("GET", "", request{Query: "object-lock"}).WantError(t, 404, "ObjectLockConfigurationNotFoundError")
	b.do("PUT", "", checkedBody("object-lock", "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>")).WantError(t, 409, "InvalidBucketState")
	b.do("GET", "", request{Query: "x-ntap-sg-compliance"}).WantError(t, 404, "XNoSuchBucketCompliance")
}
