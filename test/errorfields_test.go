package test

import (
	"encoding/xml"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/test/internal/wire"
)

func errorFields(t *testing.T, response wire.Response) map[string]string {
	t.Helper()
	var document struct {
		Elements []struct {
			XMLName xml.Name
			Text    string `xml:",chardata"`
		} `xml:",any"`
	}
	response.Decode(t, &document)
	fields := map[string]string{}
	for _, e := range document.Elements {
		fields[e.XMLName.Local] = e.Text
	}
	return fields
}

func TestErrorsCarryTheFieldsThatAmazonGives(t *testing.T) {
	b, data := sharedBucket(t), []byte("12345")
	b.put("k", data)
	b.put("empty", nil)
	u := b.startUpload("parts", nil)
	first, second := u.putPart(1, data), u.putPart(2, data)
	tag := strings.Trim(first.ETag, `"`)
	get := func(key string, h header) wire.Response { return b.do("GET", key, request{Header: h}) }
	put := func(h header) wire.Response { return b.do("PUT", "k", request{Body: data, Header: h}) }
	copyOf := func(source string) wire.Response {
		return b.do("PUT", "copy", request{Header: header{"x-amz-copy-source": source}})
	}
	stranger, absent := b, b
	stranger.AccessKey, absent.name = "nobody", "no-such-bucket"
	for _, c := range []struct {
		response wire.Response
		want     header
	}{
		{get("empty", header{"range": "bytes=0-9"}), header{"Code": "InvalidRange", "RangeRequested": "bytes=0-9", "ActualObjectSize": "0"}},
		{get("k", header{"range": "bytes=7-"}), header{"Code": "InvalidRange", "ActualObjectSize": "5"}},
		{get("a<b", nil), header{"Code": "NoSuchKey", "Key": "a<b", "HostId": b.Address}},
		{absent.do("GET", "k", request{}), header{"Code": "NoSuchBucket", "BucketName": absent.name}},
		{copyOf(absent.name + "/k"), header{"Code": "NoSuchBucket", "BucketName": absent.name}},
		{copyOf(b.name + "/gone"), header{"Code": "NoSuchKey", "Key": "gone"}},
		{b.do("GET", "", request{Query: "policy"}), header{"Code": "NoSuchBucketPolicy", "BucketName": b.name}},
		{b.do("DELETE", "", request{}), header{"Code": "BucketNotEmpty", "BucketName": b.name}},
		{b.do("GET", "k", request{Query: "uploadId=x"}), header{"Code": "NoSuchUpload", "UploadId": "x"}},
		{b.do("GET", "k", request{Query: "partNumber=2"}), header{"PartNumberRequested": "2", "ActualPartCount": "1"}},
		{b.do("GET", "", request{Query: "max-keys=x"}), header{"Code": "InvalidArgument", "ArgumentName": "max-keys", "ArgumentValue": "x"}},
		{b.do("POST", "k", request{}), header{"Code": "MethodNotAllowed", "Method": "POST", "ResourceType": "OBJECT"}},
		{get("k", header{"if-match": `"x"`}), header{"Code": "PreconditionFailed", "Condition": "If-Match"}},
		{put(header{"if-none-match": "*"}), header{"Code": "PreconditionFailed", "Condition": "If-None-Match"}},
		{put(header{"content-md5": checksumOf("md5")}), header{"ExpectedDigest": checksumOf("md5"), "CalculatedDigest": checksumOf("md5", data)}},
		{put(header{"x-amz-storage-class": "COLD"}), header{"StorageClassRequested": "COLD"}},
		{put(header{"x-amz-acl": "public-ready"}), header{"Code": "InvalidArgument", "ArgumentName": "x-amz-acl"}},
		{put(header{"x-amz-grant-read": "id=1"}), header{"Code": "NotImplemented", "Header": "x-amz-grant-read"}},
		{
			b.do("PUT", "k", request{Body: data, Payload: wire.SHA256(nil)}),
			header{"ClientComputedContentSHA256": wire.SHA256(nil), "S3ComputedContentSHA256": wire.SHA256(data)},
		},
		{b.do("PUT", strings.Repeat("k", 1025), request{}), header{"Size": "1025", "MaxSizeAllowed": "1024"}},
		{b.do("PUT", "k", request{Extra: []string{"x-amz-meta-a: 1"}}), header{"Code": "AccessDenied", "HeadersNotSigned": "x-amz-meta-a"}},
		{stranger.do("GET", "k", request{}), header{"Code": "InvalidAccessKeyId", "AWSAccessKeyId": "nobody"}},
		{u.complete(nil, first, second), header{"Code": "EntityTooSmall", "ProposedSize": "5", "MinSizeAllowed": "5242880", "PartNumber": "1", "ETag": tag}},
		{u.complete(nil, part{PartNumber: 3, ETag: tag}), header{"Code": "InvalidPart", "UploadId": u.id, "PartNumber": "3", "ETag": tag}},
	} {
		fields := errorFields(t, c.response)
		for name, value := range c.want {
			wantEqual(t, fields["Code"]+"'s "+name, fields[name], value)
		}
	}
}

func TestASkewedClientIsToldTheTime(t *testing.T) {
	b, before := sharedBucket(t), time.Now().Truncate(time.Second)
	signed := before.Add(-time.Hour).UTC()
	fields := errorFields(t, b.do("GET", "", request{Time: signed}).Want(t, 403))
	wantEqual(t, "RequestTime", fields["RequestTime"], signed.Format("20060102T150405Z"))
	wantEqual(t, "MaxAllowedSkewMilliseconds", fields["MaxAllowedSkewMilliseconds"], "900000")
	if told, err := time.Parse(time.RFC3339, fields["ServerTime"]); err != nil || told.Before(before) || told.After(time.Now()) {
		t.Errorf("ServerTime is %q at %v", fields["ServerTime"], before)
	}
}

func TestAWrongSignatureIsShownWhatWasSigned(t *testing.T) {
	b := sharedBucket(t)
	b.SecretKey = "wrong"
	fields := errorFields(t, b.do("GET", "a b", request{}).Want(t, 403))
	canonical := fields["CanonicalRequest"]
	if !strings.HasPrefix(canonical, "GET\n/"+b.name+"/a%20b\n") || !strings.HasSuffix(fields["StringToSign"], "\n"+wire.SHA256([]byte(canonical))) {
		t.Errorf("got %q", fields)
	}
	response := b.do("GET", "k", request{Header: header{"x-proxy-token": "secret"}}).Want(t, 403)
	if strings.Contains(string(response.Body), "x-proxy-token") {
		t.Errorf("a header that a proxy may have added is shown: %s", response.Body)
	}
}
