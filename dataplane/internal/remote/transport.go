package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	// maxAnswerBytes bounds every answer but an object's data.
	maxAnswerBytes = 4 << 20
	// minBytesPerSecond is the rate below which a transfer uses up its time limit.
	minBytesPerSecond = 32 << 10
)

var (
	errTooSlow  = errors.New("the endpoint did not answer in time")
	errTooLong  = fmt.Errorf("the endpoint's answer is longer than %d bytes", maxAnswerBytes)
	errRedirect = errors.New("redirects are not followed")
)

// transport is the HTTP client of everything here, the SDKs included.
type transport struct {
	route
	pool *http.Transport
}

func newTransport(r route) *transport {
	return &transport{route: r, pool: &http.Transport{
		DialContext:            (&net.Dialer{Timeout: r.timeout}).DialContext,
		TLSClientConfig:        r.tls,
		TLSHandshakeTimeout:    r.timeout,
		ExpectContinueTimeout:  min(time.Second, r.timeout/2),
		DisableCompression:     true,
		MaxIdleConnsPerHost:    64,
		IdleConnTimeout:        30 * time.Second,
		MaxResponseHeaderBytes: 256 << 10,
	}}
}

// Do sends one request. Going without an http.Client means that no redirect can be
// followed, and that no error quotes the URL.
func (t *transport) Do(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme != t.url.Scheme || request.URL.Host != t.url.Host {
		if request.Body != nil {
			request.Body.Close()
		}
		return nil, fmt.Errorf("%s is not the endpoint's host", request.URL.Host)
	}
	ctx, cancel := context.WithCancelCause(request.Context())
	clock := startPatience(t.timeout, func() { cancel(errTooSlow) })
	request = request.WithContext(ctx)
	if request.Body != nil && request.Body != http.NoBody {
		request.Body = &upload{request.Body, clock}
	}
	response, err := t.pool.RoundTrip(request)
	clock.pause(0)
	if err != nil {
		cancel(nil)
		return nil, err
	}
	body := &answer{body: response.Body, clock: clock, cancel: cancel, leftBytes: maxAnswerBytes}
	if status := response.StatusCode; status/100 == 3 && status != http.StatusNotModified {
		body.Close()
		return nil, fmt.Errorf("status %d: %w", status, errRedirect)
	}
	if response.StatusCode/100 == 2 && asksForData(request) {
		body.leftBytes = math.MaxInt64
	}
	response.Body = body
	return response, nil
}

// asksForData recognises the S3 SDK's GetObject and the Azure SDK's ranged download.
func asksForData(r *http.Request) bool {
	//nolint:staticcheck // The Azure SDK stores its headers in lower case.
	ranged := r.Header["x-ms-range"] != nil || r.Header.Get("X-Ms-Range") != ""
	return r.Method == http.MethodGet && (ranged || r.URL.Query().Get("x-id") == "GetObject")
}

// patience is a time limit that runs only while a call waits for the far side, and
// that bytes moved wind back. So a large transfer or a slow reader on our side may
// take any time, while a server that stalls or trickles runs out of it.
type patience struct {
	mu     sync.Mutex
	timer  *time.Timer
	limit  time.Duration
	left   time.Duration
	since  time.Time
	pauses int // the upload and the answer may overlap
}

func startPatience(limit time.Duration, expire func()) *patience {
	return &patience{timer: time.AfterFunc(limit, expire), limit: limit, left: limit, since: time.Now()}
}

func (p *patience) pause(movedBytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.pauses++; p.pauses == 1 {
		p.timer.Stop()
		p.left -= time.Since(p.since)
	}
	p.earn(movedBytes)
}

func (p *patience) resume(movedBytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.earn(movedBytes)
	if p.pauses--; p.pauses == 0 {
		p.since = time.Now()
		p.timer.Reset(p.left)
	}
}

func (p *patience) earn(movedBytes int) {
	p.left = min(p.limit, p.left+time.Duration(movedBytes)*time.Second/minBytesPerSecond)
}

type upload struct {
	io.ReadCloser
	clock *patience
}

func (u *upload) Read(p []byte) (int, error) {
	u.clock.pause(0)
	n, err := u.ReadCloser.Read(p)
	u.clock.resume(n)
	return n, err
}

type answer struct {
	body      io.ReadCloser
	clock     *patience
	cancel    context.CancelCauseFunc
	leftBytes int64
}

func (a *answer) Read(p []byte) (int, error) {
	if a.leftBytes < 0 {
		return 0, errTooLong
	}
	a.clock.resume(0)
	n, err := a.body.Read(p)
	a.clock.pause(n)
	a.leftBytes -= int64(n)
	return n, err
}

func (a *answer) Close() error {
	defer a.cancel(nil)
	return a.body.Close()
}

// exchange sends a request and returns the status and the start of the answer.
func (t *transport) exchange(request *http.Request) (status int, body []byte, err error) {
	const keptBytes = 64 << 10
	request.Header.Set("User-Agent", "Penstock")
	response, err := t.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(io.LimitReader(response.Body, keptBytes))
	return response.StatusCode, body, err
}
