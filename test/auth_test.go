package test

import (
	"bytes"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// fetch sends a request that carries no signature but what its URL or sign gives it.
func (b bucket) fetch(method, address string, body []byte, sign func(http.Request) *http.Request) wire.Response {
	b.t.Helper()
	r, err := http.NewRequestWithContext(b.t.Context(), method, address, bytes.NewReader(body))
	harness.Check(b.t, err)
	if sign != nil {
		r = sign(*r)
	}
	response, err := b.server.HTTP().Do(r)
	harness.Check(b.t, err)
	return wire.Response{Status: response.StatusCode, Header: response.Header, Body: readAll(b.t, response.Body)}
}

func (b bucket) url(key string) string { return b.server.Endpoint + "/" + b.name + "/" + key }

func TestBadCredentialsAreRefused(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", []byte("private"))
	stranger, guesser := b, b
	stranger.AccessKey, guesser.SecretKey = "UNKNOWNACCESSKEY0000", "wrong"
	for _, method := range []string{"GET", "PUT", "DELETE"} {
		stranger.do(method, "k", request{}).WantError(t, 403, "InvalidAccessKeyId")
		guesser.do(method, "k", request{}).WantError(t, 403, "SignatureDoesNotMatch")
		b.fetch(method, b.url("k"), nil, nil).WantError(t, 403, "AccessDenied")
		b.do(method, "k", request{Extra: []string{"x-amz-meta-unsigned: 1"}}).WantError(t, 403, "AccessDenied")
		for _, skew := range []time.Duration{-time.Hour, time.Hour} {
			b.do(method, "k", request{Time: time.Now().Add(skew)}).WantError(t, 403, "RequestTimeTooSkewed")
		}
	}
	b.wantObject("k", []byte("private"))
}

func (b bucket) minioV2() *minio.Client {
	return b.server.Minio(b.t, func(o *minio.Options) { o.Creds = credentials.NewStaticV2(b.AccessKey, b.SecretKey, "") })
}

func TestSignatureV2InTheHeader(t *testing.T) {
	b, data := sharedBucket(t), []byte("version two")
	options := minio.PutObjectOptions{ContentType: "a/b", UserMetadata: map[string]string{"m": "v"}, SendContentMd5: true}
	_, err := b.minioV2().PutObject(t.Context(), b.name, "a b+c", bytes.NewReader(data), int64(len(data)), options)
	harness.Check(t, err)
	b.wantObject("a b+c", data)

	with := func(secret string, hosted bool) func(http.Request) *http.Request {
		return func(r http.Request) *http.Request { return signer.SignV2(r, b.AccessKey, secret, hosted) }
	}
	b.put("k", data)
	hosted := strings.Replace(b.server.DomainEndpoint(), "://", "://"+b.name+".", 1) + "/k"
	harness.SameBytes(t, "hosted", b.fetch("GET", hosted, nil, with(b.SecretKey, true)).Want(t, 200).Body, data)
	b.fetch("POST", b.url("k?uploads"), nil, with(b.SecretKey, false)).Want(t, 200)
	b.fetch("GET", b.url("k"), nil, with("wrong", false)).WantError(t, 403, "SignatureDoesNotMatch")
}

func TestPresignedURLsGrantOneRequest(t *testing.T) {
	b := sharedBucket(t)
	for version, client := range map[string]*minio.Client{"v2": b.minioV2(), "v4": b.server.Minio(t)} {
		t.Run(version, func(t *testing.T) {
			b, key, data := b.in(t), version+" key", []byte(version)
			put, err := client.PresignedPutObject(t.Context(), b.name, key, time.Hour)
			harness.Check(t, err)
			b.fetch("PUT", put.String(), data, nil).Want(t, 200)
			get, err := client.PresignedGetObject(t.Context(), b.name, key, time.Hour, nil)
			harness.Check(t, err)
			b.fetch("DELETE", get.String(), nil, nil).WantError(t, 403, "SignatureDoesNotMatch")
			harness.SameBytes(t, key, b.fetch("GET", get.String(), nil, nil).Want(t, 200).Body, data)
			get.Path, get.RawPath = get.Path+"2", ""
			b.fetch("GET", get.String(), nil, nil).WantError(t, 403, "SignatureDoesNotMatch")
		})
	}
}

func TestExpiredURLsAreRefused(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", nil)
	b.fetch("GET", b.url("k"), nil, func(r http.Request) *http.Request {
		return signer.PreSignV2(r, b.AccessKey, b.SecretKey, -60, false)
	}).WantError(t, 403, "AccessDenied")

	signedAt := func(at time.Time) string {
		r, err := http.NewRequest("GET", b.url("k?X-Amz-Expires=3600"), nil)
		harness.Check(t, err)
		keys := aws.Credentials{AccessKeyID: b.AccessKey, SecretAccessKey: b.SecretKey}
		address, _, err := v4.NewSigner().PresignHTTP(t.Context(), keys, r, wire.Unsigned, "s3", "us-east-1", at)
		harness.Check(t, err)
		return address
	}
	b.fetch("GET", signedAt(time.Now().Add(-50*time.Minute)), nil, nil).Want(t, 200)
	b.fetch("GET", signedAt(time.Now().Add(-70*time.Minute)), nil, nil).WantError(t, 403, "AccessDenied")
}

func TestPresignedPutIgnoresTheChecksumOfAnEmptyBody(t *testing.T) {
	b, data := sharedBucket(t), []byte("a real body")
	address := b.url("k?x-amz-sdk-checksum-algorithm=CRC32&x-amz-checksum-crc32=" + wire.Escape(checksumOf("crc32")))
	b.fetch("PUT", address, data, func(r http.Request) *http.Request {
		return signer.PreSignV4(r, b.AccessKey, b.SecretKey, "", "us-east-1", 600)
	}).Want(t, 200)
	object, err := b.server.AWS().GetObject(t.Context(), &s3.GetObjectInput{Bucket: &b.name, Key: aws.String("k")})
	harness.Check(t, err)
	harness.SameBytes(t, "k", readAll(t, object.Body), data)
}
