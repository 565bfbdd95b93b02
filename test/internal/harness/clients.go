package harness

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
	miniocredentials "github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/penstock/penstock/test/internal/wire"
)

// Address returns the host and port of the S3 endpoint.
func (s *Server) Address() string {
	_, address, _ := strings.Cut(s.Endpoint, "://")
	return address
}

// DomainEndpoint returns the endpoint with Domain in place of the IP address.
func (s *Server) DomainEndpoint() string {
	return strings.Replace(s.Endpoint, "127.0.0.1", Domain, 1)
}

func (s *Server) newTransport() *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", s.nextAddress())
		},
		TLSClientConfig:       &tls.Config{RootCAs: s.roots},
		DisableCompression:    true,
		MaxIdleConnsPerHost:   64,
		ExpectContinueTimeout: patience,
		ResponseHeaderTimeout: 2 * patience,
	}
}

// HTTP returns a client that reaches the S3 port whatever host a URL names.
func (s *Server) HTTP() *http.Client {
	return &http.Client{Transport: s.transport}
}

// AWS returns an aws-sdk-go-v2 client with the SDK's default settings, except
// that it never retries: a retry would hide a fault.
func (s *Server) AWS(options ...func(*s3.Options)) *s3.Client {
	return s3.NewFromConfig(aws.Config{
		Region:       "us-east-1",
		BaseEndpoint: aws.String(s.Endpoint),
		Credentials:  credentials.NewStaticCredentialsProvider(s.AccessKey, s.SecretKey, ""),
		HTTPClient:   plainBodies{s.HTTP()},
		Retryer:      func() aws.Retryer { return aws.NopRetryer{} },
		// What config.LoadDefaultConfig sets, without its search for credentials.
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	}, options...)
}

// plainBodies hides a request body's WriteTo. The SDK's fails once an answer has
// begun, and if net/http checks for the body's end only then, it cuts that answer.
type plainBodies struct{ client *http.Client }

func (p plainBodies) Do(r *http.Request) (*http.Response, error) {
	if r.Body != nil && r.Body != http.NoBody {
		r.Body = struct{ io.ReadCloser }{r.Body}
	}
	return p.client.Do(r)
}

// Minio returns a minio-go client with default settings and no retries.
func (s *Server) Minio(t testing.TB, options ...func(*minio.Options)) *minio.Client {
	t.Helper()
	settings := &minio.Options{
		Creds:      miniocredentials.NewStaticV4(s.AccessKey, s.SecretKey, ""),
		Secure:     s.config.TLS,
		Transport:  s.transport,
		MaxRetries: 1,
	}
	for _, option := range options {
		option(settings)
	}
	client, err := minio.New(s.Address(), settings)
	Check(t, err)
	return client
}

// Wire returns a client that writes signed requests straight to a socket.
func (s *Server) Wire() wire.Client {
	client := wire.Client{Address: s.Address(), AccessKey: s.AccessKey, SecretKey: s.SecretKey}
	if s.peers != nil {
		client.Route = s.nextAddress
	}
	if s.config.TLS {
		client.TLS = &tls.Config{RootCAs: s.roots, ServerName: "127.0.0.1"}
	}
	return client
}

// BucketName returns a name that no other test uses.
func BucketName() string {
	return "b-" + strings.ToLower(rand.Text())
}

// NewBucket creates an empty bucket and returns its name.
func (s *Server) NewBucket(t testing.TB) string {
	t.Helper()
	name := BucketName()
	s.Wire().Do(t, wire.Request{Method: "PUT", Path: "/" + name}).Want(t, 200)
	return name
}
