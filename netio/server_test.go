package netio

import (
	"bytes"
	"context"
	"encoding/binary"
	"hash/crc32"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

const shortTimeout = 60 * time.Millisecond

// shortening returns an afterHead that gives the connection shorter timeouts from then on.
// Until then a client may take as long as a busy machine needs to get it into place.
func shortening(shorten func(*Config)) func(*Conn, int) {
	return func(c *Conn, _ int) {
		cfg := *c.socket.cfg
		shorten(&cfg)
		c.socket.cfg = &cfg
	}
}

// dialAndAsk returns a client whose latest request has left its connection polled or direct.
func dialAndAsk(s *testServer, polled bool) *client {
	if polled {
		return s.dialPolled()
	}
	c := s.dial()
	c.roundTrip(maxPolledBodyBytes+1, 0)
	return c
}

// wantTimeoutAfterARequest lets a client that has had its answer misbehave, in every mode.
func wantTimeoutAfterARequest(t *testing.T, shorten func(*Config), misbehave func(c *client, ended <-chan error) error) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		for name, polled := range map[string]bool{"direct": false, "polled": true} {
			t.Run(name, func(t *testing.T) {
				s, ended := serveToy(t, cfg, shortening(shorten))
				wantError(t, misbehave(dialAndAsk(s, polled), ended), os.ErrDeadlineExceeded)
			})
		}
	})
}

func TestIdleConnectionTimesOut(t *testing.T) {
	wantTimeoutAfterARequest(t, func(cfg *Config) { cfg.IdleTimeout = 2 * shortTimeout }, func(c *client, ended <-chan error) error {
		c.wantRest("")
		return <-ended
	})
}

func TestConnectionThatNeverSendsTimesOut(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		cfg.IdleTimeout, cfg.HeadTimeout = shortTimeout, shortTimeout
		s, ended := serveToy(t, cfg, nil)
		(&client{s.dialTCP(), t}).wantRest("")
		wantError(t, <-ended, os.ErrDeadlineExceeded)
	})
}

// trickle sends a zero after every pause, until the server gives up.
func trickle(c *client, pause time.Duration, ended <-chan error) error {
	for {
		select {
		case err := <-ended:
			return err
		case <-time.After(pause):
			_, _ = c.Write([]byte{0})
		}
	}
}

func TestTricklingHeadTimesOut(t *testing.T) {
	wantTimeoutAfterARequest(t, func(cfg *Config) { cfg.HeadTimeout = 2 * shortTimeout }, func(c *client, ended <-chan error) error {
		return trickle(c, shortTimeout/2, ended)
	})
}

func TestStalledOrSlowBodyTimesOut(t *testing.T) {
	inEveryMode(t, func(t *testing.T, cfg Config, dial func(*testServer) *client) {
		cfg.StallTimeout, cfg.MinBytesPerSecond = shortTimeout, 100_000
		s, ended := serveToy(t, cfg, nil)
		for _, pause := range []time.Duration{time.Hour, shortTimeout / 6} {
			c := dial(s)
			c.send(appendHead(nil, maxPolledBodyBytes, 0))
			wantError(t, trickle(c, pause, ended), os.ErrDeadlineExceeded)
		}
	})
}

// wantServed wants an answer to the body that send writes. A client that a busy machine
// has held up may rightly be cut off. That says nothing about the server, so it tries again.
func wantServed(s *testServer, dial func() *client, body []byte, send func(*client) (longestPause time.Duration)) {
	eventually(s.t, "a client that is on time", func() bool {
		c := dial()
		longestPause := send(c)
		var sum [4]byte
		_, err := io.ReadFull(c, sum[:])
		if err != nil && longestPause > s.cfg.StallTimeout/2 {
			return false
		}
		must(s.t, err)
		if binary.BigEndian.Uint32(sum[:]) != crc32.ChecksumIEEE(body) {
			s.t.Fatal("the body arrived changed")
		}
		return true
	})
}

func TestSteadyBodyOutlastsTheStallTimeout(t *testing.T) {
	body := payload()[:40_000]
	s, _ := serveToy(t, Config{StallTimeout: 5 * shortTimeout}, nil)
	wantServed(s, s.dialPolled, body, func(c *client) (longestPause time.Duration) {
		previous := time.Now()
		c.send(appendHead(nil, len(body), 0))
		for piece := range slices.Chunk(body, 1000) {
			<-time.After(shortTimeout / 6)
			began := time.Now()
			_, _ = c.Write(piece) // If this fails, so does the answer.
			longestPause, previous = max(longestPause, time.Since(previous)), began
		}
		return longestPause
	})
}

func TestHandlersTimeIsNotHeldAgainstTheClient(t *testing.T) {
	body, resumed := payload()[:1<<20], make(chan time.Time, 1)
	s, _ := serveToy(t, Config{StallTimeout: 4 * shortTimeout}, func(*Conn, int) {
		<-time.After(5 * shortTimeout)
		resumed <- time.Now()
	})
	wantServed(s, s.dial, body, func(c *client) time.Duration {
		c.send(appendHead(nil, len(body), 0))
		since := <-resumed
		_, _ = c.Write(body) // If this fails, so does the answer.
		return time.Since(since)
	})
}

func TestUnreadResponseTimesOut(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		cfg.StallTimeout = shortTimeout
		s, ended := serveToy(t, cfg, nil)
		must(t, s.dialPolled().request(0, len(payload())))
		wantError(t, <-ended, os.ErrDeadlineExceeded)
	})
}

func TestPipelinedHeadTimesOutAndCanBeAnswered(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		shorten := shortening(func(cfg *Config) { cfg.HeadTimeout = 2 * shortTimeout })
		client := serve(t, cfg, func(c *Conn) {
			if _, err := c.Read(make([]byte, 1)); err != nil {
				return
			}
			shorten(c, 0)
			c.BeginRequest(0)
			c.EndRequest()
			if _, err := c.Read(make([]byte, 1)); os.IsTimeout(err) {
				_ = c.WriteV([]byte("too slow"))
			}
		}).dial()
		client.send([]byte{0})
		client.wantRest("too slow")
	})
}

func TestUnfinishedHandshakeTimesOut(t *testing.T) {
	s, ended := serveToy(t, Config{TLS: selfSigned(t), HeadTimeout: shortTimeout, IdleTimeout: time.Hour}, nil)
	_, err := s.dialTCP().Write([]byte{22, 3, 1})
	must(t, err)
	wantError(t, <-ended, os.ErrDeadlineExceeded)
}

func TestShutdownClosesIdleConnectionsAndFinishesRequests(t *testing.T) {
	inEveryMode(t, func(t *testing.T, cfg Config, dial func(*testServer) *client) {
		started := make(chan *Conn)
		s, ended := serveToy(t, cfg, func(c *Conn, bodyBytes int) {
			if bodyBytes == 10 {
				started <- c
			}
		})
		idle := dial(s)
		idle.roundTrip(1, 1)
		busy := dial(s)
		busy.send(appendHead(nil, 10, 0))
		running := <-started
		stopped := make(chan error, 1)
		go func() { stopped <- s.Shutdown(t.Context()) }()

		idle.wantRest("")
		wantError(t, <-ended, net.ErrClosed)
		if !running.Closing() || len(stopped) > 0 {
			t.Fatal("Shutdown is not waiting for the running request")
		}
		busy.send(payload()[:10])
		busy.wantResponse(10, 0)
		busy.wantRest("")
		must(t, <-stopped)
	})
}

func TestShutdownCutsRequestsWhenItsContextEnds(t *testing.T) {
	s, ended := serveToy(t, Config{}, nil)
	s.dialPolled().send(appendHead(nil, 10, 0))
	eventually(t, "the request to start", func() bool { return s.Stats().PolledRequests == 1 })
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, s.Shutdown(ctx), context.Canceled)
	wantError(t, <-ended, io.EOF)
}

func TestConnectionPastTheLimitIsRefused(t *testing.T) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		cfg.MaxConnections, cfg.Refusal = 1, []byte("busy")
		s, _ := serveToy(t, cfg, nil)
		first, second := s.dialPolled(), s.dial()
		must(t, second.request(1<<20, 0))
		second.wantRest("busy")
		must(t, first.Close())
		eventually(t, "room", func() bool { return s.Stats().Connections == 0 })
		s.dial().roundTrip(1, 1)
		if got := s.Stats().Refused; got != 1 {
			t.Fatalf("%d refusals counted", got)
		}
	})
}

func TestPanicEndsOnlyItsConnection(t *testing.T) {
	var log bytes.Buffer
	s, _ := serveToy(t, Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}, func(_ *Conn, bodyBytes int) {
		if bodyBytes == 13 {
			panic("unlucky")
		}
	})
	bystander, victim := s.dialPolled(), s.dialPolled()
	victim.send(appendHead(nil, 13, 0))
	victim.wantRest("")
	bystander.roundTrip(1, 1)
	eventually(t, "the connection to end", func() bool { return s.Stats().Connections == 1 })
	if !strings.Contains(log.String(), "unlucky") {
		t.Fatalf("log: %s", &log)
	}
}

func TestServersWithDifferentPollerCountsCoexist(t *testing.T) {
	first, _ := serveToy(t, Config{Pollers: 1}, nil)
	clients := []*client{first.dialPolled()}
	for _, count := range []int{2, 1} {
		s, _ := serveToy(t, Config{Pollers: count}, nil)
		clients = append(clients, s.dialPolled(), s.dialPolled())
	}
	for _, c := range clients {
		c.roundTrip(1, 1)
	}
}

func TestEndedConnectionsLeaveNoDescriptorAndNoSweep(t *testing.T) {
	s, _ := serveToy(t, Config{}, nil)
	descriptors := func() int {
		entries, err := os.ReadDir("/dev/fd")
		must(t, err)
		return len(entries)
	}
	before := descriptors()
	for _, bodyBytes := range []int{0, maxPolledBodyBytes + 1, 8 << 20} {
		for _, c := range []*client{s.dial(), s.dialPolled()} {
			c.roundTrip(bodyBytes, 0)
			must(t, c.Close())
		}
	}
	eventually(t, "descriptors to close", func() bool { return descriptors() <= before })
	eventually(t, "the sweeper to rest", func() bool {
		s.sweeper.mu.Lock()
		defer s.sweeper.mu.Unlock()
		return !s.sweeper.running
	})
}

func TestNegativeLimitIsRefusedByName(t *testing.T) {
	if _, err := Listen("127.0.0.1:0", Config{HeadTimeout: -1}); err == nil || !strings.Contains(err.Error(), "HeadTimeout") {
		t.Fatalf("got %v", err)
	}
}
