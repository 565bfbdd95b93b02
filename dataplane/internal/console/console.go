// Package console serves the web console on the admin port: embedded pages over
// a JSON API. It grants nothing itself. What a user does goes to the node's S3
// port under the user's own key, and what the operator does goes to the admin API.
package console

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/admin"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/hwprofiles"
)

const (
	// Prefix begins the path of everything that the console serves.
	Prefix  = "/console/"
	apiRoot = Prefix + "api"

	maxRequestBytes = 64 << 10

	// pagePolicy allows the console's own files only, and no string to become markup.
	pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)

// Accounts is what the console reads of an accounts.Registry.
type Accounts interface {
	Lookup(accessKey, sessionToken []byte) (*accounts.Caller, error)
	Members(tenant string) (accounts.Members, error)
}

// Config is what a Console is made from. Every field is required.
type Config struct {
	Accounts Accounts
	// RootAccessKey and RootSecretKey are the operator's credentials.
	RootAccessKey, RootSecretKey string
	// S3 and Admin are the addresses at which the node reaches its own ports.
	S3, Admin netip.AddrPort
	// Secure says that both ports use TLS.
	Secure bool
	// BucketPolicy returns a bucket's policy, or nil if there is no policy or no bucket.
	BucketPolicy func(bucket string) ([]byte, error)
	Requests     func() telemetry.Snapshot
	Profile      hwprofiles.Profile
	Now          func() time.Time
	Logger       *slog.Logger
}

// Console is the handler for the paths under Prefix.
type Console struct {
	cfg       Config
	mux       *http.ServeMux
	origins   http.CrossOriginProtection
	sessions  sessions
	attempts  attempts
	s3        *s3.Client
	transport *http.Transport
	// admins lends out clients, since one serves a single call at a time.
	admins chan *admin.Client
	// transfers holds an element for each running upload and download.
	transfers chan struct{}
}

// access is what a request must prove to reach a route.
type access int

const (
	operator access = iota
	signedIn
	// ticketed is for a navigation, which cannot carry the session's token.
	ticketed
	anyone
)

// route is one call of the API. Its handler returns the answer's body.
type route struct {
	method, path string
	access       access
	handle       func(*call) (any, error)
}

func routes() []route {
	return append([]route{
		{http.MethodPost, "/session", anyone, taking((*call).signIn)},
		{http.MethodGet, "/session", signedIn, (*call).describeSession},
		{http.MethodDelete, "/session", signedIn, (*call).signOut},
		{http.MethodGet, "/buckets", signedIn, overS3((*call).listBuckets)},
		{http.MethodPut, "/bucket", signedIn, overS3((*call).createBucket)},
		{http.MethodDelete, "/bucket", signedIn, overS3((*call).deleteBucket)},
		{http.MethodGet, "/objects", signedIn, overS3((*call).listObjects)},
		{http.MethodGet, "/versions", signedIn, overS3((*call).listVersions)},
		{http.MethodGet, "/object", signedIn, overS3(keyed((*call).describeObject))},
		{http.MethodPut, "/object", signedIn, overS3(keyed((*call).upload))},
		{http.MethodDelete, "/object", signedIn, overS3(keyed((*call).deleteObject))},
		{http.MethodPost, "/ticket", signedIn, overS3(keyed((*call).issueTicket))},
		{http.MethodGet, "/download", ticketed, overS3(keyed((*call).download))},
		{http.MethodPost, "/link", signedIn, keyed(taking((*call).presign))},
	}, operatorRoutes()...)
}

// New returns a Console, which must be closed.
func New(cfg Config) (*Console, error) {
	c := &Console{
		cfg: cfg, mux: http.NewServeMux(),
		admins: make(chan *admin.Client, adminClients), transfers: make(chan struct{}, maxTransfers),
	}
	for range adminClients {
		client, err := admin.NewClient(c.url(cfg.Admin.String()), cfg.RootAccessKey, cfg.RootSecretKey, ownPortTLS())
		if err != nil {
			return nil, err
		}
		c.admins <- client
	}
	c.connectS3()
	for _, rt := range routes() {
		c.mux.Handle(rt.method+" "+apiRoot+rt.path, c.guard(rt))
	}
	c.mux.HandleFunc("GET "+Prefix+"{$}", serveFile)
	c.mux.HandleFunc("GET "+Prefix+"{file}", serveFile)
	return c, nil
}

// ownPortTLS checks no certificate: the peer is a socket that this process
// holds, and its certificate need not name the local address.
func ownPortTLS() *tls.Config { return &tls.Config{InsecureSkipVerify: true} }

func (c *Console) url(host string) string {
	if c.cfg.Secure {
		return "https://" + host
	}
	return "http://" + host
}

// Close drops the idle connections to the S3 port.
func (c *Console) Close() { c.transport.CloseIdleConnections() }

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", pagePolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Referrer-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
	c.mux.ServeHTTP(w, r)
}

// call is one request to the API.
type call struct {
	*Console
	w http.ResponseWriter
	r *http.Request
	// bucket, key and version are from the query, where no browser rewrites "..".
	bucket, key, version string
	// session and caller are nil before signing in.
	session *session
	caller  *accounts.Caller
}

type (
	// done is the answer of a call that has nothing to tell.
	done struct{}
	// sent is the answer of a handler that has written its own.
	sent struct{}
)

// refusal is an error with its status. It is also the body of every answer but 200.
type refusal struct {
	status  int
	Message string `json:"error"`
}

func (r *refusal) Error() string { return r.Message }

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

// guard is the only way to a route's handler.
func (c *Console) guard(rt route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		call := &call{Console: c, w: w, r: r, bucket: query.Get("bucket"), key: query.Get("key"), version: query.Get("version")}
		var answer any
		err := call.admit(rt.access)
		if err == nil {
			answer, err = rt.handle(call)
		}
		if answer == (sent{}) {
			return
		}
		status := http.StatusOK
		if err != nil {
			refused, ok := errors.AsType[*refusal](err)
			if !ok {
				c.cfg.Logger.Error("console call failed", "path", r.URL.Path, "error", err)
				refused = refuse(http.StatusServiceUnavailable, "The node could not answer. Try again, or see its log.")
			}
			status, answer = refused.status, refused
		}
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(answer) // It fails only if the caller has gone.
	}
}

func (c *call) admit(needed access) error {
	// A page stored in a bucket is same-site on the S3 port, so reads are held to the origin too.
	site := c.r.Header.Get("Sec-Fetch-Site")
	if site == "cross-site" || site == "same-site" || c.origins.Check(c.r) != nil {
		return refuse(http.StatusForbidden, "The console takes no requests from other sites.")
	}
	if needed == anyone {
		return nil
	}
	if err := c.resume(needed == ticketed); err != nil {
		return err
	}
	if needed == operator && !c.isOperator() {
		return refuse(http.StatusForbidden, "This needs the root credentials.")
	}
	return nil
}

// client is the browser's address, or that of a proxy before it.
func (c *call) client() netip.Addr {
	address, _ := netip.ParseAddrPort(c.r.RemoteAddr) // The zero address equals no real one.
	return address.Addr().Unmap()
}

// taking adapts a handler that takes its body decoded.
func taking[T any](handle func(*call, T) (any, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		// No form can send this type, and no other origin's script without a preflight.
		if c.r.Header.Get("Content-Type") != "application/json" {
			return nil, refuse(http.StatusUnsupportedMediaType, "The body must be application/json.")
		}
		decoder := json.NewDecoder(http.MaxBytesReader(c.w, c.r.Body, maxRequestBytes))
		decoder.DisallowUnknownFields()
		var request T
		err := decoder.Decode(&request)
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			return nil, refuse(http.StatusRequestEntityTooLarge, "A request has at most %d bytes.", maxRequestBytes)
		}
		if err != nil {
			return nil, refuse(http.StatusBadRequest, "The body is not the JSON that this call takes: %v.", err)
		}
		return handle(c, request)
	}
}
