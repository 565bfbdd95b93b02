package netio

import (
	"testing"
	"time"
)

// shedOnRequest makes a request with one byte of body stand for a refused one.
func shedOnRequest(c *Conn, bodyBytes int) {
	if bodyBytes == 1 {
		c.ShedSlow()
	}
}

func TestShortageCutsSlowSendersAndReceiversButNoIdleClient(t *testing.T) {
	inEveryMode(t, func(t *testing.T, cfg Config, dial func(*testServer) *client) {
		cfg.CrowdedTimeout = 20 * time.Millisecond
		s, _ := serveToy(t, cfg, shedOnRequest)
		idle, sender, receiver, refused := dial(s), dial(s), dial(s), dial(s)
		idle.roundTrip(2, 2)
		sender.send(appendHead(nil, maxPolledBodyBytes, 0))
		receiver.send(appendHead(nil, 0, len(payload())))
		eventually(t, "the slow clients to be cut", func() bool {
			refused.roundTrip(1, 1)
			sender.trySend()
			return s.Stats().Connections == 2
		})
		idle.roundTrip(2, 2)
	})
}

// trySend trickles, so that only the pace can give the client away.
func (c *client) trySend() { _, _ = c.Write([]byte{0}) }

func TestShortageSparesAClientWithinItsTime(t *testing.T) {
	s, _ := serveToy(t, Config{CrowdedTimeout: time.Hour}, shedOnRequest)
	slow := s.dial()
	slow.send(appendHead(nil, 100, 0))
	eventually(t, "the request", func() bool { return s.Stats().DirectRequests == 1 })
	s.dial().roundTrip(1, 1)
	slow.send(payload()[:100])
	slow.wantResponse(100, 0)
}
