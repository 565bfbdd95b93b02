package bench

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/penstock/penstock/dataplane"
)

// startNode returns a Config for a new node, and an independent client.
func startNode(t *testing.T) (Config, *minio.Client) {
	t.Helper()
	node, err := dataplane.Open(dataplane.Config{
		Drives: []string{t.TempDir()}, Listen: "127.0.0.1:0", AdminListen: "127.0.0.1:0", Logger: slog.New(slog.DiscardHandler),
	})
	check(t, err)
	served := make(chan error)
	go func() { served <- node.Serve() }()
	t.Cleanup(func() { check(t, errors.Join(node.Close(), <-served)) })
	info := node.Info()
	client, err := minio.New(strings.TrimPrefix(info.Endpoint, "http://"), &minio.Options{Creds: credentials.NewStaticV4(info.AccessKey, info.SecretKey, "")})
	check(t, err)
	return Config{
		Endpoint: info.Endpoint, AccessKey: info.AccessKey, SecretKey: info.SecretKey,
		Sizes: sizesOf(t, "1KiB"), Concurrency: 4, Count: 20, Objects: 20, Verify: true,
	}, client
}

// proxyTo passes requests on unchanged, and answers through alter.
func proxyTo(t *testing.T, endpoint string, alter func(*http.Response) error) *httptest.Server {
	target, err := url.Parse(endpoint)
	check(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse, proxy.Transport = alter, &http.Transport{DisableKeepAlives: true}
	server := httptest.NewUnstartedServer(proxy)
	t.Cleanup(server.Close)
	return server
}

func mustRun(t *testing.T, cfg Config) Result {
	t.Helper()
	result, err := Run(t.Context(), cfg)
	check(t, errors.Join(err, result.Err()))
	return result
}

func keysIn(t *testing.T, client *minio.Client) (keys []string) {
	t.Helper()
	for o := range client.ListObjects(t.Context(), DefaultBucket, minio.ListObjectsOptions{Recursive: true}) {
		check(t, o.Err)
		keys = append(keys, o.Key)
	}
	return keys
}

func wantNoBucket(t *testing.T, client *minio.Client) {
	t.Helper()
	if buckets, err := client.ListBuckets(t.Context()); err != nil || len(buckets) > 0 {
		t.Errorf("left the buckets %v (%v)", buckets, err)
	}
}

func TestEveryWorkloadCountsItsWorkAndLeavesNothing(t *testing.T) {
	cfg, client := startNode(t)
	cfg.Sizes, cfg.RangeBytes, cfg.PageKeys = sizesOf(t, "100000"), 70_000, 1
	for workload, wantBytes := range map[string]int64{"put": 2e6, "get": 2e6, "range": 14e5, "stat": 0, "list": 0, "delete": 0} {
		var calls string
		cfg.Workload, cfg.OnStart, cfg.OnEnd = workload, func() { calls += "start " }, func() { calls += "end" }
		r := mustRun(t, cfg)
		if s := r.Total; s.Requests != 20 || s.Objects != 20 || s.Bytes != wantBytes || s.P50 <= 0 || s != r.Operations[workload] || calls != "start end" {
			t.Errorf("%s: got %+v and the calls %q", workload, r, calls)
		}
		wantNoBucket(t, client)
	}
	cfg.Workload, cfg.Count, cfg.Sizes = "mixed", 400, sizesOf(t, "0-100KiB")
	if r := mustRun(t, cfg); r.Total.Requests != 400 || len(r.Operations) != 4 {
		t.Errorf("mixed: got %+v", r)
	}
	wantNoBucket(t, client)
}

func TestEveryPayloadModeStoresWhatALaterRunVerifies(t *testing.T) {
	cfg, _ := startNode(t)
	cfg.Objects = 0
	for _, payload := range []string{"signed", "unsigned", "trailer", "streaming"} {
		for _, c := range []struct {
			workload, sizes string
			count, requests int64
		}{{"put", "0,15,16,64KiB,1-2MiB", 20, 20}, {"multipart", "5.1MiB", 1, 4}} {
			write := cfg
			write.Workload, write.Payload, write.Sizes, write.Count = c.workload, payload, sizesOf(t, c.sizes), c.count
			write.Prefix, write.Keep, write.Verify = payload+"/"+c.workload, true, false
			if r := mustRun(t, write); r.Total.Requests != c.requests || r.Total.Objects != c.count {
				t.Errorf("%s: got %+v", write.Prefix, r)
			}
			read := write
			read.Workload, read.Verify, read.Count = "get", true, 3*c.count
			if r := mustRun(t, read); r.Kept != c.count {
				t.Errorf("%s: read from %d objects", write.Prefix, r.Kept)
			}
		}
		repeated := cfg
		repeated.Workload, repeated.Payload, repeated.Verify, repeated.Sizes = "put", payload, false, sizesOf(t, "1,100KiB")
		mustRun(t, repeated)
	}
}

func TestAPrefixGrowsAcrossRunsAndOnlyOwnObjectsAreDeleted(t *testing.T) {
	cfg, client := startNode(t)
	check(t, client.MakeBucket(t.Context(), DefaultBucket, minio.MakeBucketOptions{}))
	_, err := client.PutObject(t.Context(), DefaultBucket, "fill/foreign", strings.NewReader("x"), 1, minio.PutObjectOptions{})
	check(t, err)
	cfg.Prefix, cfg.Verify = "fill", false
	for _, c := range []struct {
		workload string
		keep     bool
		objects  int
		want     int
	}{
		{"put", false, 0, 0}, {"put", true, 0, 20}, {"put", true, 0, 40}, {"put", false, 0, 40}, {"get", true, 45, 45},
		{"get", false, 50, 45}, {"delete", true, 30, 45}, {"mixed", true, 0, 45}, {"list", false, 0, 45},
	} {
		cfg.Workload, cfg.Keep, cfg.Objects = c.workload, c.keep, c.objects
		if r, keys := mustRun(t, cfg), keysIn(t, client); r.Kept != int64(c.want) || len(keys) != c.want+1 {
			t.Fatalf("%+v: reports %d objects and leaves %d keys", c, r.Kept, len(keys))
		}
	}
	cfg.Sizes = sizesOf(t, "2KiB")
	if _, err := Run(t.Context(), cfg); !errors.Is(err, errWrongSize) {
		t.Errorf("with other sizes, got %v", err)
	}
}

func TestACancelledRunCleansUp(t *testing.T) {
	cfg, client := startNode(t)
	endpoint := cfg.Endpoint
	for _, workload := range []string{"put", "multipart", "mixed"} {
		ctx, cancel := context.WithCancel(t.Context())
		var answers atomic.Int64
		proxy := proxyTo(t, endpoint, func(*http.Response) error {
			if answers.Add(1) == 50 {
				cancel()
			}
			return nil
		})
		proxy.Start()
		cfg.Endpoint, cfg.Workload, cfg.Count = proxy.URL, workload, 1e9
		if r, err := Run(ctx, cfg); err == nil || err.Error() != context.Canceled.Error() || r.Total.Requests == 0 || r.Err() != nil {
			t.Errorf("%s: got %+v, %v", workload, r, err)
		}
		wantNoBucket(t, client)
	}
}

func TestHeadersAreSignedAndStoredOverTLS(t *testing.T) {
	cfg, client := startNode(t)
	proxy := proxyTo(t, cfg.Endpoint, nil)
	proxy.StartTLS()
	cfg.Endpoint, cfg.TLS = proxy.URL, &tls.Config{RootCAs: x509.NewCertPool()}
	cfg.TLS.RootCAs.AddCert(proxy.Certificate())
	cfg.Workload, cfg.Keep, cfg.Sizes, cfg.Header = "get", true, sizesOf(t, "200KiB"), map[string]string{"X-Amz-Meta-Colour": " deep  blue"}
	mustRun(t, cfg)
	info, err := client.StatObject(t.Context(), DefaultBucket, keysIn(t, client)[0], minio.StatObjectOptions{})
	if err != nil || info.UserMetadata["Colour"] != "deep blue" {
		t.Errorf("got %v, %v", info.UserMetadata, err)
	}
}

func TestVerifyCatchesWrongAnswers(t *testing.T) {
	base, _ := startNode(t)
	base.Sizes, base.Concurrency = sizesOf(t, "200KiB"), 1
	var first []byte
	for name, c := range map[string]struct {
		workload string
		spoil    func([]byte) []byte
	}{
		"one bit":      {"get", func(p []byte) []byte { p[len(p)-1] ^= 1; return p }},
		"wrong offset": {"range", func(p []byte) []byte { return append(p[1:], 0) }},
		"moved block":  {"get", func(p []byte) []byte { copy(p, p[blockBytes:2*blockBytes]); return p }},
		"listed size":  {"list", func(p []byte) []byte { return bytes.ReplaceAll(p, []byte(">204800<"), []byte(">204801<")) }},
		"wrong object": {"get", func(p []byte) []byte {
			if first == nil {
				first = p
			}
			return first
		}},
	} {
		proxy := proxyTo(t, base.Endpoint, func(r *http.Response) error {
			body, err := io.ReadAll(r.Body)
			if r.Request.Method == http.MethodGet && r.StatusCode < 300 {
				body = c.spoil(body)
			}
			r.Body = io.NopCloser(bytes.NewReader(body))
			return err
		})
		proxy.Start()
		cfg := base
		cfg.Endpoint, cfg.Workload = proxy.URL, c.workload
		if r, err := Run(t.Context(), cfg); err != nil || r.Total.Errors == 0 || !strings.Contains(r.FirstError, "wrong") {
			t.Errorf("%s: got %+v, %v", name, r, err)
		}
		cfg.Verify = false
		mustRun(t, cfg)
	}
}

func TestAKeptRunRepeatsFailedUploads(t *testing.T) {
	cfg, client := startNode(t)
	var answers atomic.Int64
	proxy := proxyTo(t, cfg.Endpoint, func(r *http.Response) error {
		if answers.Add(1) != 10 {
			return nil
		}
		r.StatusCode = http.StatusServiceUnavailable
		return client.RemoveObject(t.Context(), DefaultBucket, strings.TrimPrefix(r.Request.URL.Path, "/"+DefaultBucket+"/"), minio.RemoveObjectOptions{})
	})
	proxy.Start()
	cfg.Endpoint, cfg.Workload, cfg.Keep = proxy.URL, "put", true
	r, err := Run(t.Context(), cfg)
	if keys := keysIn(t, client); err != nil || r.Total.Errors != 1 || r.Total.Requests != 19 || len(keys) != 20 {
		t.Errorf("got %+v, %v and %d keys", r, err, len(keys))
	}
}

func TestBadConfigsAreRefusedWithTheReason(t *testing.T) {
	base, _ := startNode(t)
	base.Workload = "put"
	for want, spoil := range map[string]func(*Config){
		"unknown workload":      func(c *Config) { c.Workload = "copy" },
		"unknown payload":       func(c *Config) { c.Payload = "sealed" },
		"not of the form":       func(c *Config) { c.Endpoint += "/bucket" },
		"sizes are required":    func(c *Config) { c.Sizes = Sizes{} },
		"only letters":          func(c *Config) { c.Prefix = "a b" },
		"negative":              func(c *Config) { c.Duration = -time.Second },
		"rate must":             func(c *Config) { c.Rate = -1 },
		"does not allow":        func(c *Config) { c.Header = map[string]string{"a": "b\r\nc: d"} },
		"benchmark itself":      func(c *Config) { c.Header = map[string]string{"Host": "b"} },
		"raise the part size":   func(c *Config) { c.Workload, c.Sizes = "multipart", sizesOf(t, "1TiB") },
		"SignatureDoesNotMatch": func(c *Config) { c.SecretKey += "x" },
	} {
		cfg := base
		spoil(&cfg)
		if _, err := Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestConnectionsAreDealtOutAmongEndpoints(t *testing.T) {
	r, err := newRun(Config{
		Endpoint: "http://127.0.0.1:1", OtherEndpoints: []string{"http://127.0.0.1:2"},
		AccessKey: "a", SecretKey: "s", Workload: "put", Sizes: sizesOf(t, "1KiB"), Concurrency: 3,
	})
	check(t, err)
	for i, want := range []string{"127.0.0.1:1", "127.0.0.1:2", "127.0.0.1:1"} {
		if w := r.workers[i]; w.address != want || w.signer.host != want {
			t.Errorf("connection %d goes to %s and signs for %s, want %s", i, w.address, w.signer.host, want)
		}
	}
}
