package telemetry

import (
	"cmp"
	"context"
	"crypto/rand"
	"io"
	"net/http"
	"time"
)

type callKey struct{}

// SetCaller names who makes the HTTP call with this context, for the audit log.
func SetCaller(ctx context.Context, name string) {
	if c, ok := ctx.Value(callKey{}).(*httpCall); ok {
		c.caller = name
	}
}

// Changes returns a handler that gives a line to each call of next that may change
// something. No query, header or body is logged, since those can hold secrets.
func (a *Audit) Changes(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions {
			next.ServeHTTP(w, r)
			return
		}
		c, id, began := &httpCall{ResponseWriter: w, ReadCloser: r.Body}, rand.Text()[:16], time.Now()
		w.Header().Set("X-Request-Id", id)
		r = r.WithContext(context.WithValue(r.Context(), callKey{}, c))
		r.Body = c
		status := http.StatusInternalServerError // It stays if next panics.
		defer func() {
			var l Line
			l.Begin("admin", time.Now())
			l.String("request_id", id)
			l.String("address", r.RemoteAddr)
			l.String("user", c.caller)
			l.String("operation", r.Method+" "+r.URL.Path)
			l.Outcome(status, "", c.bytesIn, c.bytesOut, time.Since(began))
			a.Add(&l)
		}()
		next.ServeHTTP(c, r)
		status = cmp.Or(c.status, http.StatusOK)
	})
}

// httpCall stands in for a call's body and its answer, and notes what passes.
type httpCall struct {
	http.ResponseWriter
	io.ReadCloser
	caller            string
	status            int
	bytesIn, bytesOut int64
}

func (c *httpCall) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	c.bytesIn += int64(n)
	return n, err
}

func (c *httpCall) Write(p []byte) (int, error) {
	n, err := c.ResponseWriter.Write(p)
	c.bytesOut += int64(n)
	return n, err
}

func (c *httpCall) WriteHeader(status int) {
	c.status = status
	c.ResponseWriter.WriteHeader(status)
}

// Unwrap lets http.ResponseController set deadlines.
func (c *httpCall) Unwrap() http.ResponseWriter { return c.ResponseWriter }
