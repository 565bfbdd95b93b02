package test

import (
	"crypto/md5"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	stripeBytes  = 4 * harness.BlockBytes
	minPartBytes = 5 * mib
)

type (
	request = wire.Request
	header  = wire.Header
)

var suite harness.Suite

func TestMain(m *testing.M) { os.Exit(suite.Run(m)) }

// bucket sends one test's requests to one bucket.
type bucket struct {
	wire.Client
	t      *testing.T
	server *harness.Server
	name   string
}

// sharedBucket makes the test parallel and gives it a bucket on the shared HTTP server.
func sharedBucket(t *testing.T) bucket {
	t.Helper()
	t.Parallel()
	return newBucket(t, suite.Shared(t, false))
}

func newBucket(t *testing.T, server *harness.Server) bucket {
	t.Helper()
	return bucket{name: server.NewBucket(t)}.on(t, server)
}

// on returns the same bucket on a restarted or copied server.
func (b bucket) on(t *testing.T, server *harness.Server) bucket {
	return bucket{server.Wire(), t, server, b.name}
}

// in returns the same bucket for a subtest.
func (b bucket) in(t *testing.T) bucket { return b.on(t, b.server) }

func (b bucket) aim(method, key string, r request) request {
	r.Method, r.Path = method, "/"+b.name
	if key != "" {
		r.Path += "/" + key
	}
	return r
}

func (b bucket) do(method, key string, r request) wire.Response {
	b.t.Helper()
	return b.Do(b.t, b.aim(method, key, r))
}

func (b bucket) encode(method, key string, r request) (head, body []byte) {
	return b.Encode(b.aim(method, key, r))
}

func (b bucket) put(key string, data []byte) wire.Response {
	b.t.Helper()
	return b.do("PUT", key, request{Body: data}).Want(b.t, 200)
}

func (b bucket) wantObject(key string, data []byte) wire.Response {
	b.t.Helper()
	response := b.do("GET", key, request{}).Want(b.t, 200)
	harness.SameBytes(b.t, key, response.Body, data)
	return response
}

func (b bucket) wantAbsent(key string) {
	b.t.Helper()
	b.do("GET", key, request{}).WantError(b.t, 404, "NoSuchKey")
}

func (b bucket) wantRange(key string, data []byte, first, last int) {
	b.t.Helper()
	span := fmt.Sprintf("%d-%d", first, last)
	response := b.do("GET", key, request{Header: header{"range": "bytes=" + span}}).Want(b.t, 206)
	response.WantHeader(b.t, header{"content-range": fmt.Sprintf("bytes %s/%d", span, len(data))})
	harness.SameBytes(b.t, key+" "+span, response.Body, data[first:last+1])
}

// checkedBody is a document with the Content-MD5 that some operations demand.
func checkedBody(query, document string) request {
	body := []byte(document)
	return request{Query: query, Body: body, Header: header{"content-md5": checksumOf("md5", body)}}
}

func etagOf(data []byte) string { return fmt.Sprintf(`"%x"`, md5.Sum(data)) }

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func wantList[T comparable](t *testing.T, what string, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}
