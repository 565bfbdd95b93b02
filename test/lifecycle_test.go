package test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/minio/minio-go/v7/pkg/lifecycle"

	"github.com/penstock/penstock/test/internal/harness"
)

func lifecycleBody(rules string) request {
	return checkedBody("lifecycle", "<LifecycleConfiguration>"+rules+"</LifecycleConfiguration>")
}

func expiryRule(id, prefix, when string) string {
	return "<Rule><ID>" + id + "</ID><Filter><Prefix>" + prefix + "</Prefix></Filter><Status>Enabled</Status><Expiration>" + when + "</Expiration></Rule>"
}

func TestLifecycleReadsBackAsItWasPut(t *testing.T) {
	b := sharedBucket(t)
	client, on := b.server.AWS(), types.ExpirationStatusEnabled
	rules := []types.LifecycleRule{
		{ID: aws.String("old <&> form"), Status: on, Prefix: aws.String(""), Expiration: &types.LifecycleExpiration{Days: aws.Int32(3)}},
		{
			ID: aws.String("empty filter"), Status: types.ExpirationStatusDisabled, Filter: &types.LifecycleRuleFilter{},
			Expiration:                     &types.LifecycleExpiration{ExpiredObjectDeleteMarker: aws.Bool(false)},
			AbortIncompleteMultipartUpload: &types.AbortIncompleteMultipartUpload{DaysAfterInitiation: aws.Int32(2)},
		},
		{
			ID: aws.String("and"), Status: on, Filter: &types.LifecycleRuleFilter{And: &types.LifecycleRuleAndOperator{
				Prefix: aws.String(" ü/"), ObjectSizeGreaterThan: aws.Int64(0), ObjectSizeLessThan: aws.Int64(9),
				Tags: []types.Tag{{Key: aws.String("z"), Value: aws.String("")}, {Key: aws.String("a"), Value: aws.String("b")}},
			}},
			Expiration:                  &types.LifecycleExpiration{Date: aws.Time(time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC))},
			NoncurrentVersionExpiration: &types.NoncurrentVersionExpiration{NoncurrentDays: aws.Int32(1), NewerNoncurrentVersions: aws.Int32(5)},
		},
	}
	want, err := json.Marshal(rules)
	harness.Check(t, err)
	for sent, size := range map[types.TransitionDefaultMinimumObjectSize]string{"": "all_storage_classes_128K", "varies_by_storage_class": "varies_by_storage_class"} {
		put, err := client.PutBucketLifecycleConfiguration(t.Context(), &s3.PutBucketLifecycleConfigurationInput{
			Bucket: &b.name, LifecycleConfiguration: &types.BucketLifecycleConfiguration{Rules: rules}, TransitionDefaultMinimumObjectSize: sent,
		})
		harness.Check(t, err)
		read, err := client.GetBucketLifecycleConfiguration(t.Context(), &s3.GetBucketLifecycleConfigurationInput{Bucket: &b.name})
		harness.Check(t, err)
		got, err := json.Marshal(read.Rules)
		harness.Check(t, err)
		wantEqual(t, "the configuration", string(got), string(want))
		wantList(t, "minimum sizes", []string{string(put.TransitionDefaultMinimumObjectSize), string(read.TransitionDefaultMinimumObjectSize)}, size, size)
	}
	for range 2 {
		b.do("DELETE", "", request{Query: "lifecycle"}).Want(t, 204)
		b.do("GET", "", request{Query: "lifecycle"}).WantError(t, 404, "NoSuchLifecycleConfiguration")
	}
}

func TestLifecycleRefusalsKeepTheRulesThatWere(t *testing.T) {
	b := sharedBucket(t)
	client := b.server.Minio(t)
	harness.Check(t, client.SetBucketLifecycle(t.Context(), b.name, &lifecycle.Configuration{Rules: []lifecycle.Rule{
		{ID: "kept", Status: "Enabled", Expiration: lifecycle.Expiration{Days: 7}},
	}}))
	b.do("PUT", "", lifecycleBody("<Rule><Status>Enabled</Status><Transition><Days>30</Days></Transition></Rule>")).WantError(t, 501, "NotImplemented")
	b.do("PUT", "", lifecycleBody(expiryRule("a", "", "<Days>0</Days>"))).WantError(t, 400, "InvalidArgument")
	badSize := lifecycleBody(expiryRule("a", "", "<Days>1</Days>"))
	badSize.Header["x-amz-transition-default-minimum-object-size"] = "small"
	b.do("PUT", "", badSize).WantError(t, 400, "InvalidArgument")
	config, err := client.GetBucketLifecycle(t.Context(), b.name)
	harness.Check(t, err)
	wantEqual(t, "the rule's days", config.Rules[0].Expiration.Days, 7)

	b.do("PUT", "", lifecycleBody(strings.Repeat(expiryRule("", strings.Repeat("p", 1024), "<Days>1</Days>"), 1000))).Want(t, 200)
	config, err = client.GetBucketLifecycle(t.Context(), b.name)
	harness.Check(t, err)
	wantEqual(t, "the number of rules", len(config.Rules), 1000)
}

func TestLifecycleExpiryIsAnnouncedInAHeader(t *testing.T) {
	const name = "x-amz-expiration"
	b := sharedBucket(t)
	b.do("PUT", "", lifecycleBody(expiryRule("logs", "logs/", "<Days>3</Days>"))).Want(t, 200)
	put, got := b.put("logs/a", []byte("a")), b.wantObject("logs/a", []byte("a"))
	modified, err := http.ParseTime(got.Header.Get("Last-Modified"))
	harness.Check(t, err)
	want := header{name: `expiry-date="` + modified.AddDate(0, 0, 4).Format("Mon, 02 Jan 2006") + ` 00:00:00 GMT", rule-id="logs"`}
	put.WantHeader(t, want)
	got.WantHeader(t, want)
	b.do("HEAD", "logs/a", request{}).WantHeader(t, want)
	wantEqual(t, "the expiry outside the prefix", b.put("other", nil).Header.Get(name), "")
	b.do("DELETE", "", request{Query: "lifecycle"}).Want(t, 204)
	wantEqual(t, "the expiry without rules", b.do("HEAD", "logs/a", request{}).Header.Get(name), "")
}

func TestLifecyclePastDateTakesEffectAfterARestart(t *testing.T) {
	t.Parallel()
	server := suite.Start(t, harness.Config{})
	b, data := newBucket(t, server), []byte("data")
	b.put("kept", data)
	b.put("old/a", data)
	b.do("PUT", "", lifecycleBody(expiryRule("old", "old/", "<Date>2020-01-01T00:00:00Z</Date>"))).Want(t, 200)
	server.Stop(t)
	server.Start(t)
	b = b.on(t, server)
	harness.Eventually(t, "the object to expire", func() bool { return b.do("HEAD", "old/a", request{}).Status == 404 })
	b.wantObject("kept", data)
}
