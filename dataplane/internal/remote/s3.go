package remote

import (
	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
)

// NewS3 returns a path-style client for an s3 endpoint. It makes no retries.
//
// A body need not be seekable if its ContentLength is given. It is sent unsigned, so
// the caller gives ContentMD5 or a checksum to have it checked.
func NewS3(e Endpoint) (*s3.Client, error) {
	t, err := e.resolveAs(KindS3)
	if err != nil {
		return nil, err
	}
	return newS3Client(t.route, t.region, e.AccessKey, e.SecretKey), nil
}

func newS3Client(r route, region, accessKey, secretKey string) *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint:                aws.String(r.base()),
		UsePathStyle:                true,
		Region:                      region,
		Credentials:                 staticCredentials(accessKey, secretKey),
		HTTPClient:                  newTransport(r),
		Retryer:                     aws.NopRetryer{},
		DisableS3ExpressSessionAuth: aws.Bool(true),
		RequestChecksumCalculation:  aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation:  aws.ResponseChecksumValidationWhenRequired,
		APIOptions:                  []func(*middleware.Stack) error{v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware},
	})
}

// staticCredentials is nil, which the SDK takes for anonymous, if there is no key.
func staticCredentials(accessKey, secretKey string) aws.CredentialsProvider {
	if accessKey == "" {
		return nil
	}
	return credentials.NewStaticCredentialsProvider(accessKey, secretKey, "")
}
