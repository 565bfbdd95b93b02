//go:build clients

package clients

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

func TestDockerRegistryServesAPushedImage(t *testing.T) {
	t.Parallel()
	r := newSession(t, suite.Shared(t, false)).registry()
	// The layer is resumed between chunks, and is large enough to be moved by a multipart copy.
	config, layer := []byte("{}"), harness.Bytes("layer", 17<<20)
	r.push(config)
	r.push(layer)
	manifest := fmt.Appendf(nil, `{"schemaVersion": 2, "mediaType": %q,
		"config": {"mediaType": "application/vnd.oci.image.config.v1+json", "digest": %q, "size": %d},
		"layers": [{"mediaType": "application/vnd.oci.image.layer.v1.tar", "digest": %q, "size": %d}]}`,
		manifestType, digestOf(config), len(config), digestOf(layer), len(layer))
	r.do("PUT", "/v2/image/manifests/latest", manifest, http.StatusCreated)

	_, got := r.do("GET", "/v2/image/manifests/latest", nil, http.StatusOK)
	harness.SameBytes(t, "the manifest", got, manifest)
	_, got = r.do("GET", "/v2/image/blobs/"+digestOf(layer), nil, http.StatusOK) // redirected to a presigned URL
	harness.SameBytes(t, "the layer", got, layer)
	if _, got = r.do("GET", "/v2/_catalog", nil, http.StatusOK); !bytes.Contains(got, []byte(`["image"]`)) {
		t.Errorf("the catalog is %s", got)
	}
	r.do("DELETE", "/v2/image/manifests/"+digestOf(manifest), nil, http.StatusAccepted)
	r.do("GET", "/v2/image/manifests/latest", nil, http.StatusNotFound)
}

const (
	manifestType = "application/vnd.oci.image.manifest.v1+json"
	// registryHost is never resolved. It stands for the registry's socket.
	registryHost = "registry.test"
)

func digestOf(data []byte) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(data)) }

type registry struct {
	t      *testing.T
	client *http.Client
}

func (s *session) registry() registry {
	socket := filepath.Join(s.home, "socket")
	config := s.writeFile("registry.yml", fmt.Appendf(nil, `{
  version: 0.1, log: {level: error, accesslog: {disabled: true}}, http: {net: unix, addr: %q, secret: test, relativeurls: true},
  storage: {delete: {enabled: true}, s3: {
    regionendpoint: %q, forcepathstyle: true, secure: false, region: us-east-1, bucket: %q, accesskey: %q, secretkey: %q, encrypt: true,
    chunksize: 5242880, multipartcopychunksize: 5242880, multipartcopythresholdsize: 5242880}}}`,
		socket, s.server.Endpoint, s.server.NewBucket(s.t), s.server.AccessKey, s.server.SecretKey))
	cmd := s.command("docker-registry", "serve", config)
	cmd.Env = append(cmd.Env, "OTEL_TRACES_EXPORTER=none")
	s.start(cmd).await(s.t, "unix", socket)
	transport := &http.Transport{DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		switch address {
		case registryHost + ":80":
			network, address = "unix", socket
		case s.server.Address():
		default:
			return nil, fmt.Errorf("the registry sent its client to %s", address)
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}}
	s.t.Cleanup(transport.CloseIdleConnections)
	return registry{s.t, &http.Client{Transport: transport}}
}

func (r registry) push(blob []byte) {
	location, _ := r.do("POST", "/v2/image/blobs/uploads/", nil, http.StatusAccepted)
	for chunk := range slices.Chunk(blob, 6<<20) {
		location, _ = r.do("PATCH", location, chunk, http.StatusAccepted)
	}
	r.do("PUT", location+"&digest="+digestOf(blob), nil, http.StatusCreated)
}

func (r registry) do(method, path string, body []byte, status int) (location string, answer []byte) {
	r.t.Helper()
	request, err := http.NewRequestWithContext(r.t.Context(), method, "http://"+registryHost+path, bytes.NewReader(body))
	harness.Check(r.t, err)
	if strings.Contains(path, "/manifests/") {
		request.Header = http.Header{"Content-Type": {manifestType}, "Accept": {manifestType}}
	}
	response, err := r.client.Do(request)
	harness.Check(r.t, err)
	defer response.Body.Close()
	answer, err = io.ReadAll(response.Body)
	harness.Check(r.t, err)
	if response.StatusCode != status {
		r.t.Fatalf("%s %s: got %d %.500s, want %d", method, path, response.StatusCode, answer, status)
	}
	return response.Header.Get("Location"), answer
}
