package netio

import (
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"
)

func TestSmallRequestsPassThroughNetpollAndLargeOnesLeaveIt(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		s, _ := serveToy(t, cfg, nil)
		c := s.dial()
		for range 100 {
			c.roundTrip(4096, 100)
		}
		if got := s.Stats(); got.PolledRequests != 99 || got.Detaches != 0 {
			t.Fatalf("after small requests: %+v", got)
		}
		for range 10 {
			c.roundTrip(1<<20, 0)
		}
		if got := s.Stats(); got.DirectRequests != 10 || got.Detaches != 1 || got.Attaches != 1 {
			t.Fatalf("after large requests: %+v", got)
		}
	})
}

func TestNoByteIsLostAcrossModeChanges(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		const cycles = 200
		s, _ := serveToy(t, cfg, nil)
		c := s.dial()
		random := rand.New(rand.NewPCG(3, 4))
		for range cycles {
			for range requestsBeforeReattach + 1 {
				c.roundTrip(random.IntN(20<<10), random.IntN(40<<10))
			}
			c.roundTrip(maxPolledBodyBytes+1+random.IntN(600<<10), random.IntN(100))
		}
		if got := s.Stats(); got.Detaches < cycles/2 {
			t.Fatalf("too few changes of mode: %+v", got)
		}
	})
}

func TestPipelinedRequestsSurviveDetachingAtAnyMoment(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		s, _ := serveToy(t, cfg, nil)
		c := s.dial()
		var detacher sync.WaitGroup
		defer detacher.Wait()
		done := make(chan struct{})
		defer close(done)
		detacher.Go(func() { detachAllUntil(s.Server, done) })
		random := rand.New(rand.NewPCG(5, 6))
		for s.Stats().Detaches < 100 {
			sizes := []int{random.IntN(9000), random.IntN(100), random.IntN(9000)}
			for _, n := range sizes {
				must(t, c.request(n, n))
			}
			for _, n := range sizes {
				c.wantResponse(n, n)
			}
		}
	})
}

// detachAllUntil does what the sweeper does to a flooded socket, but all the time.
func detachAllUntil(s *Server, done <-chan struct{}) {
	for {
		select {
		case <-done:
			return
		case <-time.After(50 * time.Microsecond):
		}
		s.mu.Lock()
		for c := range s.served {
			c.socket.mu.Lock()
			c.socket.detach()
			c.socket.mu.Unlock()
		}
		s.mu.Unlock()
	}
}

func TestStalledHandlerSlowsTheSender(t *testing.T) {
	for name, announcedBytes := range map[string]int{"large body": 1 << 30, "flood after a small one": 1} {
		t.Run(name, func(t *testing.T) {
			s, _ := serveToy(t, Config{}, func(_ *Conn, bodyBytes int) {
				if bodyBytes > 0 {
					<-t.Context().Done()
				}
			})
			c := s.dialPolled()
			c.send(appendHead(nil, announcedBytes, 0))
			c.floodUntilBlocked()
		})
	}
}

func TestFloodIsHeldBackWhileTheResponseIsBlocked(t *testing.T) {
	s, _ := serveToy(t, Config{}, nil)
	c := s.dialPolled()
	c.send(appendHead(appendHead(nil, 0, len(payload())), 1<<30, 0))
	c.floodUntilBlocked()
	c.wantResponse(0, len(payload()))
}

func TestFreshUploadsBypassNetpoll(t *testing.T) {
	s, _ := serveToy(t, Config{}, nil)
	clients := make([]*client, 64)
	var senders sync.WaitGroup
	for i := range clients {
		clients[i] = s.dial()
		senders.Go(func() { _ = clients[i].request(2<<20, 0) }) // wantResponse notices a failure
	}
	senders.Wait()
	for _, c := range clients {
		c.wantResponse(2<<20, 0)
	}
	if got := s.Stats(); got.Attaches != 0 {
		t.Fatalf("%+v", got)
	}
}

func TestHalfClosedClientGetsItsAnswer(t *testing.T) {
	inEveryMode(t, func(t *testing.T, cfg Config, dial func(*testServer) *client) {
		s, ended := serveToy(t, cfg, nil)
		c := dial(s)
		must(t, c.request(100, 8<<20))
		must(t, c.Conn.(interface{ CloseWrite() error }).CloseWrite())
		c.wantResponse(100, 8<<20)
		c.wantRest("")
		wantError(t, <-ended, io.EOF)
	})
}

func TestRequestsInOneRecordAreAllAnswered(t *testing.T) {
	inEveryMode(t, func(t *testing.T, cfg Config, dial func(*testServer) *client) {
		s, _ := serveToy(t, cfg, nil)
		c := dial(s)
		c.send(appendHead(appendHead(appendHead(nil, 0, 1), 0, 2), 0, 3))
		for replyBytes := 1; replyBytes <= 3; replyBytes++ {
			c.wantResponse(0, replyBytes)
		}
	})
}

func TestReadReturnsALoneByte(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		c := serve(t, cfg, func(c *Conn) {
			buf := make([]byte, 100)
			for c.WaitReadable() == nil {
				n, _ := c.Read(buf)
				_ = c.WriteV(buf[:n])
			}
		}).dial()
		for _, sent := range []string{"a", "bc", "d"} {
			c.send([]byte(sent))
			got := make([]byte, 100)
			if n, err := c.Read(got); string(got[:n]) != sent {
				t.Fatalf("sent %q, got %q, %v", sent, got[:n], err)
			}
		}
	})
}

func TestReadDeliversABodyThatPausesShortOfTheLowWaterMark(t *testing.T) {
	got := make(chan error)
	c := serve(t, Config{}, func(c *Conn) {
		c.BeginRequest(1 << 30)
		for range 3 {
			_, err := io.ReadFull(c, make([]byte, 10))
			got <- err
		}
	}).dial()
	for range 3 {
		c.send(payload()[:10])
		must(t, <-got)
	}
}

func TestWriteVSendsAnyNumberOfSlices(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		want := payload()[:8<<20]
		serve(t, cfg, func(c *Conn) {
			if c.Secure() != (cfg.TLS != nil) || c.RemoteAddr().Addr().String() != "127.0.0.1" {
				t.Errorf("secure %v, client %v", c.Secure(), c.RemoteAddr())
			}
			bufs := slices.Collect(slices.Chunk(want[:1<<20], 1000))
			_ = c.WriteV(slices.AppendSeq(bufs, slices.Chunk(want[1<<20:], 40001))...)
		}).dial().wantRest(string(want))
	})
}

func TestLingerLetsAnEarlyAnswerThrough(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		c := serve(t, cfg, func(c *Conn) {
			_, _ = c.Read(make([]byte, headBytes))
			_ = c.WriteV([]byte("denied"))
			c.Linger()
		}).dial()
		must(t, c.request(len(payload()), 0))
		c.wantRest("denied")
	})
}

func TestLingerEndsThoughTheClientKeepsSending(t *testing.T) {
	s := serve(t, Config{}, (*Conn).Linger)
	c := s.dial()
	for sent := 0; c.request(len(payload()), 0) == nil; sent += len(payload()) {
		if sent > 2*maxLingerBytes {
			t.Fatalf("the server discarded %d bytes", sent)
		}
	}
}

// repeater makes round trips without allocating.
func repeater(c *client, bodyBytes, replyBytes int) func() {
	request := append(appendHead(nil, bodyBytes, replyBytes), payload()[:bodyBytes]...)
	response := make([]byte, 4+replyBytes)
	return func() {
		_, err := c.Write(request)
		must(c.t, err)
		_, err = io.ReadFull(c, response)
		must(c.t, err)
	}
}
