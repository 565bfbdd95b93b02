package bench

import (
	"bufio"
	"context"
	"crypto/tls"
	"net"
	"time"
)

const (
	headBufferBytes = 16 << 10
	// Copying a piece up to copyBytes is cheaper than a TLS record for it.
	copyBytes  = 16 << 10
	flushBytes = 1 << 20
)

// conn is a persistent connection that gathers what it sends into few writes.
type conn struct {
	address string
	tls     *tls.Config
	timeout time.Duration

	socket   net.Conn
	lastUsed time.Time
	response response

	// text holds the small pieces to send; those before textQueued are in queue.
	text        []byte
	textQueued  int
	queue       net.Buffers
	writing     net.Buffers
	queuedBytes int
	// writeErr is the first failure in sending the current request.
	writeErr error
}

func (c *conn) open(ctx context.Context) (err error) {
	if c.socket != nil {
		return nil
	}
	dialer := &net.Dialer{Timeout: c.timeout}
	var socket net.Conn
	if c.tls != nil {
		socket, err = (&tls.Dialer{NetDialer: dialer, Config: c.tls}).DialContext(ctx, "tcp", c.address)
	} else {
		socket, err = dialer.DialContext(ctx, "tcp", c.address)
	}
	if err != nil {
		return err
	}
	c.socket, c.lastUsed = socket, time.Now()
	c.response = response{in: bufio.NewReaderSize(c, headBufferBytes)}
	return nil
}

func (c *conn) close() {
	if c.socket != nil {
		_ = c.socket.Close()
		c.socket = nil
	}
}

func (c *conn) Read(p []byte) (int, error) {
	c.lastUsed = time.Now()
	if err := c.socket.SetReadDeadline(c.lastUsed.Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.socket.Read(p)
}

// send queues p, which must not change before the next flush.
func (c *conn) send(p []byte) {
	if len(p) <= copyBytes {
		c.text = append(c.text, p...)
		return
	}
	c.queueText()
	c.queue = append(c.queue, p)
	if c.queuedBytes += len(p); c.queuedBytes >= flushBytes {
		c.flush()
	}
}

func (c *conn) queueText() {
	if len(c.text) > c.textQueued {
		c.queue = append(c.queue, c.text[c.textQueued:])
		c.textQueued = len(c.text)
	}
}

func (c *conn) flush() {
	c.queueText()
	if c.writeErr == nil {
		c.writeErr = c.socket.SetWriteDeadline(time.Now().Add(c.timeout))
	}
	if c.writeErr == nil {
		c.writing = c.queue
		_, c.writeErr = c.writing.WriteTo(c.socket)
	}
	c.text, c.textQueued, c.queue, c.queuedBytes = c.text[:0], 0, c.queue[:0], 0
}
