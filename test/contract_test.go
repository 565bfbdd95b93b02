package test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

func complianceBody(minutes int, legalHold bool) request {
	return checkedBody("x-ntap-sg-compliance", fmt.Sprintf("<SGCompliance><RetentionPeriodMinutes>%d</RetentionPeriodMinutes>"+
		"<LegalHold>%t</LegalHold><AutoDelete>false</AutoDelete></SGCompliance>", minutes, legalHold))
}

func TestACompliantBucketRefusesWithStorageGRIDsCodes(t *testing.T) {
	b, data := sharedBucket(t), []byte("kept")
	b.do("GET", "", request{Query: "x-ntap-sg-compliance"}).WantError(t, 404, "XNoSuchBucketCompliance")
	b.do("PUT", "", complianceBody(60, false)).WantError(t, 404, "XNoSuchBucketCompliance")

	b.name = harness.BucketName()
	b.admin("tenant", "create-compliant-bucket", "default", b.name, "--retention-minutes", "60").want(0)
	b.put("ledger", data)
	b.put("other", []byte("other"))
	b.do("DELETE", "ledger", request{}).WantError(t, 403, "XComplianceConflict")
	b.do("PUT", "ledger", request{Body: []byte("new")}).WantError(t, 403, "XComplianceConflict")
	b.do("PUT", "ledger", b.copyFrom("other", header{})).WantError(t, 403, "XComplianceConflict")
	b.postForm(b.signForm(time.Hour, formFields{"key": "ledger"}), []byte("new")).WantError(t, 403, "XComplianceConflict")
	b.do("PUT", "", checkedBody("versioning", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")).
		WantError(t, 403, "XComplianceConflict")
	var batch struct {
		Codes []string `xml:"Error>Code"`
	}
	b.do("POST", "", checkedBody("delete", deleteDocument("ledger"))).Want(t, 200).Decode(t, &batch)
	wantList(t, "the batch's errors", batch.Codes, "XComplianceConflict")
	b.wantObject("ledger", data)

	reduced := header{"x-amz-storage-class": "REDUCED_REDUNDANCY"}
	b.do("PUT", "new", request{Body: data, Header: reduced}).WantError(t, 400, "XComplianceReducedRedundancyForbidden")
	b.do("POST", "new", request{Query: "uploads", Header: reduced}).WantError(t, 400, "XComplianceReducedRedundancyForbidden")
	b.do("PUT", "new", b.copyFrom("other", joined(reduced))).WantError(t, 400, "XComplianceReducedRedundancyForbidden")
	b.wantAbsent("new")
	b.do("PUT", "", lifecycleBody("<Rule><Status>Enabled</Status><Filter/><Expiration><Days>1</Days></Expiration></Rule>")).
		WantError(t, 400, "XBucketLifecycleNotAllowed")

	b.do("PUT", "", complianceBody(120, true)).Want(t, 200)
	b.do("PUT", "", complianceBody(119, false)).WantError(t, 400, "InvalidRequest")
	type settings struct {
		RetentionPeriodMinutes int
		LegalHold, AutoDelete  bool
	}
	var got settings
	b.do("GET", "", request{Query: "x-ntap-sg-compliance"}).Want(t, 200).Decode(t, &got)
	wantEqual(t, "the settings", got, settings{120, true, false})
}

func TestFormFieldsLockTheObject(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	lock := formFields{
		"x-amz-object-lock-mode": "COMPLIANCE", "x-amz-object-lock-legal-hold": "ON",
		"x-amz-object-lock-retain-until-date": time.Now().Add(time.Hour).UTC().Format(time.RFC3339),
	}
	form := withFields(lock, formFields{"key": "k", "content-md5": checksumOf("md5", data)})
	b.postForm(b.signForm(time.Hour, form), data).WantError(t, 400, "InvalidRequest")
	b.wantAbsent("k")

	b.name = harness.BucketName()
	b.do("PUT", "", request{Header: header{"x-amz-bucket-object-lock-enabled": "true"}}).Want(t, 200)
	id := b.postForm(b.signForm(time.Hour, form), data).Want(t, 204).Header.Get("x-amz-version-id")
	b.wantObject("k", data).WantHeader(t, header{"x-amz-object-lock-mode": "COMPLIANCE", "x-amz-object-lock-legal-hold": "ON"})
	b.do("DELETE", "k", request{Query: "versionId=" + id}).WantError(t, 403, "AccessDenied")
}

func TestFormFieldsGiveACustomerKeyOnlyOverTLS(t *testing.T) {
	plain, data, key := sharedBucket(t), []byte("data"), customerKey("", "a")
	form := withFields(key, formFields{"key": "k"})
	plain.postForm(plain.signForm(time.Hour, form), data).WantError(t, 400, "InvalidRequest", "InvalidArgument")
	plain.wantAbsent("k")

	b := newBucket(t, suite.Shared(t, true))
	b.postForm(b.signForm(time.Hour, form), data).Want(t, 204)
	b.wantUnder("k", key, data)
	b.do("GET", "k", request{}).WantError(t, 400, "InvalidRequest")
}

// assumeRole asks STS for a session, signed as the AWS SDKs sign it.
func (b bucket) assumeRole(secretKey, policy string) wire.Response {
	b.t.Helper()
	form := url.Values{"Action": {"AssumeRole"}, "Version": {"2011-06-15"}, "Policy": {policy}}.Encode()
	r, err := http.NewRequestWithContext(b.t.Context(), "POST", b.server.Endpoint+"/", strings.NewReader(form))
	harness.Check(b.t, err)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	credentials := aws.Credentials{AccessKeyID: b.AccessKey, SecretAccessKey: secretKey}
	harness.Check(b.t, v4.NewSigner().SignHTTP(b.t.Context(), credentials, r, wire.SHA256([]byte(form)), "sts", "us-east-1", time.Now()))
	response, err := b.server.HTTP().Do(r)
	harness.Check(b.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	harness.Check(b.t, err)
	return wire.Response{Status: response.StatusCode, Header: response.Header, Body: body}
}

func TestAnAssumedRoleIsNarrowedByItsPolicy(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	b.put("k", data)
	b.assumeRole("wrong", readersPolicy).Want(t, 403)
	var issued struct {
		Access string `xml:"AssumeRoleResult>Credentials>AccessKeyId"`
		Secret string `xml:"AssumeRoleResult>Credentials>SecretAccessKey"`
		Token  string `xml:"AssumeRoleResult>Credentials>SessionToken"`
	}
	b.assumeRole(b.SecretKey, readersPolicy).Want(t, 200).Decode(t, &issued)
	session, token := b.signedBy(tenantKey{issued.Access, issued.Secret}), header{"x-amz-security-token": issued.Token}
	session.wantUnder("k", token, data)
	session.do("DELETE", "k", request{Header: token}).WantError(t, 403, "AccessDenied")
	session.do("GET", "k", request{}).WantError(t, 403, "InvalidAccessKeyId")
	session.do("GET", "k", request{Header: header{"x-amz-security-token": issued.Token[:len(issued.Token)/2]}}).WantError(t, 400, "InvalidToken")
}

func TestAVersionListingWithADelimiterInventsNoKeys(t *testing.T) {
	b := sharedBucket(t)
	b.setVersioning("Enabled")
	for _, key := range []string{"a/1", "a/1", "a/b/2", "gone/1", "top", "top"} {
		b.put(key, nil)
	}
	b.do("DELETE", "gone/1", request{}).Want(t, 204)
	var page struct {
		Versions []string `xml:"Version>Key"`
		Markers  []string `xml:"DeleteMarker>Key"`
		Prefixes []string `xml:"CommonPrefixes>Prefix"`
	}
	b.do("GET", "", request{Query: "versions&delimiter=%2F"}).Want(t, 200).Decode(t, &page)
	wantList(t, "versions", page.Versions, "top", "top")
	wantList(t, "markers", page.Markers)
	wantList(t, "prefixes", page.Prefixes, "a/", "gone/")
}

func TestListPartsWithNothingToListSaysIsTruncated(t *testing.T) {
	var page struct{ IsTruncated string }
	sharedBucket(t).startUpload("k", nil).send("GET", request{}).Want(t, 200).Decode(t, &page)
	wantEqual(t, "IsTruncated", page.IsTruncated, "false")
}

func TestAMissingDocumentOrKeyIsNamed(t *testing.T) {
	b := sharedBucket(t)
	b.do("PUT", "", checkedBody("versioning", "")).WantError(t, 400, "MissingRequestBodyError")
	b.do("POST", "", checkedBody("delete", deleteDocument(""))).WantError(t, 400, "UserKeyMustBeSpecified")
}
