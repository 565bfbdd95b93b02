package dataplane

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/telemetry/exporter"
)

// mountTelemetry serves what docs/monitoring.md describes.
func (n *Node) mountTelemetry(mux *http.ServeMux) {
	mux.HandleFunc("GET /livez", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("ok\n")) })
	mux.HandleFunc("GET /readyz", n.answerReadiness)
	mux.Handle("GET /metrics", guarded(n.metrics, n.mayScrape, "give the metrics token as a bearer token, or the root credentials by basic authentication"))
	mux.Handle("GET /debug/pprof/{name...}", guarded(http.HandlerFunc(exporter.Profile), n.isRoot, "give the root credentials by basic authentication"))
}

func (n *Node) answerReadiness(w http.ResponseWriter, r *http.Request) {
	if n.closing.Load() {
		http.Error(w, "the node is shutting down", http.StatusServiceUnavailable)
		return
	}
	n.answerHealth(w, r)
}

func guarded(next http.Handler, admits func(*http.Request) bool, advice string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !admits(r) {
			w.Header().Set("WWW-Authenticate", `Basic realm="penstock"`)
			http.Error(w, advice, http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	}
}

func (n *Node) isRoot(r *http.Request) bool {
	accessKey, secretKey, _ := r.BasicAuth()
	return sameSecret(accessKey+":"+secretKey, n.credentials.accessKey+":"+n.credentials.secretKey)
}

func (n *Node) mayScrape(r *http.Request) bool {
	if n.isRoot(r) {
		return true
	}
	if n.cfg.MetricsToken != "" {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		return strings.EqualFold(scheme, "Bearer") && sameSecret(token, n.cfg.MetricsToken)
	}
	// Under any other name, the request is a web page's whose name was pointed here.
	host := (&url.URL{Host: r.Host}).Hostname()
	return n.adminPort.Addr().(*net.TCPAddr).IP.IsLoopback() && (host == "localhost" || net.ParseIP(host).IsLoopback())
}

// sameSecret compares digests, so that its time does not even tell the length.
func sameSecret(given, wanted string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(wanted))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1
}
