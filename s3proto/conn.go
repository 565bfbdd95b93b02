// Package s3proto is the S3 wire protocol: HTTP/1.1 framing, routing, signatures, aws-chunked
// payloads, XML and errors. It knows neither storage nor sockets. Parsing, routing, verifying a
// V4 signature and answering allocate nothing.
//
// A server runs this loop on each connection:
//
//	c := s3proto.NewConn(transport, config)
//	defer c.Release()
//	for {
//		req, resp, err := c.Next()
//		if err != nil {
//			break
//		}
//		handle(req, resp)
//		if !c.Finish() {
//			break
//		}
//	}
//	// Close the transport, gently if c.Linger().
package s3proto

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"sync"
	"time"
)

const (
	maxHeadBytes   = 64 << 10
	firstReadBytes = 8 << 10
	// longHeadCostBytes covers a full head and what is decoded and signed of it.
	longHeadCostBytes = 4 * maxHeadBytes
	// fieldCostBytes is what a header or a query parameter takes, in a slice that grows.
	fieldCostBytes = 128
	// Past this much unread body, a new connection is cheaper than reading on.
	maxDrainBytes = 256 << 10
	poisonByte    = 0xDB
)

// Transport is the connection that a Conn speaks over. It enforces its own deadlines; a Read
// error with a Timeout method that reports true becomes RequestTimeout.
type Transport interface {
	Read(p []byte) (int, error)
	// WriteV writes all of bufs, in order, and keeps none of them.
	WriteV(bufs ...[]byte) error
	// WaitReadable blocks until Read has something to return.
	WaitReadable() error
}

// Config is shared by a server's connections, and must not change while they run.
type Config struct {
	// Domains are the host names under which buckets are addressed as bucket.domain.
	Domains []string
	// Lenient skips the checks that StorageGRID skips: payload SHA-256, chunk signatures,
	// decoded length, and that host and x-amz-* headers are signed.
	Lenient bool
	// Server is the Server header. Empty means "Penstock".
	Server string
	// Now is the clock for Date headers and signatures. Nil means time.Now.
	Now func() time.Time
	// Heads, if set, bounds the memory of the request heads that are longer than 8 KiB or have
	// more than 128 headers and parameters.
	Heads *Budget
	// Poison overwrites a request's memory when it ends, so that tests notice a kept slice.
	Poison bool
}

// Conn reads requests from one connection and writes their responses. It is not safe for
// concurrent use. Between requests it holds no buffer.
type Conn struct {
	transport Transport
	config    *Config
	ex        *exchange
	key       signingKey
	requestID uint64
	closed    bool
	linger    bool
}

// exchange is all the memory of one request and its response.
type exchange struct {
	head   []byte
	in     lookahead
	req    Request
	resp   Response
	body   body
	chunks chunkDecoder
	signer signer
	// claim is raised by an unusually large head.
	claim Claim
}

var exchanges = sync.Pool{New: func() any {
	return &exchange{head: make([]byte, firstReadBytes), signer: newSigner()}
}}

// NewConn returns a Conn that serves t.
func NewConn(t Transport, config *Config) *Conn {
	return &Conn{transport: t, config: config, requestID: rand.Uint64()}
}

// Next waits for the next request. The Request, the Response and every slice they return are
// valid until Finish. After an error the connection must be closed: an *Error is a malformed
// request that Next has already answered, anything else comes from the transport.
func (c *Conn) Next() (*Request, *Response, error) {
	if c.closed {
		return nil, nil, io.EOF
	}
	if c.ex == nil {
		if err := c.transport.WaitReadable(); err != nil {
			c.closed = true
			return nil, nil, err
		}
		c.ex = exchanges.Get().(*exchange)
		c.ex.in.src, c.ex.claim.Budget = c.transport, c.config.Heads
	}
	ex := c.ex
	c.requestID++
	ex.req.reset(c)
	ex.resp.reset(c)
	ex.body = body{}
	head, err := ex.readHead()
	if err == nil {
		err = ex.claimFields(head)
	}
	if err == nil {
		err = ex.req.parse(head)
	}
	if err != nil {
		c.refuse(err)
		return nil, nil, err
	}
	ex.body.start(ex)
	return &ex.req, &ex.resp, nil
}

func (c *Conn) refuse(err error) {
	if e, ok := errors.AsType[*Error](err); ok {
		c.ex.resp.CloseAfter()
		c.ex.resp.Error(e)
		c.linger = true
	}
	c.Release()
}

// readHead returns everything up to the empty line, and leaves what follows it pending.
func (ex *exchange) readHead() ([]byte, error) {
	filled := copy(ex.head, ex.in.pending)
	ex.in.pending = nil
	start, line := 0, 0
	for scanned := 0; ; {
		for {
			i := bytes.IndexByte(ex.head[scanned:filled], '\n')
			if i < 0 {
				scanned = filled
				break
			}
			scanned += i + 1
			switch {
			case scanned-line < 2 || ex.head[scanned-2] != '\r':
				return nil, ErrBadRequest.WithMessage("A line of the request head does not end in CRLF.")
			case scanned-line == 2 && line == start:
				start = scanned // Some clients send a spare CRLF after a body.
			case scanned-line == 2:
				ex.in.pending = ex.head[scanned:filled]
				return ex.head[start:line], nil
			}
			line = scanned
		}
		if filled == maxHeadBytes {
			return nil, ErrRequestHeaderSectionTooLarge
		}
		if filled == len(ex.head) {
			if err := ex.claim.Raise(longHeadCostBytes); err != nil {
				return nil, err
			}
			ex.head = append(make([]byte, 0, maxHeadBytes), ex.head...)[:maxHeadBytes]
		}
		n, err := ex.in.src.Read(ex.head[filled:min(filled+firstReadBytes, len(ex.head))])
		if n == 0 && err != nil {
			if filled > start && isTimeout(err) {
				return nil, ErrRequestTimeout
			}
			return nil, err
		}
		filled += n
	}
}

// claimFields claims the memory that parsing a head will take.
func (ex *exchange) claimFields(head []byte) error {
	sizeBytes := fieldCostBytes * (bytes.Count(head, []byte("\n")) + bytes.Count(head, []byte("&")))
	if len(ex.head) > firstReadBytes {
		sizeBytes += longHeadCostBytes
	}
	return ex.claim.Raise(sizeBytes)
}

// Finish completes the response, disposes of any unread body, and reports whether the
// connection can take another request.
func (c *Conn) Finish() bool {
	ex := c.ex
	if ex == nil {
		return !c.closed
	}
	if !ex.resp.finish() || !ex.body.drain() {
		c.linger = !ex.body.done() || len(ex.in.pending) > 0 || ex.req.keepAlive
		c.Release()
		return false
	}
	if len(ex.in.pending) == 0 || string(ex.in.pending) == "\r\n" {
		c.recycle()
	} else if c.config.Poison {
		ex.in.pending = ex.head[:copy(ex.head, ex.in.pending)]
		ex.poison()
	}
	return true
}

// Linger reports whether the client may still be sending. If so, the caller should shut down
// its writing side and discard input for a moment before closing: closing at once resets the
// connection, which can destroy the response before the client reads it.
func (c *Conn) Linger() bool { return c.linger }

// Release ends the Conn and gives up its buffers. It may be called more than once.
func (c *Conn) Release() {
	c.closed = true
	if c.ex != nil {
		c.recycle()
	}
}

func (c *Conn) recycle() {
	ex := c.ex
	c.ex, ex.in.src, ex.in.pending, ex.req.conn, ex.resp.conn = nil, nil, nil, nil, nil
	ex.resp.errorFields = nil
	if c.config.Poison {
		ex.poison()
	}
	// An exchange that has grown would carry its memory to requests that do not claim it.
	if ex.claim.heldBytes > 0 {
		ex.claim.Release()
		return
	}
	exchanges.Put(ex)
}

func (ex *exchange) poison() {
	for _, b := range [...][]byte{ex.head[len(ex.in.pending):], ex.req.arena} {
		for i := range b {
			b[i] = poisonByte
		}
	}
}

func (c *Conn) now() time.Time {
	if c.config.Now != nil {
		return c.config.Now()
	}
	return time.Now()
}

func isTimeout(err error) bool {
	var t interface{ Timeout() bool }
	return errors.As(err, &t) && t.Timeout()
}
