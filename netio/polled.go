package netio

import (
	"sync"
	"time"

	"github.com/cloudwego/netpoll"
	"golang.org/x/sys/unix"
)

const (
	// maxBufferedBytes is the unread input at which a socket leaves netpoll.
	maxBufferedBytes = 256 << 10
	// requestsBeforeReattach keeps a connection that mixes large and small
	// requests from changing mode on each.
	requestsBeforeReattach = 4
)

// pollers guards netpoll's event loops. It is a global because they are.
var pollers pollerSet

type pollerSet struct {
	mu    sync.RWMutex // netpoll cannot add loops while a connection picks one
	count int
}

// growTo never removes loops, since that would strand their connections.
func (p *pollerSet) growTo(count int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if count <= p.count {
		return nil
	}
	if err := netpoll.Configure(netpoll.Config{PollerNum: count}); err != nil {
		return err
	}
	netpoll.Initialize()
	p.count = count
	return nil
}

// register sets no callbacks: with any, Detach would discard buffered input.
// If it fails, netpoll has closed fd.
func (p *pollerSet) register(fd int) (netpoll.Connection, error) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return netpoll.NewFDConnection(fd)
}

// attach hands the socket to netpoll, or leaves it direct if that fails. The
// runtime's poller lets go of a descriptor only when it is closed, so the
// socket moves to a duplicate.
func (s *socket) attach() {
	s.requestsUntilAttach = requestsBeforeReattach
	s.direct.setLowWater(s.fd, 1)
	fd, err := unix.FcntlInt(uintptr(s.fd), unix.F_DUPFD_CLOEXEC, 3)
	if err != nil {
		return
	}
	link, err := pollers.register(fd)
	if err != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.direct.file != nil {
		s.direct.close()
	} else {
		_ = unix.Close(s.fd)
	}
	s.fd, s.link, s.attached = fd, link, true
	s.watch()
	s.server.counts.attaches.Add(1)
}

// leavePoller makes the socket direct for this request and the next few.
func (s *socket) leavePoller() {
	s.requestsUntilAttach = requestsBeforeReattach + 1
	if s.link != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.detach()
	}
}

// detach stops netpoll from reading, and wakes a polled wait. What netpoll has
// read stays in the link. The caller holds mu, because Detach frees the link's
// buffer if that is empty.
func (s *socket) detach() {
	if !s.attached {
		return
	}
	s.attached = false
	_ = s.link.(interface{ Detach() error }).Detach() // it only ever returns nil
	if s.alarm != nil {
		s.alarm.Stop()
	}
	s.server.counts.detaches.Add(1)
	s.server.counts.readAheadBytes.Add(int64(s.link.Reader().Len()))
}

// awaitPolled waits until the link holds input. It reports false once the
// socket is direct and the link read empty. A hang-up and a timeout both end
// that way, which leaves it to direct mode to tell them apart.
func (s *socket) awaitPolled() bool {
	if s.link == nil {
		return false
	}
	input := s.link.Reader()
	if input.Len() > 0 {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.attached {
		start := time.Now()
		s.waitUntil = start.Add(s.readPatience)
		s.mu.Unlock()
		s.beginWait(start)
		_, err := input.Peek(1)
		waited := time.Since(start)
		s.endWait(waited)
		s.readPatience -= waited
		s.mu.Lock()
		s.waitUntil = time.Time{}
		if err != nil {
			s.detach()
		}
		s.watch()
	}
	if input.Len() > 0 {
		return true
	}
	s.link = nil
	s.requestsUntilAttach = max(s.requestsUntilAttach, requestsBeforeReattach)
	return false
}

// readPolled copies from a link that holds input.
func (s *socket) readPolled(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	input := s.link.Reader()
	if input.Len() > maxBufferedBytes {
		s.detach()
	}
	if !s.attached {
		// Release would now touch poller state that another connection may own.
		return s.link.Read(p)
	}
	// Unlike Read and Next, Peek does not allocate where two blocks meet.
	buffered, err := input.Peek(min(len(p), input.Len()))
	if err != nil {
		return 0, err
	}
	n := copy(p, buffered)
	if err := input.Skip(n); err != nil {
		return 0, err
	}
	return n, input.Release()
}

// watch puts an attached socket on the sweeper's list. The caller holds mu.
func (s *socket) watch() {
	if s.attached && !s.watched {
		s.watched = true
		s.server.sweeper.add(s)
	}
}

// inspect is the sweeper's visit, and reports whether it should come again.
func (s *socket) inspect(now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	waiting := !s.waitUntil.IsZero()
	switch {
	case !s.attached:
	case s.link.Reader().Len() > maxBufferedBytes, waiting && !now.Before(s.waitUntil):
		s.detach()
	case !waiting:
		return true
	case s.alarm == nil:
		s.alarm = time.AfterFunc(s.waitUntil.Sub(now), s.onAlarm)
	default:
		s.alarm.Reset(s.waitUntil.Sub(now))
	}
	s.watched = false
	return false
}

func (s *socket) onAlarm() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watch()
}
