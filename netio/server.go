package netio

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

const (
	minAcceptPause = 5 * time.Millisecond
	maxAcceptPause = time.Second
)

// Server accepts connections and runs a handler on each.
type Server struct {
	cfg        *Config
	refusalCfg *Config
	listener   *net.TCPListener
	began      time.Time
	sweeper    sweeper
	counts     counts
	closing    atomic.Bool
	stopped    chan struct{} // closed when Shutdown begins
	drained    chan struct{} // closed when the last connection has ended after that

	mu       sync.Mutex
	served   map[*Conn]struct{}
	refusing map[*Conn]struct{}
	nextShed time.Duration // since began
}

// Stats describes a Server's connections. All but Connections count from the
// Server's start.
type Stats struct {
	Connections    int   // being served now
	Refused        int64 // connections past Config.MaxConnections
	PolledRequests int64 // requests whose head came through netpoll
	DirectRequests int64 // requests whose head was read from the socket
	Attaches       int64 // changes from direct to polled mode
	Detaches       int64 // departures from polled mode, closes included
	ReadAheadBytes int64 // unread bytes that netpoll held at those departures
}

type counts struct {
	refused, polledRequests, directRequests, attaches, detaches, readAheadBytes atomic.Int64
}

// Listen binds a TCP address. Connections queue until Serve is called.
func Listen(addr string, cfg Config) (*Server, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	// Every wait has a timeout, so keep-alive probes would add nothing.
	listenCfg := net.ListenConfig{KeepAlive: -1}
	listenCfg.SetMultipathTCP(false)
	listener, err := listenCfg.Listen(context.Background(), "tcp", addr)
	if err != nil {
		return nil, err
	}
	if err := pollers.growTo(cfg.Pollers); err != nil {
		return nil, errors.Join(fmt.Errorf("netio: start pollers: %w", err), listener.Close())
	}
	return &Server{
		cfg:        &cfg,
		refusalCfg: cfg.forRefusal(),
		listener:   listener.(*net.TCPListener),
		began:      time.Now(),
		stopped:    make(chan struct{}),
		drained:    make(chan struct{}),
		served:     make(map[*Conn]struct{}),
		refusing:   make(map[*Conn]struct{}),
	}, nil
}

// Addr is the address the server listens on.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Stats returns the current figures.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Stats{
		Connections:    len(s.served),
		Refused:        s.counts.refused.Load(),
		PolledRequests: s.counts.polledRequests.Load(),
		DirectRequests: s.counts.directRequests.Load(),
		Attaches:       s.counts.attaches.Load(),
		Detaches:       s.counts.detaches.Load(),
		ReadAheadBytes: s.counts.readAheadBytes.Load(),
	}
}

// Serve calls handle on a goroutine of its own for each connection, and closes
// the connection when handle returns or panics. It returns nil as soon as
// Shutdown begins.
func (s *Server) Serve(handle func(*Conn)) error {
	pause := minAcceptPause
	for {
		tcp, err := s.listener.AcceptTCP()
		switch {
		case err == nil:
			pause = minAcceptPause
			s.admit(tcp, handle)
			continue
		case s.closing.Load():
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		}
		// Running out of descriptors or memory passes as connections end.
		s.cfg.Logger.Warn("cannot accept a connection", "error", err, "retry_in", pause)
		select {
		case <-time.After(pause):
			pause = min(2*pause, maxAcceptPause)
		case <-s.stopped:
		}
	}
}

// Shutdown stops accepting, closes idle connections and waits for the handlers
// of the others to return. If ctx ends first, it cuts those connections and
// returns ctx's error; their handlers may then still be running. It may be
// called again to wait for them.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	if !s.closing.Swap(true) {
		close(s.stopped)
		_ = s.listener.Close() // nothing is buffered that could fail
		for c := range s.served {
			c.socket.evictIfIdle()
		}
		for c := range s.refusing {
			c.socket.cut()
		}
		s.signalIfDrained()
	}
	s.mu.Unlock()

	select {
	case <-s.drained:
		return nil
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.served) == 0 {
		return nil
	}
	for c := range s.served {
		c.socket.cut()
	}
	return ctx.Err()
}

func (s *Server) admit(tcp *net.TCPConn, handle func(*Conn)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	set, cfg := s.served, s.cfg
	if len(s.served) >= s.cfg.MaxConnections {
		s.counts.refused.Add(1)
		set, cfg, handle = s.refusing, s.refusalCfg, s.refuse
		if len(s.refusing) >= s.cfg.maxRefusing() || len(s.cfg.Refusal) == 0 {
			_ = tcp.Close()
			return
		}
	}
	c, err := newConn(s, cfg, tcp)
	if err != nil || s.closing.Load() {
		_ = tcp.Close()
		return
	}
	set[c] = struct{}{}
	go s.run(c, set, handle)
}

func (s *Server) run(c *Conn, set map[*Conn]struct{}, handle func(*Conn)) {
	defer func() {
		if cause := recover(); cause != nil {
			s.cfg.Logger.Error("panic while serving a connection",
				"client", c.RemoteAddr(), "panic", cause, "stack", string(debug.Stack()))
		} else {
			c.notifyClose()
		}
		c.socket.close()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(set, c)
		s.signalIfDrained()
	}()
	handle(c)
}

// refuse lets the client speak first, because HTTP clients discard an answer
// that comes before their question.
func (s *Server) refuse(c *Conn) {
	_ = c.WaitReadable()
	if c.WriteV(s.cfg.Refusal) == nil {
		c.Linger()
	}
}

func (s *Server) signalIfDrained() {
	if s.closing.Load() && len(s.served)+len(s.refusing) == 0 {
		close(s.drained)
	}
}
