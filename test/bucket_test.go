package test

import (
	"bytes"
	"encoding/xml"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestBucketIsListedUntilDeleted(t *testing.T) {
	b := sharedBucket(t)
	listed := func() bool {
		var list struct {
			Names []string `xml:"Buckets>Bucket>Name"`
		}
		b.Do(t, request{Method: "GET", Path: "/"}).Want(t, 200).Decode(t, &list)
		wantEqual(t, "sorted", slices.IsSorted(list.Names), true)
		return slices.Contains(list.Names, b.name)
	}
	wantEqual(t, "listed", listed(), true)
	b.put("k", []byte("x"))
	b.do("DELETE", "", request{}).WantError(t, 409, "BucketNotEmpty")
	b.do("DELETE", "k", request{}).Want(t, 204)
	b.do("DELETE", "", request{}).Want(t, 204)
	wantEqual(t, "listed after deletion", listed(), false)

	b.do("HEAD", "", request{}).Want(t, 404)
	for _, method := range []string{"GET", "DELETE"} {
		b.do(method, "", request{}).WantError(t, 404, "NoSuchBucket")
	}
	for _, method := range []string{"GET", "PUT", "DELETE"} {
		b.do(method, "k", request{}).WantError(t, 404, "NoSuchBucket")
	}
}

func TestCreatingABucketAgainKeepsItsObjects(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", []byte("x"))
	// Amazon S3 answers 200 in us-east-1 and 409 elsewhere; clients take both.
	if again := b.do("PUT", "", request{}); again.Status != 200 {
		again.WantError(t, 409, "BucketAlreadyOwnedByYou", "BucketAlreadyExists")
	}
	b.wantObject("k", []byte("x"))
}

func TestHeadBucketCarriesStorageGRIDHeaders(t *testing.T) {
	b := sharedBucket(t)
	got := b.do("HEAD", "", request{}).Want(t, 200).Header
	if id := got.Get("x-ntap-sg-bucket-id"); !regexp.MustCompile(`^(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`).MatchString(id) {
		t.Errorf("bucket id %q is no UUID", id)
	}
	if got.Get("x-ntap-sg-trace-id") == "" {
		t.Error("no trace id")
	}
}

func TestBucketNamesFollowDNSRules(t *testing.T) {
	b := sharedBucket(t)
	for _, name := range []string{"ab", strings.Repeat("a", 64), "Upper", "under_score", "-lead", "trail-", "a..b", "a.-b", "192.168.1.1"} {
		b.Do(t, request{Method: "PUT", Path: "/" + name}).WantError(t, 400, "InvalidBucketName")
	}
	for _, name := range []string{"abc", strings.Repeat("a", 63), "1.dotted-name.2"} {
		b.Do(t, request{Method: "PUT", Path: "/" + name}).Want(t, 200)
		b.Do(t, request{Method: "DELETE", Path: "/" + name}).Want(t, 204)
	}
}

func TestLocationOfTheDefaultRegionIsEmpty(t *testing.T) {
	b := sharedBucket(t)
	var location struct {
		XMLName xml.Name `xml:"LocationConstraint"`
		Region  string   `xml:",chardata"`
	}
	b.do("GET", "", request{Query: "location"}).Want(t, 200).Decode(t, &location)
	wantEqual(t, "region", location.Region, "")
}

func TestUnsignedOptionsProbeIsAnswered(t *testing.T) {
	b := sharedBucket(t)
	b.Exchange(t, "OPTIONS", []byte("OPTIONS / HTTP/1.1\r\nHost: "+b.Address+"\r\n\r\n")).Want(t, 200)
}

func TestVirtualHostedStyleNamesTheSameObjects(t *testing.T) {
	t.Parallel()
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		b, data := newBucket(t, server), []byte("hosted")
		client := server.AWS(func(o *s3.Options) { o.BaseEndpoint = aws.String(server.DomainEndpoint()) })
		_, err := client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &b.name, Key: aws.String("dir/k"), Body: bytes.NewReader(data)})
		harness.Check(t, err)
		b.wantObject("dir/k", data)

		for host, path := range map[string]string{b.name + "." + harness.Domain: "/dir/k", harness.Domain: "/" + b.name + "/dir/k"} {
			got := b.Do(t, request{Method: "GET", Path: path, Header: header{"host": host}}).Want(t, 200)
			harness.SameBytes(t, host, got.Body, data)
		}
		var page listing
		b.Do(t, request{Method: "GET", Path: "/", Header: header{"host": b.name + "." + harness.Domain}}).Want(t, 200).Decode(t, &page)
		wantList(t, "keys", page.Keys, "dir/k")
	})
}
