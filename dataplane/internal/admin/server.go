// Package admin is the operator's API on the admin port, and its client.
// Requests and answers are JSON, and every request is signed.
package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
)

const (
	// Prefix begins the path of everything that the handler serves.
	Prefix = "/admin/"
	root   = Prefix + "v1"

	maxRequestBytes = 256 << 10 // The largest policy file fits, in base64.
)

// Config is what the handler is made from. Every field is required.
type Config struct {
	Engine               *engine.Engine
	Accounts             *accounts.Registry
	AccessKey, SecretKey string
	Now                  func() time.Time
	Logger               *slog.Logger
}

type server struct {
	Config
	verifier *verifier
}

// route is one call of the API. Its handler gets a request that has been
// authenticated, and returns the answer's body.
type route struct {
	method, path string
	handle       func(s *server, r *http.Request, body []byte) (any, error)
}

func routes() []route {
	return []route{
		{http.MethodGet, "/status", (*server).getStatus},
		{http.MethodPost, "/scrub", (*server).startScrub},
		{http.MethodGet, "/lost", (*server).listLost},
		{http.MethodPost, "/drives", (*server).addDrive},
		{http.MethodPut, "/drives/{id}/drain", (*server).startDrain},
		{http.MethodDelete, "/drives/{id}/drain", (*server).cancelDrain},
		{http.MethodPut, "/nodes/{id}/drain", (*server).drainNode},
		{http.MethodDelete, "/nodes/{id}/drain", (*server).drainNode},
		{http.MethodPost, "/nodes/{id}/removal", taking((*server).removeNode)},
		{http.MethodGet, "/metadata/backup", (*server).backUp},
		{http.MethodPost, "/metadata/confirmation", (*server).confirmRestore},
		{http.MethodDelete, "/quarantine", (*server).endQuarantine},
		{http.MethodGet, "/tenants", (*server).listTenants},
		{http.MethodPost, "/tenants", taking((*server).createTenant)},
		{http.MethodGet, "/tenants/{tenant}", (*server).listMembers},
		{http.MethodPut, "/tenants/{tenant}", taking((*server).updateTenant)},
		{http.MethodDelete, "/tenants/{tenant}", (*server).deleteTenant},
		{http.MethodPost, "/tenants/{tenant}/compliant-buckets", taking((*server).createCompliantBucket)},
		{http.MethodPost, "/tenants/{tenant}/users", taking((*server).createUser)},
		{http.MethodPut, "/tenants/{tenant}/users/{id}", taking((*server).updateUser)},
		{http.MethodDelete, "/tenants/{tenant}/users/{id}", (*server).deleteUser},
		{http.MethodPost, "/tenants/{tenant}/groups", taking((*server).createGroup)},
		{http.MethodPut, "/tenants/{tenant}/groups/{id}", taking((*server).updateGroup)},
		{http.MethodDelete, "/tenants/{tenant}/groups/{id}", (*server).deleteGroup},
		{http.MethodPost, "/tenants/{tenant}/keys", taking((*server).createKey)},
		{http.MethodPut, "/tenants/{tenant}/keys/{id}", taking((*server).updateKey)},
		{http.MethodDelete, "/tenants/{tenant}/keys/{id}", (*server).deleteKey},
		{http.MethodGet, "/tenants/{tenant}/endpoints", (*server).listEndpoints},
		{http.MethodPost, "/tenants/{tenant}/endpoints", taking((*server).setEndpoint)},
		{http.MethodDelete, "/tenants/{tenant}/endpoints/{id}", (*server).deleteEndpoint},
		{http.MethodGet, "/tenants/{tenant}/endpoints/{id}/failures", (*server).listFailures},
		{http.MethodGet, "/tenants/{tenant}/endpoints/{id}/parked", (*server).listParked},
		{http.MethodPost, "/tenants/{tenant}/endpoints/{id}/retry", taking((*server).retryParked)},
		{http.MethodPost, "/tenants/{tenant}/endpoints/{id}/drop", taking((*server).dropParked)},
		{http.MethodGet, "/ilm/policy", (*server).getPolicy},
		{http.MethodPut, "/ilm/policy", taking((*server).activatePolicy)},
		{http.MethodPost, "/ilm/validation", taking((*server).validatePolicy)},
		{http.MethodPost, "/ilm/simulation", taking((*server).simulate)},
		{http.MethodGet, "/ilm/passes", (*server).listPasses},
		{http.MethodPost, "/ilm/passes", (*server).startPass},
		{http.MethodGet, "/cloud-pools", (*server).listCloudPools},
		{http.MethodPost, "/cloud-pools/{id}", taking((*server).setCloudPool)},
		{http.MethodPut, "/cloud-pools/{id}", taking((*server).setCloudPool)},
		{http.MethodDelete, "/cloud-pools/{id}", (*server).deleteCloudPool},
		{http.MethodGet, "/regions", (*server).listRegions},
		{http.MethodPost, "/regions", taking((*server).createRegion)},
		{http.MethodDelete, "/regions/{id}", (*server).deleteRegion},
	}
}

// NewHandler returns the handler for the paths under Prefix.
func NewHandler(cfg Config) http.Handler {
	s := &server{cfg, newVerifier(cfg.AccessKey, cfg.SecretKey, cfg.Now)}
	mux := http.NewServeMux()
	for _, rt := range routes() {
		mux.Handle(rt.method+" "+root+rt.path, s.guard(rt))
	}
	mux.Handle("/", s.guard(route{handle: func(*server, *http.Request, []byte) (any, error) {
		return nil, refuse(http.StatusNotFound, "the server does not know this call; use the same version of penstock for both")
	}}))
	return mux
}

// refusal is an error that the caller can put right. It is also the body of
// every answer but 200.
type refusal struct {
	status  int
	Message string `json:"error"`
}

func (r *refusal) Error() string { return r.Message }

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

// guard is the only way to a route's handler.
func (s *server) guard(rt route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var answer any
		body, err := s.authenticate(w, r)
		if err == nil {
			telemetry.SetCaller(r.Context(), accounts.RootUser)
			answer, err = rt.handle(s, r, body)
			s.logChange(r, err)
		}
		if send, ok := answer.(stream); ok && err == nil {
			s.sendStream(w, r, send)
			return
		}
		status := http.StatusOK
		if err != nil {
			refused, ok := errors.AsType[*refusal](err)
			if !ok {
				refused = refuse(statusOf(err), "%v", err)
			}
			status, answer = refused.status, refused
		}
		if status == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", challengePrefix+s.verifier.challenge)
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(answer) // It fails only if the caller has gone.
	}
}

func (s *server) logChange(r *http.Request, err error) {
	if r.Method == http.MethodGet {
		return
	}
	facts := []any{"method", r.Method, "path", r.URL.Path, "from", r.RemoteAddr}
	if err != nil {
		facts = append(facts, "error", err)
	}
	s.Logger.Info("admin call", facts...)
}

// authenticate returns the body of a request that the operator has signed.
func (s *server) authenticate(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	claim, signature, err := parseAuthorization(r.Header.Get("Authorization"))
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequestBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, refuse(http.StatusRequestEntityTooLarge, "a request's body has at most %d bytes", maxRequestBytes)
	}
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "reading the body: %v", err)
	}
	return body, s.verifier.verify(claim, signature, call{r.Method, r.RequestURI, body})
}

// taking adapts a handler that takes its body decoded.
func taking[T any](handle func(*server, *http.Request, T) (any, error)) func(*server, *http.Request, []byte) (any, error) {
	return func(s *server, r *http.Request, body []byte) (any, error) {
		var request T
		if err := decodeRequest(body, &request); err != nil {
			return nil, err
		}
		return handle(s, r, request)
	}
}

func decodeRequest(body []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return refuse(http.StatusBadRequest, "the body is not the JSON that this call takes: %v", err)
	}
	if len(bytes.TrimSpace(body[decoder.InputOffset():])) > 0 {
		return refuse(http.StatusBadRequest, "the body goes on after its JSON")
	}
	return nil
}
