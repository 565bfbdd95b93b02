package api

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/penstock/penstock/internal/allocations"
	"github.com/penstock/penstock/s3proto"
)

func TestBucketPolicyIsStoredAsSentAndBadOnesChangeNothing(t *testing.T) {
	w := newTenants(t)
	w.root.do("GET", "/files?policy", "").want(404, "NoSuchBucketPolicy")
	good := `{"Statement": ` + toAll("Allow", `"Action":"s3:GetObject"`) + "}\r\n"
	good += strings.Repeat(" ", 20_480-len(good))
	w.root.do("PUT", "/files?policy", good).want(204, "")
	w.root.do("PUT", "/files?policy", good+" ").want(400, "XMaxBucketPolicyLengthExceeded")
	w.root.do("PUT", "/files?policy", "{").want(400, "XBucketPolicyParseException")
	w.root.do("PUT", "/files?policy", `{"Rules":[]}`).want(400, "MalformedPolicy")
	w.root.do("GET", "/files?policy", "").want(200, good)
	w.anonymous.do("GET", "/files/key", "").want(200, "secret data")
	w.root.do("DELETE", "/files?policy", "").want(204, "")
	w.anonymous.do("GET", "/files/key", "").denied()
}

func TestOnlyTheOwnerManagesThePolicyAndItsRootAlwaysCan(t *testing.T) {
	w := newTenants(t)
	w.setPolicy("files", toAll("Deny", `"Action":"*"`))
	w.root.do("GET", "/files/key", "").denied()
	w.root.do("GET", "/files?policy", "").want(200, "Deny")
	w.setPolicy("files", toAll("Allow", `"Action":"*"`))
	w.nobody.do("GET", "/files?policy", "").want(200, "Allow")
	w.rivalRoot.do("DELETE", "/files?policy", "").want(405, "MethodNotAllowed")
	w.anonymous.do("GET", "/files?policy", "").want(405, "MethodNotAllowed")
}

func TestOnlyThoseWhoMayListLearnThatAKeyIsAbsent(t *testing.T) {
	w := newTenants(t)
	w.setPolicy("files", toAll("Allow", `"Action":"s3:GetObject"`))
	w.anonymous.do("GET", "/files/absent", "").denied()
	w.homebody.do("GET", "/files/absent?prefix=homebody/", "").denied()
	w.homebody.do("GET", "/files/homebody/absent", "").want(404, "NoSuchKey")
	w.homebody.do("GET", "/files?prefix=homebody/", "").want(200, "")
	w.homebody.do("GET", "/files", "").denied()

	w.setPolicy("files", toAll("Allow", `"Action":"s3:ListBucket","Condition":{"StringLike":{"s3:prefix":"k*"}}`))
	w.anonymous.do("GET", "/files/kettle", "").want(404, "NoSuchKey")
	w.anonymous.do("GET", "/files/key", "").denied()
	w.anonymous.do("GET", "/files/absent", "").denied()
}

func TestAnonymousCallersCannotOverrideResponseHeaders(t *testing.T) {
	w := newTenants(t)
	w.setPolicy("files", toAll("Allow", `"Action":"s3:GetObject"`))
	w.anonymous.do("GET", "/files/key?response-content-type=text%2Fhtml", "").want(400, "InvalidRequest")
	w.nobody.do("GET", "/files/key?response-content-type=text%2Fhtml", "").want(200, "")
}

func TestDeniedOverwriteStillAdmitsNewKeys(t *testing.T) {
	w := newTenants(t)
	w.setPolicy("files", toAll("Deny", `"Action":"s3:PutOverwriteObject"`))
	w.root.do("PUT", "/files/new", "1").want(200, "")
	w.root.do("PUT", "/files/new", "2").denied()
	w.root.do("PUT", "/files/new", "", "X-Amz-Copy-Source", "/files/key").denied()
	w.root.do("PUT", "/files/new?tagging", tagging("red")).denied()
	w.root.do("DELETE", "/files/new?tagging", "").denied()
	upload := "/files/new?uploadId=" + w.root.do("POST", "/files/new?uploads", "").element("UploadId")
	etag := w.root.do("PUT", upload+"&partNumber=1", "", "X-Amz-Copy-Source", "/files/key").element("ETag")
	w.root.do("POST", upload, "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>"+etag+"</ETag></Part></CompleteMultipartUpload>").denied()
	w.root.do("GET", "/files/new", "").want(200, "1")
}

func TestBatchDeleteIsJudgedKeyByKey(t *testing.T) {
	w := newTenants(t)
	w.homebody.do("PUT", "/files/homebody/own", "1").want(200, "")
	a := w.homebody.do("POST", "/files?delete", "<Delete><Object><Key>homebody/own</Key></Object><Object><Key>key</Key></Object>"+
		"<Object><Key>homebody/old</Key><VersionId>null</VersionId></Object></Delete>")
	a.want(200, "<Deleted><Key>homebody/own</Key>")
	if n := strings.Count(a.body, "<Code>AccessDenied</Code>"); n != 2 {
		t.Errorf("%d keys were denied, want 2: %s", n, a.body)
	}
	w.root.do("GET", "/files/key", "").want(200, "secret data")
}

func tagging(colour string) string {
	return "<Tagging><TagSet><Tag><Key>colour</Key><Value>" + colour + "</Value></Tag></TagSet></Tagging>"
}

func TestConditionsSeeTagsAndTheCallersAddress(t *testing.T) {
	w := newTenants(t)
	w.setPolicy("files",
		toAll("Allow", `"Action":"s3:GetObject","Condition":{"StringEquals":{"s3:ExistingObjectTag/colour":"red"}}`),
		toAll("Allow", `"Action":["s3:PutObject","s3:PutObjectTagging"],"Condition":{"StringEquals":{"s3:RequestObjectTag/colour":"red"}}`),
		toAll("Allow", `"Action":"s3:ListBucket","Condition":{"IpAddress":{"aws:SourceIp":"127.0.0.0/8"}}`),
		toAll("Allow", `"Action":"s3:DeleteObject","Condition":{"IpAddress":{"aws:SourceIp":"192.0.2.1"}}`))
	w.nobody.do("GET", "/files", "").want(200, "")
	w.nobody.do("DELETE", "/files/key", "", "X-Forwarded-For", "192.0.2.1").denied()
	w.nobody.do("PUT", "/files/new", "1", "X-Amz-Tagging", "colour=blue").denied()
	w.nobody.do("PUT", "/files/new", "1", "X-Amz-Tagging", "colour=red").want(200, "")
	w.nobody.do("GET", "/files/new", "").want(200, "1")
	w.nobody.do("GET", "/files/key", "").denied()
	w.nobody.do("PUT", "/files/key?tagging", tagging("blue"), "X-Amz-Tagging", "colour=red").denied()
	w.nobody.do("PUT", "/files/key?tagging", tagging("red")).want(200, "")
	w.nobody.do("GET", "/files/key", "").want(200, "secret data")
}

func TestConditionsSeeTheRetentionAskedFor(t *testing.T) {
	w := newTenants(t)
	w.root.do("PUT", "/vault", "", "X-Amz-Bucket-Object-Lock-Enabled", "true").want(200, "")
	w.setPolicy("vault",
		toAll("Deny", `"Action":"s3:Put*","Condition":{"NumericGreaterThan":{"s3:object-lock-remaining-retention-days":10}}`),
		toAll("Deny", `"Action":"s3:Put*","Condition":{"StringEquals":{"s3:object-lock-mode":"COMPLIANCE"}}`))
	for _, c := range []struct {
		mode    string
		days    int
		refused bool
	}{{"GOVERNANCE", 11, true}, {"COMPLIANCE", 1, true}, {"GOVERNANCE", 10, false}} {
		until := time.Now().UTC().AddDate(0, 0, c.days).Format(time.RFC3339)
		w.root.do("PUT", "/vault/key", "1", "X-Amz-Object-Lock-Mode", c.mode, "X-Amz-Object-Lock-Retain-Until-Date", until).wantUnless(c.refused)
		w.root.do("PUT", "/vault/key?retention", "<Retention><Mode>"+c.mode+"</Mode><RetainUntilDate>"+until+"</RetainUntilDate></Retention>").wantUnless(c.refused)
	}
}

func TestConditionsOnABypassSeeTheNewRetention(t *testing.T) {
	w := newTenants(t)
	inDays := func(days int) string { return time.Now().UTC().AddDate(0, 0, days).Format(time.RFC3339) }
	w.root.do("PUT", "/vault", "", "X-Amz-Bucket-Object-Lock-Enabled", "true").want(200, "")
	w.root.do("PUT", "/vault/key", "1", "X-Amz-Object-Lock-Mode", "GOVERNANCE", "X-Amz-Object-Lock-Retain-Until-Date", inDays(10)).want(200, "")
	w.setPolicy("vault", toAll("Deny", `"Action":"s3:Bypass*","Condition":{"NumericLessThan":{"s3:object-lock-remaining-retention-days":5}}`))
	for _, days := range []int{4, 5} {
		retention := "<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>" + inDays(days) + "</RetainUntilDate></Retention>"
		w.root.do("PUT", "/vault/key?retention", retention, "X-Amz-Bypass-Governance-Retention", "true").wantUnless(days < 5)
	}
}

func TestQuotaIsChargedToTheBucketsOwner(t *testing.T) {
	w := newTenants(t)
	w.setPolicy("files", toAll("Allow", `"Action":"*"`))
	large := strings.Repeat("x", acmeQuotaBytes+1)
	w.rivalRoot.do("PUT", "/loot", "").want(200, "")
	w.rivalRoot.do("PUT", "/loot/large", large).want(200, "")
	part := "/files/new?partNumber=1&uploadId=" + w.root.do("POST", "/files/new?uploads", "").element("UploadId")
	for _, target := range []string{"/files/new", part} {
		w.rivalRoot.do("PUT", target, large).want(403, "QuotaExceeded")
		w.rivalRoot.do("PUT", target, "", "X-Amz-Copy-Source", "/loot/large").want(403, "QuotaExceeded")
	}
	w.rivalRoot.do("PUT", part, "", "X-Amz-Copy-Source", "/loot/large", "X-Amz-Copy-Source-Range", "bytes=0-9").want(200, "")
}

func TestOwnersAreKnownByAccountID(t *testing.T) {
	w := newTenants(t)
	w.root.do("GET", "/files/key", "", "X-Amz-Expected-Bucket-Owner", acmeID).want(200, "")
	w.root.do("GET", "/files/key", "", "X-Amz-Expected-Bucket-Owner", rivalID).denied()
	w.root.do("PUT", "/files/new", "", "X-Amz-Copy-Source", "/files/key", "X-Amz-Source-Expected-Bucket-Owner", rivalID).denied()
	w.root.do("GET", "/files/absent?acl", "").want(404, "NoSuchKey")
	for _, target := range []string{"/files?acl", "/files/key?acl"} {
		acl := w.root.do("GET", target, "")
		acl.want(200, "<Owner><ID>"+acmeID+"</ID>")
		w.root.do("PUT", target, acl.body).want(200, "")
		w.root.do("PUT", target, "", "X-Amz-Acl", "private").want(200, "")
		w.root.do("PUT", target, "", "X-Amz-Acl", "public-read").want(501, "NotImplemented")
		w.root.do("PUT", target, strings.Replace(acl.body, `User"><ID>`+acmeID, `User"><ID>`+rivalID, 1)).want(501, "NotImplemented")
	}
}

func (v visitor) callSTS(form url.Values) answer {
	if !form.Has("Action") {
		form.Set("Action", "AssumeRole")
	}
	req, err := http.NewRequest("POST", "http://"+v.r.address+"/", strings.NewReader(form.Encode()))
	v.r.check(err)
	sum := sha256.Sum256([]byte(form.Encode()))
	req.Header.Set("X-Amz-Content-Sha256", hex.EncodeToString(sum[:]))
	if v.token != "" {
		req.Header.Set("X-Amz-Security-Token", v.token)
	}
	return v.r.read(v.r.client.Do(signer.SignV4STS(*req, v.access, v.secret, defaultRegion)))
}

func (v visitor) assume(document string) visitor {
	return v.session(url.Values{"Policy": {document}})
}

func TestASessionPolicyOnlyNarrows(t *testing.T) {
	w := newTenants(t)
	const readOnly = `{"Statement":[{"Action":"s3:GetObject","Effect":"Allow","Resource":"arn:aws:s3:::files/*"}]}`
	for _, v := range []visitor{w.root, w.admin} {
		session := v.assume(readOnly)
		session.do("GET", "/files/key", "").want(200, "secret data")
		session.do("PUT", "/files/key", "x").denied()
		session.do("DELETE", "/files?policy", "").denied()
		session.do("GET", "/", "").denied()
		session.callSTS(url.Values{}).denied()
	}
	w.nobody.assume(readOnly).do("GET", "/files/key", "").denied()
	w.rivalRoot.assume(readOnly).do("GET", "/files/key", "").denied()
}

func TestAssumeRoleRefusesWhatItCannotHonour(t *testing.T) {
	w := newTenants(t)
	w.root.callSTS(url.Values{"Policy": {""}}).want(400, "MalformedPolicyDocument")
	w.root.callSTS(url.Values{"DurationSeconds": {"899"}}).want(400, "ValidationError")
	w.root.callSTS(url.Values{"PolicyArns.member.1.arn": {"x"}}).want(501, "NotImplemented")
	w.root.callSTS(url.Values{"RoleArn": {"arn:aws:iam::acme:group/homes"}}).want(400, "ValidationError")
	w.root.callSTS(url.Values{"Policy": {`{"Statement":{"Effect":"Allow","Action":"*","Resource":"*"}}` + strings.Repeat(" ", 2048)}}).want(400, "ValidationError")
	w.root.secret = "not the secret"
	w.root.callSTS(url.Values{}).want(403, "SignatureDoesNotMatch")
}

func TestARootOnAPlainBucketIsAdmittedWithoutAllocating(t *testing.T) {
	r := newRig(t, nil)
	c := &call{Server: r.Server, req: &s3proto.Request{Bucket: []byte("bucket"), Key: []byte("key")}}
	c.req.Route = onObject(get)
	c.op = c.operations[c.req.Route]
	key := []byte(rootAccessKey)
	if n := allocations.PerRun(100, func() {
		if c.signIn(key, nil, func(string) error { return c.hideAbsence(nil) }) != nil || c.authorize() != nil {
			t.Fatal("the root was refused")
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
