package console

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/penstock/penstock/dataplane/internal/accounts"
)

func (c *Console) connectS3() {
	// The source is fixed, because checkSource relies on it.
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: c.cfg.S3.Addr().AsSlice()}}
	c.transport = &http.Transport{
		DialContext: dialer.DialContext, TLSClientConfig: ownPortTLS(), DisableCompression: true,
		IdleConnTimeout: 30 * time.Second, ExpectContinueTimeout: 5 * time.Second, WriteBufferSize: 64 << 10,
	}
	c.s3 = s3.New(s3.Options{
		BaseEndpoint: new(c.url(c.cfg.S3.String())), UsePathStyle: true, Region: accounts.DefaultRegion,
		Retryer: aws.NopRetryer{}, DisableS3ExpressSessionAuth: new(true),
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenRequired,
		HTTPClient: &http.Client{
			Transport: c.transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	})
}

// asCaller signs a request with the session's key.
func (c *call) asCaller(o *s3.Options) {
	o.Credentials = credentials.NewStaticCredentialsProvider(c.session.accessKey, c.caller.Secret, "")
}

// overS3 adapts a handler that calls the S3 port.
func overS3(handle func(*call) (any, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		if err := c.checkBucketName(); err != nil {
			return nil, err
		}
		if err := c.checkSource(); err != nil {
			return nil, err
		}
		answer, err := handle(c)
		return answer, explain(err)
	}
}

// keyed adapts a handler that addresses an object.
func keyed(handle func(*call) (any, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		if c.bucket == "" || c.key == "" {
			return nil, refuse(http.StatusBadRequest, "Name a bucket and a key.")
		}
		return handle(c)
	}
}

// checkBucketName keeps out what the SDK would take for a path or an ARN.
func (c *call) checkBucketName() error {
	if strings.Trim(c.bucket, "abcdefghijklmnopqrstuvwxyz0123456789.-") != "" {
		return refuse(http.StatusBadRequest, "A bucket's name has lower-case letters, digits, dots and hyphens only.")
	}
	return nil
}

// checkSource refuses a call on which aws:SourceIp could bear, unless the browser
// has the very address that the S3 port will see. Otherwise the console would
// lend the node's address to anyone who can reach it.
func (c *call) checkSource() error {
	if c.client() == c.cfg.S3.Addr() {
		return nil
	}
	policies, err := c.policies()
	if err != nil {
		return err
	}
	if slices.ContainsFunc(policies, namesSourceIP) {
		return refuse(http.StatusForbidden,
			"A policy here depends on your IP address (aws:SourceIp), which the console cannot pass on. Use an S3 client.")
	}
	return nil
}

// policies returns those of the caller's groups and of the bucket. Some may be nil.
func (c *call) policies() (policies [][]byte, err error) {
	if len(c.caller.Groups) > 0 {
		members, err := c.cfg.Accounts.Members(c.caller.Tenant)
		if err != nil {
			return nil, err
		}
		for _, group := range members.Groups {
			if slices.Contains(c.caller.Groups, group.Name) {
				policies = append(policies, group.Policy)
			}
		}
	}
	if c.bucket == "" {
		return policies, nil
	}
	policy, err := c.cfg.BucketPolicy(c.bucket)
	return append(policies, policy), err
}

// namesSourceIP finds the key as a condition or a variable, in any case and with
// any escapes. It errs towards yes.
func namesSourceIP(policy []byte) bool {
	if len(policy) == 0 {
		return false
	}
	var decoded any
	if json.Unmarshal(policy, &decoded) != nil {
		return true
	}
	folded := strings.ToLower(strings.ToUpper(fmt.Sprint(decoded, string(policy))))
	return strings.Contains(folded, "aws:sourceip") || strings.Contains(folded, "sgws:sourceip")
}

// explain turns the S3 port's answer into a refusal.
func explain(err error) error {
	if _, invalid := errors.AsType[smithy.InvalidParamsError](err); invalid {
		return refuse(http.StatusBadRequest, "Name a bucket.")
	}
	response, answered := errors.AsType[*smithyhttp.ResponseError](err)
	cause, named := errors.AsType[smithy.APIError](err)
	if !answered || !named {
		return err
	}
	status := response.HTTPStatusCode()
	switch code := cause.ErrorCode(); code {
	case "AccessDenied", "Forbidden":
		return refuse(status, "Access denied: your permissions do not allow this.")
	case "NotFound", "NoSuchKey":
		return refuse(status, "There is no such object.")
	case "NoSuchBucket":
		return refuse(status, "There is no such bucket.")
	default:
		return refuse(status, "%s (%s)", cause.ErrorMessage(), code)
	}
}

// optional leaves an empty parameter out of a request.
func optional(value string) *string {
	if value == "" {
		return nil
	}
	return &value
}
