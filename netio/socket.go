package netio

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cloudwego/netpoll"
	"golang.org/x/sys/unix"
)

// phase tells which limit applies to a wait for input.
type phase uint8

const (
	phaseIdle phase = iota
	phaseHead
	phaseBody
)

// socket is the byte stream beneath a Conn and its TLS, in either mode.
type socket struct {
	server *Server
	cfg    *Config

	// These belong to the goroutine that uses the Conn, the owner.
	phase               phase
	readPatience        time.Duration // how much longer reads may wait, in all
	writePatience       time.Duration
	writeErr            error
	requestsUntilAttach int
	comingBytes         int64 // at least this much of the body is still to be read
	lastReadBytes       int
	direct              directWaiter
	lag                 time.Duration // how far the request is behind the crowded pace

	// sheddableAt is when, since the server began, the present wait will have
	// made lag too long. It is zero outside a request's waits.
	sheddableAt atomic.Int64

	// mu guards the rest against the sweeper and Shutdown. Only the owner
	// changes fd and link, so it reads those two without the lock.
	mu        sync.Mutex
	fd        int
	link      netpoll.Connection // outlives the attachment until it is read empty
	attached  bool
	watched   bool        // on the sweeper's list
	waitUntil time.Time   // deadline of a polled wait; zero outside one
	alarm     *time.Timer // returns the socket to the sweeper's list at waitUntil
	idle      bool
	evicted   bool
}

func (s *socket) open(server *Server, cfg *Config, tcp *net.TCPConn) error {
	s.server, s.cfg = server, cfg
	s.requestsUntilAttach = 1
	s.enter(phaseHead)
	if err := s.direct.adopt(tcp); err != nil {
		return err
	}
	return s.direct.raw.Control(func(fd uintptr) { s.fd = int(fd) })
}

func (s *socket) enter(next phase) {
	s.phase, s.lag = next, 0
	s.writePatience = s.cfg.StallTimeout
	switch next {
	case phaseIdle:
		s.readPatience = s.cfg.IdleTimeout
	case phaseHead:
		s.readPatience = s.cfg.HeadTimeout
	case phaseBody:
		s.readPatience = s.cfg.StallTimeout
	}
}

// beginIdle reports false if the server is shutting down.
func (s *socket) beginIdle() bool {
	s.mu.Lock()
	// Shutdown sets closing before it looks for idle sockets, so one of the two
	// sees the other.
	open := !s.server.closing.Load()
	s.idle = open
	s.mu.Unlock()
	if !open {
		return false
	}
	s.enter(phaseIdle)
	s.comingBytes = 0
	if s.link == nil && s.requestsUntilAttach == 0 {
		s.attach()
	}
	return true
}

// endIdle reports false if Shutdown took the socket meanwhile.
func (s *socket) endIdle() bool {
	if s.phase == phaseIdle {
		s.enter(phaseHead)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = false
	return !s.evicted
}

// awaitInput waits until read would return a byte.
func (s *socket) awaitInput() error {
	if s.awaitPolled() {
		return nil
	}
	return s.awaitDirectInput()
}

func (s *socket) read(p []byte) (n int, err error) {
	if s.awaitPolled() {
		n, err = s.readPolled(p)
	} else {
		n, err = s.readDirect(p)
	}
	if err != nil {
		return 0, err
	}
	s.lastReadBytes = n
	s.comingBytes -= int64(n)
	switch s.phase {
	case phaseIdle:
		s.enter(phaseHead)
	case phaseBody:
		s.readPatience = s.cfg.earn(s.readPatience, n)
		s.catchUp(n)
	case phaseHead: // a head earns no time by trickling in
	}
	return n, nil
}

// evictIfIdle ends a wait between requests. Shutting the socket down wakes its
// owner in either mode.
func (s *socket) evictIfIdle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.idle {
		s.evicted = true
		s.shutdown(unix.SHUT_RD)
	}
}

// cut ends any wait, and the connection with it.
func (s *socket) cut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shutdown(unix.SHUT_RDWR)
}

func (s *socket) closeWrite() {
	s.shutdown(unix.SHUT_WR)
	s.writeErr = net.ErrClosed
}

func (s *socket) shutdown(how int) {
	if s.fd >= 0 {
		_ = unix.Shutdown(s.fd, how) // fails only if the peer is gone already
	}
}

func (s *socket) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.detach()
	if s.direct.file != nil {
		s.direct.close()
	} else if s.fd >= 0 {
		_ = unix.Close(s.fd)
	}
	s.fd, s.link = -1, nil
}
