package remote

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"
)

const (
	// A connection's bursts double in length while they take less than
	// briskBurst, so that little is ever waiting at a slow webhook.
	minBurst, maxBurst = 2, 64
	briskBurst         = 100 * time.Millisecond
	// A burst that fails may be delivered twice, and one that is left unanswered
	// costs a whole timeout. So the pipeline rests after either.
	restAfterFailure, restAfterSilence = time.Minute, time.Hour

	pipeIdleTime       = 30 * time.Second
	maxPipeAnswerBytes = 256 << 10
)

var errNotAccepted = errors.New("the webhook did not accept a burst")

// Pipeline sends a webhook several requests in one write, by HTTP/1.1 pipelining.
// It knows only success: whatever else happens is for the Publisher to repeat and
// to explain. It is safe for concurrent use.
type Pipeline struct {
	route
	// head is a request up to the value of its Content-Length.
	head string

	mu        sync.Mutex
	idle      []*pipe
	reaper    *time.Timer
	restUntil time.Time
}

// pipe is one connection.
type pipe struct {
	conn    net.Conn
	limited io.LimitedReader
	in      *bufio.Reader
	out     []byte
	burst   int
	// answers counts those of the connection's whole life.
	answers int
}

// NewPipeline returns the pipeline to a webhook endpoint. It does not connect yet.
func NewPipeline(e Endpoint) (*Pipeline, error) {
	t, err := e.resolveAs(KindWebhook)
	if err != nil {
		return nil, err
	}
	p := &Pipeline{route: t.route}
	// Parsing the URI has refused control characters.
	p.head = fmt.Sprintf("POST %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: Penstock\r\nContent-Type: application/json\r\n", t.url.RequestURI(), t.url.Host)
	if e.Username != "" {
		p.head += "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(e.Username+":"+e.Password)) + "\r\n"
	}
	p.head += "Content-Length: "
	p.reaper = time.AfterFunc(pipeIdleTime, p.Close)
	return p, nil
}

// Close drops idle connections.
func (p *Pipeline) Close() {
	p.mu.Lock()
	idle := p.idle
	p.idle = nil
	p.reaper.Stop()
	p.mu.Unlock()
	for _, c := range idle {
		c.conn.Close()
	}
}

// Send sends one burst from the first of count messages, which the webhook may handle in
// any order. The first delivered of them have arrived, and others may have. appendBody
// appends a message, and may be called for it twice.
func (p *Pipeline) Send(ctx context.Context, count int, appendBody func(dst []byte, i int) []byte) (delivered int) {
	c, resting := p.take()
	if resting {
		return 0
	}
	var err error
	if c != nil {
		before := c.answers
		// A connection that was closed while idle says nothing about the webhook.
		if delivered, err = p.send(ctx, c, count, appendBody); c.answers == before && !isTimeout(err) {
			c = nil
		}
	}
	if c == nil {
		if c, err = p.dial(ctx); err != nil {
			p.rest(restAfterFailure)
			return 0
		}
		delivered, err = p.send(ctx, c, count, appendBody)
	}
	if isTimeout(err) && c.answers == 1 {
		p.rest(restAfterSilence)
	} else if err != nil {
		p.rest(restAfterFailure)
	}
	return delivered
}

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}

func (p *Pipeline) rest(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if until := time.Now().Add(d); until.After(p.restUntil) {
		p.restUntil = until
	}
}

func (p *Pipeline) take() (c *pipe, resting bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if resting = time.Now().Before(p.restUntil); !resting && len(p.idle) > 0 {
		c, p.idle = p.idle[len(p.idle)-1], p.idle[:len(p.idle)-1]
	}
	return c, resting
}

func (p *Pipeline) dial(ctx context.Context) (*pipe, error) {
	plain := &net.Dialer{Timeout: p.timeout}
	dial, port := plain.DialContext, "80"
	if p.tls != nil {
		dial, port = (&tls.Dialer{NetDialer: plain, Config: p.tls}).DialContext, "443"
	}
	conn, err := dial(ctx, "tcp", net.JoinHostPort(p.url.Hostname(), cmp.Or(p.url.Port(), port)))
	if err != nil {
		return nil, err
	}
	c := &pipe{conn: conn, limited: io.LimitedReader{R: conn}, burst: minBurst}
	c.in = bufio.NewReader(&c.limited)
	return c, nil
}

// send makes one burst, and then keeps the connection or closes it.
func (p *Pipeline) send(ctx context.Context, c *pipe, count int, appendBody func([]byte, int) []byte) (int, error) {
	count = min(count, c.burst)
	c.out = c.out[:0]
	var body []byte
	for i := range count {
		body = appendBody(body[:0], i)
		c.out = strconv.AppendInt(append(c.out, p.head...), int64(len(body)), 10)
		c.out = append(append(c.out, "\r\n\r\n"...), body...)
	}
	began, stop := time.Now(), context.AfterFunc(ctx, func() { c.conn.Close() })
	delivered, open, err := c.exchange(count, p.timeout)
	if !stop() || !open {
		c.conn.Close()
		return delivered, err
	}
	if time.Since(began) > briskBurst {
		c.burst = max(c.burst/2, minBurst)
	} else if count == c.burst {
		c.burst = min(2*c.burst, maxBurst)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, c)
	p.reaper.Reset(pipeIdleTime)
	return delivered, nil
}

// exchange counts nothing of a burst in which any answer is missing or no success,
// so a server that drops requests or mixes up its answers loses no message. The
// exception is a server that says it closes, as many do after so many requests.
func (c *pipe) exchange(count int, timeout time.Duration) (delivered int, open bool, err error) {
	if err := c.conn.SetWriteDeadline(time.Now().Add(timeout)); err != nil {
		return 0, false, err
	}
	if _, err := c.conn.Write(c.out); err != nil {
		return 0, false, err
	}
	for i := range count {
		switch closes, err := c.readAnswer(timeout); {
		case err != nil:
			return 0, false, err
		case closes && c.answers == 1:
			return 1, false, errNotAccepted // It keeps no connection alive.
		case closes:
			return i + 1, false, nil
		}
	}
	if c.in.Buffered() > 0 { // More answers than requests: none can be trusted.
		return 0, false, errNotAccepted
	}
	return count, true, nil
}

func (c *pipe) readAnswer(timeout time.Duration) (closes bool, err error) {
	if err := c.conn.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return false, err
	}
	c.limited.N = maxPipeAnswerBytes
	response, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return false, err
	}
	if c.answers++; response.StatusCode/100 != 2 {
		return false, errNotAccepted
	}
	if !response.Close {
		_, err = io.Copy(io.Discard, response.Body)
	}
	return response.Close, err
}
