package test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/test/counterpart"
	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// fixtureAddress is sealed into the fixtures, whose node dials it as soon as it starts.
// So a test listens there first. The port is below those of the kernel and the harness.
const fixtureAddress = "127.0.0.1:11873"

// fixtureOutside is every endpoint and the cloud pool of a release's fixture.
type fixtureOutside struct {
	cloud *counterpart.Archive
	// accepting is false while messages are to stay in the outbox.
	accepting atomic.Bool

	mu       sync.Mutex
	messages []string
}

func startFixtureOutside(t *testing.T, cloud map[string][]byte) *fixtureOutside {
	o := &fixtureOutside{cloud: counterpart.NewArchive(t, "cold")}
	target, err := url.Parse(o.cloud.URL)
	harness.Check(t, err)
	client := wire.Client{Address: target.Host, AccessKey: counterpart.AccessKey, SecretKey: counterpart.SecretKey}
	for key, data := range cloud {
		client.Do(t, request{Method: "PUT", Path: "/cold/" + key, Body: data, Header: header{"content-md5": checksumOf("md5", data)}}).Want(t, 200)
	}
	mux, proxy := http.NewServeMux(), httputil.NewSingleHostReverseProxy(target)
	mux.Handle("/cold", proxy)
	mux.Handle("/cold/", proxy)
	mux.HandleFunc("/", o.receive)

	server := &httptest.Server{Config: &http.Server{Handler: mux}}
	// Another run of the tests on this machine has the port for as long as all its fixtures take.
	const otherRun = 5 * time.Minute
	harness.Within(t, otherRun, 20*time.Millisecond, fixtureAddress+" to be free", func() bool {
		server.Listener, err = net.Listen("tcp", fixtureAddress)
		return err == nil
	})
	server.Start()
	t.Cleanup(server.Close) // after the nodes, which start later
	return o
}

func (o *fixtureOutside) receive(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	_, password, _ := r.BasicAuth()
	switch {
	case r.URL.Path == "/events" && password != counterpart.Password:
		w.WriteHeader(http.StatusUnauthorized)
	case strings.Contains(string(body), "unwelcome"):
		w.WriteHeader(http.StatusUnprocessableEntity)
	case err != nil || !o.accepting.Load():
		w.WriteHeader(http.StatusServiceUnavailable)
	default:
		w.Header().Set("ETag", etagOf(body))
		o.mu.Lock()
		defer o.mu.Unlock()
		o.messages = append(o.messages, fmt.Sprintf("%s %s %s", r.Method, r.URL.Path, body))
	}
}

func (o *fixtureOutside) received(part string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.ContainsFunc(o.messages, func(message string) bool { return strings.Contains(message, part) })
}
