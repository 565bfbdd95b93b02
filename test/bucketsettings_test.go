package test

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestCreateBucketRefusesWhatTheBucketWouldNotGet(t *testing.T) {
	b := sharedBucket(t)
	locked := request{Header: header{"x-amz-bucket-object-lock-enabled": "True"}}
	b.do("PUT", "", locked).WantError(t, 409, "BucketAlreadyOwnedByYou")

	b.name = harness.BucketName()
	configured := func(inner string) request {
		return request{Body: []byte("<CreateBucketConfiguration>" + inner + "</CreateBucketConfiguration>")}
	}
	b.do("PUT", "", configured("<SGCompliance><LegalHold>false</LegalHold></SGCompliance>")).WantError(t, 400, "InvalidRequest")
	b.do("PUT", "", configured("<LocationConstraint>nowhere</LocationConstraint>")).WantError(t, 400, "InvalidLocationConstraint")
	b.do("PUT", "", request{Header: header{"x-amz-object-ownership": "ObjectWriter"}}).WantError(t, 501, "NotImplemented")
	b.do("PUT", "", request{Header: header{"x-amz-bucket-object-lock-enabled": "yes"}}).WantError(t, 400, "InvalidArgument")
	b.do("HEAD", "", request{}).Want(t, 404)

	b.do("PUT", "", locked).Want(t, 200)
	b.do("PUT", "", locked).Want(t, 200) // It would be a conflict had the first not set the lock.
	b.do("PUT", "", request{Header: header{"x-amz-object-ownership": "BucketOwnerEnforced"}}).Want(t, 200)
}

func TestStorageUsageCountsEachBucketAndTheirSum(t *testing.T) {
	b := sharedBucket(t)
	b.put("a", []byte("replaced"))
	b.put("a", []byte("12345"))
	b.put("b", []byte("67"))
	type counts struct{ ObjectCount, DataBytes int64 }
	var usage struct {
		XMLName         xml.Name `xml:"http://s3.storagegrid.com/doc/2015-02-01 UsageResult"`
		CalculationTime time.Time
		counts
		Buckets []struct {
			Name string
			counts
		} `xml:"Buckets>Bucket"`
	}
	b.Do(t, request{Method: "GET", Path: "/", Query: "x-ntap-sg-usage"}).Want(t, 200).Decode(t, &usage)
	var own, sum counts
	for _, entry := range usage.Buckets {
		sum = counts{sum.ObjectCount + entry.ObjectCount, sum.DataBytes + entry.DataBytes}
		if entry.Name == b.name {
			own = entry.counts
		}
	}
	wantEqual(t, "the bucket's usage", own, counts{2, 7})
	wantEqual(t, "the total", usage.counts, sum)
	wantEqual(t, "the time is missing", usage.CalculationTime.IsZero(), false)
}

func TestGridSettingsReadBackAndRefuseUnknownValues(t *testing.T) {
	b := sharedBucket(t)
	for name, values := range map[string][]string{
		"x-ntap-sg-consistency":    {"read-after-new-write", "all", "strong-global", "strong-site", "available"},
		"x-ntap-sg-lastaccesstime": {"disabled", "enabled", "disabled"},
	} {
		for i, want := range values {
			if i > 0 { // The first is the default.
				b.do("PUT", "", request{Query: name + "=" + want}).Want(t, 200)
			}
			b.do("PUT", "", request{Query: name + "=other"}).WantError(t, 400, "InvalidArgument")
			var got string
			b.do("GET", "", request{Query: name}).Want(t, 200).Decode(t, &got)
			wantEqual(t, name, got, want)
		}
	}
}

func TestBucketTagsAreReplacedWithinTheirLimits(t *testing.T) {
	b := sharedBucket(t)
	client := b.server.AWS()
	b.do("GET", "", request{Query: "tagging"}).WantError(t, 404, "NoSuchTagSet")
	var tags []types.Tag
	for i := range 50 {
		tags = append(tags, types.Tag{Key: aws.String(fmt.Sprintf("%02d", i) + strings.Repeat("𝄞", 126)), Value: aws.String("<&" + strings.Repeat("𝄞", 254))})
	}
	_, err := client.PutBucketTagging(t.Context(), &s3.PutBucketTaggingInput{Bucket: &b.name, Tagging: &types.Tagging{TagSet: tags}})
	harness.Check(t, err)

	tag := func(key, value string) string { return "<Tag><Key>" + key + "</Key><Value>" + value + "</Value></Tag>" }
	var tooMany strings.Builder
	for i := range 51 {
		tooMany.WriteString(tag(fmt.Sprint(i), ""))
	}
	for _, set := range []string{tooMany.String(), tag("a", "1") + tag("a", "2"), tag("", "v"), tag(strings.Repeat("k", 129), ""), tag("k", strings.Repeat("v", 257))} {
		b.do("PUT", "", checkedBody("tagging", "<Tagging><TagSet>"+set+"</TagSet></Tagging>")).WantError(t, 400, "InvalidTag")
	}
	got, err := client.GetBucketTagging(t.Context(), &s3.GetBucketTaggingInput{Bucket: &b.name})
	harness.Check(t, err)
	wantEqual(t, "tags", len(got.TagSet), len(tags))
	for i, tag := range got.TagSet {
		wantEqual(t, "tag", *tag.Key+"="+*tag.Value, *tags[i].Key+"="+*tags[i].Value)
	}
	b.do("DELETE", "", request{Query: "tagging"}).Want(t, 204)
	b.do("GET", "", request{Query: "tagging"}).WantError(t, 404, "NoSuchTagSet")
}

func TestRestoreIsRefusedSinceNothingIsArchived(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", []byte("data"))
	days := checkedBody("restore", "<RestoreRequest><Days>1</Days></RestoreRequest>")
	b.do("POST", "k", days).WantError(t, 403, "InvalidObjectState")
	b.do("POST", "absent", days).WantError(t, 404, "NoSuchKey")
	b.do("POST", "k", checkedBody("restore", "<RestoreRequest><Type>SELECT</Type></RestoreRequest>")).WantError(t, 501, "XNotImplemented")
}
