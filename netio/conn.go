package netio

import (
	"net"
	"net/netip"
	"time"
)

const (
	// maxPolledBodyBytes is the largest body that is left to netpoll.
	maxPolledBodyBytes = 64 << 10

	lingerTimeout      = 5 * time.Second
	lingerPauseTimeout = time.Second
	maxLingerBytes     = 256 << 20
)

// Conn is one client's connection. A handler loops over WaitReadable, Read for
// the head, BeginRequest, Read for the body, WriteV and EndRequest.
//
// One goroutine at a time may use a Conn, and none after the handler returns.
// A Conn keeps no slice passed to it. Timeouts are os.ErrDeadlineExceeded, and
// an answer can still be written after a read has timed out.
type Conn struct {
	socket socket
	secure *secureStream // nil without TLS
	remote netip.AddrPort
}

func newConn(server *Server, cfg *Config, tcp *net.TCPConn) (*Conn, error) {
	c := new(Conn)
	if err := c.socket.open(server, cfg, tcp); err != nil {
		return nil, err
	}
	if addr, ok := tcp.RemoteAddr().(*net.TCPAddr); ok {
		remote := addr.AddrPort()
		c.remote = netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port())
	}
	if cfg.TLS != nil {
		c.secure = newSecureStream(&c.socket, tcp.LocalAddr(), tcp.RemoteAddr())
	}
	return c, nil
}

// WaitReadable waits between requests until Read has something to return, so
// that the caller needs no buffer while the connection is idle. The head
// timeout starts then. It fails with io.EOF if the client has closed, and with
// net.ErrClosed if the server is shutting down.
func (c *Conn) WaitReadable() error {
	s := &c.socket
	if !s.beginIdle() {
		return net.ErrClosed
	}
	var err error
	if c.secure != nil {
		err = c.secure.awaitInput()
	} else {
		err = s.awaitInput()
	}
	if !s.endIdle() {
		return net.ErrClosed
	}
	return err
}

// Read waits for at least one byte and reads up to len(p), as an io.Reader.
func (c *Conn) Read(p []byte) (int, error) {
	switch {
	case len(p) == 0:
		return 0, nil
	case c.secure != nil:
		return c.secure.read(p)
	}
	return c.socket.read(p)
}

// WriteV sends all of bufs, in one system call where they fit. After an error
// every later write fails too.
func (c *Conn) WriteV(bufs ...[]byte) error {
	if c.secure != nil {
		return c.secure.write(bufs)
	}
	return c.socket.write(bufs)
}

// BeginRequest reports that a head is parsed, which ends the head timeout.
// bodyBytes is the length of the whole body on the wire, or -1 if unknown.
func (c *Conn) BeginRequest(bodyBytes int64) {
	s := &c.socket
	if s.link != nil {
		s.server.counts.polledRequests.Add(1)
	} else {
		s.server.counts.directRequests.Add(1)
	}
	s.enter(phaseBody)
	if bodyBytes < 0 || bodyBytes > maxPolledBodyBytes {
		s.leavePoller()
	}
	s.comingBytes += max(bodyBytes, 0)
	if c.secure != nil {
		s.comingBytes -= secureReadAheadBytes
	}
}

// EndRequest reports that the response is written. What is read next is a head,
// whether or not WaitReadable is called first.
func (c *Conn) EndRequest() {
	s := &c.socket
	s.enter(phaseHead)
	s.requestsUntilAttach = max(s.requestsUntilAttach-1, 0)
	// The last read may have run on into the next request.
	s.comingBytes = -int64(s.lastReadBytes)
}

// Closing reports whether the server is shutting down, so that the response
// can announce that the connection will close.
func (c *Conn) Closing() bool { return c.socket.server.closing.Load() }

// Linger ends the output and discards input until the client closes, pauses for
// a second, or has had 5 seconds or 256 MiB. The handler should return next.
// Closing on unread input resets the connection, which can cost the client an
// answer sent before its body was read.
func (c *Conn) Linger() {
	s := &c.socket
	c.notifyClose()
	s.leavePoller()
	s.closeWrite()
	small := make([]byte, 4<<10)
	s.enter(phaseHead)
	s.comingBytes = 0
	end := time.Now().Add(lingerTimeout)
	for discarded := 0; discarded < maxLingerBytes; {
		s.readPatience = min(time.Until(end), lingerPauseTimeout)
		if s.readPatience <= 0 {
			return
		}
		n, err := s.read(small)
		if err != nil {
			return
		}
		discarded += n + s.discardArrived()
	}
}

// discardArrived drops input without waiting, so that a lingering connection
// holds no large buffer while its client pauses.
func (s *socket) discardArrived() int {
	scratch := batches.Get().(*batch)
	defer batches.Put(scratch)
	n, _ := receive(s.fd, scratch.sealed[:], 0) // the next read meets any failure again
	return max(n, 0)
}

// RemoteAddr is the client's address. An IPv4 address is never IPv6-mapped.
func (c *Conn) RemoteAddr() netip.AddrPort { return c.remote }

// Secure reports whether the connection uses TLS.
func (c *Conn) Secure() bool { return c.secure != nil }

func (c *Conn) notifyClose() {
	if c.secure != nil {
		c.secure.notifyClose()
	}
}
