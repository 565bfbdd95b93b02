package test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"maps"
	"mime/multipart"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

type formFields = map[string]string

const formBoundary = "----boundary"

// formBody is what a browser sends: the fields, the files, and a submit button.
func formBody(fields formFields, files ...[]byte) []byte {
	var body bytes.Buffer
	w := multipart.NewWriter(&body)
	_ = w.SetBoundary(formBoundary)
	for name, value := range fields {
		_ = w.WriteField(name, value)
	}
	for _, data := range files {
		file, _ := w.CreateFormFile("file", `C:\pictures\a b.png`)
		_, _ = file.Write(data)
	}
	_ = w.WriteField("submit", "Upload")
	_ = w.Close()
	return body.Bytes()
}

func (b bucket) postBody(body []byte) wire.Response {
	b.t.Helper()
	return b.Exchange(b.t, "POST", fmt.Appendf(nil,
		"POST /%s HTTP/1.1\r\nHost: %s\r\nContent-Type: multipart/form-data; boundary=%s\r\nContent-Length: %d\r\n\r\n%s",
		b.name, b.Address, formBoundary, len(body), body))
}

func (b bucket) postForm(fields formFields, files ...[]byte) wire.Response {
	b.t.Helper()
	return b.postBody(formBody(fields, files...))
}

// signForm adds a V2 policy that allows any value in each of the fields, within the conditions.
func (b bucket) signForm(lifetime time.Duration, fields formFields, conditions ...string) formFields {
	conditions = append(conditions, fmt.Sprintf(`{"bucket": %q}`, b.name))
	for name := range fields {
		conditions = append(conditions, fmt.Sprintf(`["starts-with", "$%s", ""]`, name))
	}
	policy := base64.StdEncoding.EncodeToString(fmt.Appendf(nil, `{"expiration": %q, "conditions": [%s]}`,
		time.Now().Add(lifetime).UTC().Format(time.RFC3339), strings.Join(conditions, ",")))
	mac := hmac.New(sha1.New, []byte(b.SecretKey))
	mac.Write([]byte(policy))
	return withFields(fields, formFields{"AWSAccessKeyId": b.AccessKey, "policy": policy, "signature": base64.StdEncoding.EncodeToString(mac.Sum(nil))})
}

func withFields(fields, more formFields) formFields {
	fields = maps.Clone(fields)
	maps.Copy(fields, more)
	return fields
}

func TestFormsSignedByTheSDKsUpload(t *testing.T) {
	b, data := sharedBucket(t), bytes.Repeat([]byte("\r\n--"+formBoundary[:9]), 200_000)
	signed, err := s3.NewPresignClient(b.server.AWS()).PresignPostObject(t.Context(), &s3.PutObjectInput{Bucket: &b.name, Key: aws.String("aws")})
	harness.Check(t, err)
	b.postForm(withFields(signed.Values, formFields{"X-Amz-Signature": strings.Repeat("0", 64)}), data).WantError(t, 403, "SignatureDoesNotMatch")
	b.postForm(signed.Values, data).Want(t, 204).WantHeader(t, header{"etag": etagOf(data)})
	b.wantObject("aws", data)

	policy := minio.NewPostPolicy()
	for _, err := range []error{
		policy.SetBucket(b.name), policy.SetKey("minio"), policy.SetExpires(time.Now().Add(time.Hour)),
		policy.SetContentLengthRange(1, 10), policy.SetChecksum(minio.ChecksumCRC32C.ChecksumBytes([]byte("small"))),
	} {
		harness.Check(t, err)
	}
	_, fields, err := b.server.Minio(t).PresignedPostPolicy(t.Context(), policy)
	harness.Check(t, err)
	b.postForm(fields, []byte("other")).WantError(t, 400, "BadDigest")
	b.postForm(fields, []byte("small")).Want(t, 204)
	b.wantObject("minio", []byte("small"))
}

func TestFormFieldsDescribeTheObject(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	b.postForm(b.signForm(time.Hour, formFields{
		"key": "up/${filename}", "acl": "private", "Content-Type": "image/png", "Cache-Control": "no-store", "X-Amz-Meta-Name": "${filename}",
		"x-amz-server-side-encryption": "AES256", "tagging": "<Tagging><TagSet><Tag><Key>a&amp;b</Key><Value>c</Value></Tag></TagSet></Tagging>",
	}), data).Want(t, 204)
	b.wantObject("up/a b.png", data).WantHeader(t, header{
		"content-type": "image/png", "cache-control": "no-store", "x-amz-meta-name": "a b.png",
		"x-amz-server-side-encryption": "AES256", "x-amz-tagging-count": "1",
	})
	b.postForm(b.signForm(time.Hour, formFields{"key": "empty"}), nil).Want(t, 204)
	b.wantObject("empty", nil).WantHeader(t, header{"content-type": "binary/octet-stream"})
}

func TestFormChoosesItsAnswer(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	post := func(name, value string) wire.Response {
		return b.postForm(b.signForm(time.Hour, formFields{"key": "a&b", name: value}), data)
	}
	post("success_action_status", "200").Want(t, 200)
	post("success_action_status", "404").Want(t, 204)
	var got struct{ Location, Bucket, Key, ETag string }
	post("success_action_status", "201").Want(t, 201).Decode(t, &got)
	wantList(t, "answer", []string{got.Location, got.Bucket, got.Key, got.ETag}, b.server.Endpoint+"/"+b.name+"/a%26b", b.name, "a&b", etagOf(data))
	post("success_action_redirect", "https://example.com/done?x=1").Want(t, 303).WantHeader(t, header{
		"location": "https://example.com/done?x=1&bucket=" + b.name + "&key=a%26b&etag=" + url.QueryEscape(etagOf(data)),
	})
	post("success_action_redirect", "javascript:void(0)").Want(t, 204)
}

func TestRefusedFormLeavesTheObjectAlone(t *testing.T) {
	b, old, data := sharedBucket(t), []byte("old"), []byte("12345")
	b.put("k", old)
	key := formFields{"key": "k"}
	good := b.signForm(time.Hour, key)
	signed := func(name, value string) formFields { return b.signForm(time.Hour, formFields{"key": "k", name: value}) }
	elsewhere := newBucket(t, b.server)
	for name, c := range map[string]struct {
		fields formFields
		status int
		code   string
	}{
		"anonymous":      {key, 403, "AccessDenied"},
		"expired":        {b.signForm(-time.Minute, key), 403, "AccessDenied"},
		"other bucket":   {elsewhere.signForm(time.Hour, formFields{"key": "k", "bucket": elsewhere.name}), 403, "AccessDenied"},
		"other key":      {b.signForm(time.Hour, key, `["starts-with", "$key", "up/"]`), 403, "AccessDenied"},
		"extra field":    {withFields(good, formFields{"x-amz-meta-a": "b"}), 403, "AccessDenied"},
		"unknown signer": {withFields(good, formFields{"AWSAccessKeyId": "nobody"}), 403, "InvalidAccessKeyId"},
		"bad signature":  {withFields(good, formFields{"signature": "AAAA"}), 403, "SignatureDoesNotMatch"},
		"no signature":   {withFields(good, formFields{"signature": ""}), 400, "InvalidArgument"},
		"no key":         {b.signForm(time.Hour, formFields{}), 400, "InvalidArgument"},
		"two keys":       {withFields(good, formFields{"KEY": "k"}), 400, "InvalidArgument"},
		"bad policy":     {b.signForm(time.Hour, key, `{}`), 400, "InvalidPolicyDocument"},
		"too large":      {b.signForm(time.Hour, key, `["content-length-range", 0, 4]`), 400, "EntityTooLarge"},
		"too small":      {b.signForm(time.Hour, key, `["content-length-range", 6, 9]`), 400, "EntityTooSmall"},
		"long fields":    {signed("x-ignore-a", strings.Repeat("a", 65*kib)), 400, "MaxPostPreDataLengthExceededError"},
		"line break":     {signed("x-amz-meta-a", "b\r\nc: d"), 400, "InvalidArgument"},
		"bad tags":       {signed("tagging", "a=b"), 400, "MalformedXML"},
		"grant":          {signed("acl", "public-read"), 501, "NotImplemented"},
		"website":        {signed("x-amz-website-redirect-location", "/a"), 501, "XNotImplemented"},
	} {
		t.Run(name, func(t *testing.T) { b.in(t).postForm(c.fields, data).WantError(t, c.status, c.code) })
	}
	b.postForm(good).WantError(t, 400, "IncorrectNumberOfFilesInPostRequest")
	b.postForm(good, data, data).WantError(t, 400, "IncorrectNumberOfFilesInPostRequest")
	b.postForm(b.signForm(time.Hour, key, `["content-length-range", 0, 1500000]`), make([]byte, 1500001)).WantError(t, 400, "EntityTooLarge")
	whole := formBody(good, data)
	b.postBody(whole[:bytes.LastIndex(whole, data)+3]).WantError(t, 400, "MalformedPOSTRequest")
	b.do("POST", "", request{Body: data}).WantError(t, 412, "PreconditionFailed")
	b.wantObject("k", old)
	b.postForm(b.signForm(time.Hour, key, `["content-length-range", 5, 5]`), data).Want(t, 204)
	b.wantObject("k", data)
}
