package netio

import (
	"time"
)

// A slow client keeps its request's buffers for as long as it takes. That is
// harmless until others lack memory, so each request also keeps an account at
// a stricter pace, which counts only when the server is told of a shortage.

// ShedSlow reports that a request was refused for lack of memory. It cuts the
// server's connections that are keeping a request waiting, and have fallen
// Config.CrowdedTimeout behind Config.CrowdedBytesPerSecond.
func (c *Conn) ShedSlow() {
	s := c.socket.server
	now := time.Since(s.began)
	s.mu.Lock()
	defer s.mu.Unlock()
	if now < s.nextShed {
		return
	}
	s.nextShed = now + s.cfg.CrowdedTimeout/10
	for other := range s.served {
		if at := other.socket.sheddableAt.Load(); at != 0 && time.Duration(at) <= now {
			other.socket.cut()
		}
	}
}

// beginWait and endWait surround a wait for the client.
func (s *socket) beginWait(now time.Time) {
	if s.phase == phaseBody {
		s.sheddableAt.Store(int64(max(1, now.Sub(s.server.began)+s.cfg.CrowdedTimeout-s.lag)))
	}
}

func (s *socket) endWait(waited time.Duration) {
	if s.phase == phaseBody {
		s.sheddableAt.Store(0)
		// The cap lets a client that has sped up again be forgiven soon.
		s.lag = min(s.lag+waited, 2*s.cfg.CrowdedTimeout)
	}
}

// catchUp credits n bytes moved.
func (s *socket) catchUp(n int) {
	s.lag = max(0, s.lag-time.Duration(int64(n)*int64(time.Second)/s.cfg.CrowdedBytesPerSecond))
}
