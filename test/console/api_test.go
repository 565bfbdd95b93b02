//go:build console

package console

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
)

// session calls the console's API without a browser.
type session struct {
	t           *testing.T
	client      *http.Client
	root, token string
}

func signedIn(t *testing.T, server *harness.Server, from, accessKey, secretKey string) *session {
	jar, err := cookiejar.New(nil)
	harness.Check(t, err)
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	transport := &http.Transport{DialContext: dialer.DialContext}
	if server.CAFile != "" {
		authority, err := os.ReadFile(server.CAFile)
		harness.Check(t, err)
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(authority)
	}
	t.Cleanup(transport.CloseIdleConnections)
	s := &session{t: t, client: &http.Client{Jar: jar, Transport: transport}, root: server.Admin + "/console/api/"}
	s.token = s.field("token", "POST", "session", fmt.Sprintf(`{"access_key": %q, "secret_key": %q}`, accessKey, secretKey))
	return s
}

func (s *session) want(status int, method, path, body string) (string, http.Header) {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.root+path, strings.NewReader(body))
	harness.Check(s.t, err)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("X-Console-Token", s.token)
	answer, err := s.client.Do(request)
	harness.Check(s.t, err)
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	harness.Check(s.t, err)
	if answer.StatusCode != status {
		s.t.Fatalf("%s %s: got %d %s, want %d", method, path, answer.StatusCode, text, status)
	}
	return string(text), answer.Header
}

func (s *session) field(name, method, path, body string) string {
	s.t.Helper()
	text, _ := s.want(200, method, path, body)
	var answer map[string]any
	harness.Check(s.t, json.Unmarshal([]byte(text), &answer))
	return fmt.Sprint(answer[name])
}

func denyIf(t *testing.T, server *harness.Server, bucket, condition string) {
	policy := fmt.Sprintf(`{"Statement": [{"Effect": "Deny", "Principal": "*", "Action": "s3:PutObject",
		"Resource": "arn:aws:s3:::%s/*", "Condition": %s}]}`, bucket, condition)
	_, err := server.AWS().PutBucketPolicy(t.Context(), &s3.PutBucketPolicyInput{Bucket: &bucket, Policy: &policy})
	harness.Check(t, err)
}

func TestAUserHasOnlyTheirOwnPermissions(t *testing.T) {
	server := suite.Shared(t, false)
	bucket := server.NewBucket(t)
	put(t, server.AWS(), bucket, "open/image.svg", "image/svg+xml", storedPage)
	put(t, server.AWS(), bucket, "closed", "text/plain", "secret")
	key := newUser(t, server, harness.BucketName(), `{"Effect": "Allow", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::*/open/*"}`)
	s, in := signedIn(t, server, "127.0.0.1", key.AccessKey, key.SecretKey), "?bucket="+bucket
	for _, call := range []string{
		"GET buckets", "PUT bucket?bucket=another", "DELETE bucket" + in, "GET objects" + in, "GET versions" + in, "GET status",
		"GET object" + in + "&key=closed", "POST ticket" + in + "&key=closed", "PUT object" + in + "&key=open/new", "DELETE object" + in + "&key=open/image.svg",
	} {
		method, path, _ := strings.Cut(call, " ")
		s.want(403, method, path, "")
	}
	s.want(403, "PUT", "object"+in+"&key=large", strings.Repeat("x", 100<<10))
	s.want(400, "GET", "objects?bucket="+bucket+"/closed", "")
	s.want(400, "GET", "objects", "")
	s.want(400, "DELETE", "object"+in, "")
	s.want(400, "POST", "link"+in+"&key=closed", fmt.Sprintf(`{"seconds": 604801, "endpoint": %q}`, server.Endpoint))
	s.want(400, "POST", "link"+in+"&key=open/../closed", fmt.Sprintf(`{"seconds": 60, "endpoint": %q}`, server.Endpoint))

	download := s.field("url", "POST", "ticket"+in+"&key=open/image.svg", "")
	body, h := s.want(200, "GET", strings.TrimPrefix(download, "/console/api/"), "")
	if body != storedPage || h.Get("Content-Type") != "application/octet-stream" || h.Get("X-Content-Type-Options") != "nosniff" ||
		!strings.HasPrefix(h.Get("Content-Disposition"), "attachment") || !strings.Contains(h.Get("Content-Security-Policy"), "sandbox") {
		t.Errorf("a stored image comes as %v: %s", h, body)
	}
}

func TestSecureTransportIsTheBrowsers(t *testing.T) {
	for useTLS, status := range map[bool]int{false: 403, true: 200} {
		server := suite.Shared(t, useTLS)
		bucket := server.NewBucket(t)
		denyIf(t, server, bucket, `{"Bool": {"aws:SecureTransport": "false"}}`)
		s := signedIn(t, server, "127.0.0.1", server.AccessKey, server.SecretKey)
		s.want(status, "PUT", "object?key=k&bucket="+bucket, "body")
		s.want(status, "PUT", "object?key=empty&bucket="+bucket, "")
		s.want(200, "GET", "status", "")
	}
}

func TestTheConsoleDoesNotLendItsAddress(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs a second loopback address")
	}
	server := suite.Shared(t, false)
	plain, guarded := server.NewBucket(t), server.NewBucket(t)
	denyIf(t, server, guarded, `{"NotIpAddress": {"aws:SourceIp": "127.0.0.1/32"}}`)
	key := newUser(t, server, harness.BucketName(), `{"Effect": "Allow", "Action": "s3:*", "Resource": "arn:aws:s3:::*",
		"Condition": {"IpAddress": {"aws:SourceIp": "127.0.0.1/32"}}}`)
	for from, status := range map[string]int{"127.0.0.1": 200, "127.0.0.2": 403} {
		root := signedIn(t, server, from, server.AccessKey, server.SecretKey)
		root.want(200, "PUT", "object?key=k&bucket="+plain, "body")
		root.want(status, "PUT", "object?key=k&bucket="+guarded, "body")
		signedIn(t, server, from, key.AccessKey, key.SecretKey).want(status, "GET", "objects?bucket="+plain, "")
	}
}
