package s3proto

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/minio/minio-go/v7/pkg/s3utils"
	minio "github.com/minio/minio-go/v7/pkg/signer"
)

const (
	accessKey = "AKIDTEST"
	secretKey = "a secret that is longer than one block of SHA-256, so HMAC must hash it first"
)

var (
	awsKeys   = aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}
	awsSigner = v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
)

func newRequest(t testing.TB, url string, body io.Reader) *http.Request {
	t.Helper()
	r, err := http.NewRequestWithContext(context.Background(), http.MethodPut, url, body)
	wantErr(t, err, nil)
	return r
}

func serialize(t testing.TB, r *http.Request) string {
	t.Helper()
	var b strings.Builder
	wantErr(t, r.Write(&b), nil)
	return b.String()
}

func signAWS(t testing.TB, r *http.Request) *http.Request {
	r.Header.Set("X-Amz-Content-Sha256", unsignedPayload)
	wantErr(t, awsSigner.SignHTTP(context.Background(), awsKeys, r, unsignedPayload, "s3", "eu-x-1", time.Now()), nil)
	return r
}

var signers = map[string]func(testing.TB, *http.Request) *http.Request{
	"aws header": signAWS,
	"aws query": func(t testing.TB, r *http.Request) *http.Request {
		r.URL.RawQuery += "&X-Amz-Expires=3600"
		url, header, err := awsSigner.PresignHTTP(context.Background(), awsKeys, r, unsignedPayload, "s3", "eu-x-1", time.Now())
		wantErr(t, err, nil)
		r = newRequest(t, url, nil)
		r.Header = header
		return r
	},
	"minio header": func(_ testing.TB, r *http.Request) *http.Request {
		r.Header.Set("X-Amz-Content-Sha256", unsignedPayload)
		return minio.SignV4(*r, accessKey, secretKey, "token", "eu-x-1")
	},
	"minio query": func(_ testing.TB, r *http.Request) *http.Request {
		return minio.PreSignV4(*r, accessKey, secretKey, "token", "eu-x-1", 3600)
	},
	"v2 header": func(_ testing.TB, r *http.Request) *http.Request {
		return minio.SignV2(*r, accessKey, secretKey, r.URL.Host != "h:9000")
	},
	"v2 query": func(_ testing.TB, r *http.Request) *http.Request {
		return minio.PreSignV2(*r, accessKey, secretKey, 3600, r.URL.Host != "h:9000")
	},
}

func verify(raw string, config *Config) error {
	c := NewConn(&wire{in: []byte(raw)}, config)
	defer c.Release()
	req, _, err := c.Next()
	if err != nil {
		return err
	}
	return req.Verify(secretKey)
}

func TestIndependentSignersVerifyAndTamperingFails(t *testing.T) {
	for name, sign := range signers {
		t.Run(name, func(t *testing.T) {
			for _, base := range []string{"http://h:9000/b/", "http://b.example.test/"} {
				for _, key := range []string{"k", "/a", "a//b/../c/", "a+b 100%", "ä€~*'(=&?"} {
					r := newRequest(t, base+s3utils.EncodePath(key)+"?uploadId=u1&partNumber=2&prefix=a%20b%2F", nil)
					r.Header["X-Amz-Meta-A"] = []string{"one", "two"}
					raw := serialize(t, sign(t, r))
					wantErr(t, verify(raw, testConfig()), nil)
					credential, err := parsed(t, raw).Credential()
					wantErr(t, err, nil)
					want(t, string(credential.AccessKey), accessKey)
					want(t, string(credential.SessionToken) == "token", strings.HasPrefix(name, "minio"))
					want(t, string(credential.Region) == "eu-x-1", credential.Version == SignatureV4)
					for from, to := range map[string]string{"PUT": "GET", "u1": "u2", "two": "too", "?": "x?", " HTTP": "&retention&acl HTTP"} {
						wantErr(t, verify(strings.Replace(raw, from, to, 1), testConfig()), ErrSignatureDoesNotMatch)
					}
				}
			}
		})
	}
}

func TestClockLimitsASignature(t *testing.T) {
	for name, sign := range signers {
		limits := map[time.Duration]error{14 * time.Minute: nil, -14 * time.Minute: nil, 16 * time.Minute: ErrRequestTimeTooSkewed, -16 * time.Minute: ErrRequestTimeTooSkewed}
		if strings.HasSuffix(name, "query") {
			limits = map[time.Duration]error{59 * time.Minute: nil, 61 * time.Minute: ErrAccessDenied}
		}
		if name == "aws query" {
			limits[-16*time.Minute] = ErrAccessDenied
		}
		raw := serialize(t, sign(t, newRequest(t, "http://h:9000/b/k", nil)))
		for offset, expected := range limits {
			wantErr(t, verify(raw, &Config{Now: func() time.Time { return time.Now().Add(offset) }}), expected)
		}
	}
}

func TestMalformedAuthenticationGetsAmazonsCode(t *testing.T) {
	header := serialize(t, signAWS(t, newRequest(t, "http://h/b/k", nil)))
	query := serialize(t, signers["aws query"](t, newRequest(t, "http://h/b/k", nil)))
	v2Query := serialize(t, signers["v2 query"](t, newRequest(t, "http://h:9000/b/k", nil)))
	for _, c := range []struct {
		raw, from, to string
		expected      error
	}{
		{header, "/s3/", "/sts/", ErrAuthorizationHeaderMalformed},
		{header, "AKIDTEST/2", "AKIDTEST/1", ErrAuthorizationHeaderMalformed},
		{header, "=host;", "=host;host;", ErrAuthorizationHeaderMalformed},
		{header, "=host;", "=", ErrAccessDenied},
		{header, "X-Amz-Date", "Other", ErrAccessDenied},
		{header, "X-Amz-Content-Sha256", "Other", ErrInvalidRequest},
		{header, "Authorization", "Other", ErrAccessDenied},
		{header, algorithmV4, "Bearer", ErrInvalidArgument},
		{header, "/b/k", "/b/k?Signature=x", ErrInvalidArgument},
		{query, "Expires=3600", "Expires=-1", ErrAccessDenied},
		{query, "Expires=3600", "Expires=604801", ErrAuthorizationQueryParameters},
		{query, "X-Amz-Date", "Other", ErrAuthorizationQueryParameters},
		{v2Query, "?", "?legal-hold&", ErrSignatureDoesNotMatch},
		{v2Query, "?", "?x-amz-acl=private&", ErrSignatureDoesNotMatch},
	} {
		wantErr(t, verify(strings.Replace(c.raw, c.from, c.to, 1), testConfig()), c.expected)
	}
}

func TestUnsignedAmzHeaderPassesOnlyWhenLenient(t *testing.T) {
	r := signAWS(t, newRequest(t, "http://h/b/k", nil))
	r.Header.Set("X-Amz-Copy-Source", "other/secret")
	wantErr(t, verify(serialize(t, r), &Config{}), ErrAccessDenied)
	wantErr(t, verify(serialize(t, r), &Config{Lenient: true}), nil)
}

func TestPathMayBeSignedCanonicallyOrAsSent(t *testing.T) {
	wantErr(t, verify(serialize(t, signAWS(t, newRequest(t, "http://h/b/a=b%7e", nil))), testConfig()), nil)
	raw := serialize(t, signAWS(t, newRequest(t, "http://h/b/a%3Db", nil)))
	wantErr(t, verify(strings.Replace(raw, "%3D", "=", 1), testConfig()), nil)
}

func TestCachedKeyDoesNotOutliveItsSecret(t *testing.T) {
	c, _ := dial(strings.Repeat(serialize(t, signAWS(t, newRequest(t, "http://h/b/k", nil))), 2))
	req, _ := next(t, c)
	wantErr(t, req.Verify(secretKey), nil)
	c.Finish()
	req, _ = next(t, c)
	wantErr(t, req.Verify("rotated"), ErrSignatureDoesNotMatch)
}

func TestSTSSignatureCoversTheBody(t *testing.T) {
	r := newRequest(t, "http://h/", nil)
	wantErr(t, awsSigner.SignHTTP(context.Background(), awsKeys, r, emptySHA256, "sts", "eu-x-1", time.Now()), nil)
	req := parsed(t, serialize(t, r))
	wantErr(t, req.VerifySTS(secretKey, []byte("x")), ErrSignatureDoesNotMatch)
	wantErr(t, req.VerifySTS(secretKey, nil), nil)
}

func FuzzWhatTheSDKSignsVerifies(f *testing.F) {
	f.Add("a b/+", "p=&ü", "two  spaces")
	f.Fuzz(func(t *testing.T, key, prefix, meta string) {
		if !utf8.ValidString(key+" "+prefix) || strings.ContainsFunc(meta, func(r rune) bool { return r < ' ' || r > '~' }) || len(key+prefix+meta) > 4096 {
			t.Skip()
		}
		r := newRequest(t, fmt.Sprintf("http://h/b/%s?prefix=%s", appendEscaped(nil, key, pathBytes), appendEscaped(nil, prefix, pathBytes)), nil)
		r.Header.Set("X-Amz-Meta-A", meta)
		req := parsed(t, serialize(t, signAWS(t, r)))
		wantErr(t, req.Verify(secretKey), nil)
		want(t, string(req.Key)+"|"+string(req.Query(ParamPrefix)), key+"|"+prefix)
	})
}

func FuzzNothingVerifiesUnderAnotherSecret(f *testing.F) {
	for _, sign := range signers {
		f.Add(serialize(f, sign(f, newRequest(f, "http://h:9000/b/k?acl", nil))))
	}
	f.Fuzz(func(t *testing.T, raw string) {
		c, _ := dial(raw)
		defer c.Release()
		if req, _, err := c.Next(); err == nil && req.Verify("another secret") == nil {
			t.Fatal("verified")
		}
	})
}
