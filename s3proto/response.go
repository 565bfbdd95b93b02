package s3proto

import (
	"errors"
	"strconv"
)

var (
	errBodyTooLong = errors.New("s3proto: response body is longer than declared")
	errAborted     = errors.New("s3proto: response was aborted")

	crlf      = []byte("\r\n")
	lastChunk = []byte("0\r\n\r\n")
)

// Response builds the answer to a Request: by default an empty 200. Nothing is sent until the
// first body write, Flush or Conn.Finish; until then it can still become an error. It belongs
// to the Conn and is valid until Conn.Finish.
type Response struct {
	conn       *Conn
	headers    []byte
	keptBytes  int // how much of headers survives Reset
	head       []byte
	vector     [][]byte
	status     int
	length     int64 // -1 if not declared
	written    int64
	sent       bool
	chunked    bool
	bodyless   bool
	closeAfter bool
	err        error
	requestID  [16]byte
	date       []byte
	dateUnix   int64
	// errorFields are what AddErrorFields was given.
	errorFields []errorField
}

func (w *Response) reset(c *Conn) {
	*w = Response{conn: c, status: 200, length: -1, headers: w.headers[:0], head: w.head, vector: w.vector, date: w.date, dateUnix: w.dateUnix}
	for i := range w.requestID {
		w.requestID[i] = upperHex[c.requestID>>(60-4*i)&15]
	}
}

// SetStatus sets the status code.
func (w *Response) SetStatus(status int) {
	if !w.sent {
		w.status = status
	}
}

// SetContentLength declares the size of the body. A body written without one is chunked. If
// fewer bytes are written, the connection is closed so that the client notices.
func (w *Response) SetContentLength(n int64) {
	if !w.sent {
		w.length = n
	}
}

// CloseAfter ends the connection after this response.
func (w *Response) CloseAfter() { w.closeAfter = true }

// Status returns the status code.
func (w *Response) Status() int { return w.status }

// Sent reports whether the head has gone out.
func (w *Response) Sent() bool { return w.sent }

// Written returns the number of body bytes sent.
func (w *Response) Written() int64 { return w.written }

// RequestID returns the value of x-amz-request-id.
func (w *Response) RequestID() []byte { return w.requestID[:] }

// Keep makes the headers added so far survive Reset and Error, as CORS headers must.
func (w *Response) Keep() { w.keptBytes = len(w.headers) }

// Reset takes back the status, the length, and the headers added since Keep.
func (w *Response) Reset() {
	if !w.sent {
		w.headers, w.status, w.length = w.headers[:w.keptBytes], 200, -1
	}
}

// Error replaces the response with e. If the head has gone out, it instead makes Conn.Finish
// cut the connection, so that the client cannot take the body for complete.
func (w *Response) Error(e *Error) {
	if w.sent {
		w.err = errAborted
		return
	}
	w.Reset()
	w.status = e.Status
	_ = w.SendXML(w.errorDocument(e)) // A failure stays in w.err, and ends the connection.
}

// Send writes a whole body of the given type.
func (w *Response) Send(contentType string, body []byte) error {
	w.Header("Content-Type", contentType)
	w.SetContentLength(int64(len(body)))
	return w.WriteV(body)
}

// SendXML writes x as the whole body, and releases it.
func (w *Response) SendXML(x *XML) error {
	defer x.Release()
	return w.Send("application/xml", x.Bytes())
}

// Write is WriteV for one buffer.
func (w *Response) Write(p []byte) (int, error) {
	if err := w.WriteV(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Flush sends the head now.
func (w *Response) Flush() error { return w.WriteV() }

// WriteV sends body bytes, with the head if that is still due, in one unbuffered write. The
// answer to a HEAD request drops them.
func (w *Response) WriteV(bufs ...[]byte) error {
	if w.err != nil {
		return w.err
	}
	var n int64
	for _, b := range bufs {
		n += int64(len(b))
	}
	if w.length >= 0 && n > w.length-w.written {
		return errBodyTooLong
	}
	w.head = w.head[:0]
	if !w.sent {
		w.buildHead()
	}
	if w.bodyless {
		n, bufs = 0, nil
	}
	framed := w.chunked && n > 0
	if framed {
		w.head = append(strconv.AppendInt(w.head, n, 16), crlf...)
	}
	w.queue(w.head)
	for _, b := range bufs {
		w.queue(b)
	}
	if framed {
		w.queue(crlf)
	}
	if w.transmit() == nil {
		w.written += n
	}
	return w.err
}

func (w *Response) queue(b []byte) {
	if len(b) > 0 {
		w.vector = append(w.vector, b)
	}
}

func (w *Response) transmit() error {
	if len(w.vector) > 0 {
		w.err = w.conn.transport.WriteV(w.vector...)
		clear(w.vector) // The pool must not pin the caller's buffers.
		w.vector = w.vector[:0]
	}
	return w.err
}

func (w *Response) writeContinue() error {
	if w.sent {
		return nil
	}
	w.queue(continueLine)
	return w.transmit()
}

func (w *Response) buildHead() {
	req, body := &w.conn.ex.req, &w.conn.ex.body
	w.sent = true
	b := w.head
	// botocore misreads the next response on the connection unless it saw a 100 for this one.
	if body.owesContinue && body.done() {
		b = append(b, continueLine...)
	}
	b = w.appendPreamble(b)
	noContent := w.status == 204 || w.status == 304
	w.bodyless = noContent || req.Method == MethodHead
	switch {
	case noContent:
	case w.length >= 0:
		b = append(strconv.AppendInt(append(b, "Content-Length: "...), w.length, 10), crlf...)
	case w.bodyless:
	case req.http10:
		w.closeAfter = true
	default:
		w.chunked = true
		b = append(b, "Transfer-Encoding: chunked\r\n"...)
	}
	if w.closeAfter = w.closeAfter || !req.keepAlive || !body.drainable(); w.closeAfter {
		b = append(b, "Connection: close\r\n"...)
	} else if req.http10 {
		b = append(b, "Connection: keep-alive\r\n"...)
	}
	w.head = append(append(b, w.headers...), crlf...)
}

// finish ends the response and reports whether another may follow it.
func (w *Response) finish() bool {
	if !w.sent {
		w.length = max(w.length, 0)
		w.err = w.Flush()
	}
	if w.err == nil && w.chunked {
		w.queue(lastChunk)
		w.err = w.transmit()
	}
	return w.err == nil && !w.closeAfter && (w.bodyless || w.written >= w.length)
}
