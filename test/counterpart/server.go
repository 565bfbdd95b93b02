package counterpart

import (
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"html"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"
	"time"
)

// The credentials that every counterpart but Azurite expects.
const (
	AccessKey = "COUNTERPARTACCESSKEY"
	SecretKey = "counterpart/secret+key"
	Region    = "us-east-1"
	Username  = "penstock"
	Password  = "counterpart-password"
)

// Option changes how a counterpart starts.
type Option uint8

const (
	// TLS serves with a certificate that only the counterpart's CACert vouches for.
	TLS Option = 1 << iota
	// BasicAuth makes a webhook or Elasticsearch demand Username and Password.
	BasicAuth
	// SigV4 makes Elasticsearch demand a signature, as Amazon's OpenSearch Service does.
	SigV4
	// SASLPlain makes Kafka demand Username and Password by PLAIN.
	SASLPlain
	// SASLScram256 makes Kafka demand them by SCRAM-SHA-256.
	SASLScram256
	// SASLScram512 makes Kafka demand them by SCRAM-SHA-512.
	SASLScram512
)

// Request is what a Server keeps of every request, served or not.
type Request struct {
	Method string
	// URI is the path and the query, as sent.
	URI    string
	Header http.Header
}

// Server is an HTTP server behind a Switch.
type Server struct {
	Switch
	URL string
	// CACert is PEM, and empty without TLS.
	CACert string

	recording sync.Mutex
	requests  []Request
}

// Serve starts a server for a handler of the test's own.
func Serve(t testing.TB, handler http.HandlerFunc, options ...Option) *Server {
	s := &Server{}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.recording.Lock()
		s.requests = append(s.requests, Request{r.Method, r.RequestURI, r.Header.Clone()})
		s.recording.Unlock()
		switch current := s.admit(r.Context()); current.fault {
		case down:
			panic(http.ErrAbortHandler)
		case trickling:
			trickle(w, r, current.replaced)
		case throttling:
			w.Header().Set("Retry-After", "1")
			s3Error(w, current.status, "SlowDown", "Please reduce your request rate.")
		default:
			handler(w, r)
		}
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	if has(options, TLS) {
		server.StartTLS()
		s.CACert = certificatePEM(server)
	} else {
		server.Start()
	}
	s.URL = server.URL
	t.Cleanup(func() {
		s.Down()
		server.CloseClientConnections()
		server.Close()
	})
	return s
}

// Requests returns the requests so far.
func (s *Server) Requests() []Request {
	s.recording.Lock()
	defer s.recording.Unlock()
	return append([]Request(nil), s.requests...)
}

// NewProxy puts a Switch in front of a plain HTTP server on loopback, such as a second
// Penstock. It keeps the Host header, so signatures hold.
func NewProxy(t testing.TB, targetURL string, options ...Option) *Server {
	t.Helper()
	target, err := url.Parse(targetURL)
	if err != nil || target.Scheme != "http" || target.Hostname() != "localhost" && !net.ParseIP(target.Hostname()).IsLoopback() {
		t.Fatalf("%q is not an http URL on loopback", targetURL)
	}
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 32}
	t.Cleanup(transport.CloseIdleConnections)
	proxy := &httputil.ReverseProxy{
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", target.Host },
		Transport: transport,
		ErrorLog:  log.New(io.Discard, "", 0),
	}
	return Serve(t, proxy.ServeHTTP, options...)
}

func trickle(w http.ResponseWriter, r *http.Request, until <-chan struct{}) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.WriteHeader(http.StatusInternalServerError)
	for tick := time.Tick(10 * time.Millisecond); ; {
		fmt.Fprint(w, " ")
		_ = http.NewResponseController(w).Flush()
		select {
		case <-tick:
		case <-until:
			return
		case <-r.Context().Done():
			return
		}
	}
}

func s3Error(w http.ResponseWriter, status int, code, message string) {
	w.Header().Set("Content-Type", "application/xml")
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>%s</Message></Error>", code, html.EscapeString(message))
}

func has(options []Option, want Option) bool {
	for _, option := range options {
		if option&want != 0 {
			return true
		}
	}
	return false
}

func hasPassword(r *http.Request) bool {
	username, password, _ := r.BasicAuth()
	return username == Username && password == Password
}

// readBody drops a request whose body breaks off.
func readBody(r *http.Request) []byte {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	return body
}

func certificatePEM(server *httptest.Server) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
}

// loopbackTLS borrows httptest's certificate for a server that does not speak HTTP.
func loopbackTLS() (server, client *tls.Config, caCert string) {
	lender := httptest.NewTLSServer(nil)
	defer lender.Close()
	roots := lender.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
	return &tls.Config{Certificates: lender.TLS.Certificates}, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"}, certificatePEM(lender)
}
