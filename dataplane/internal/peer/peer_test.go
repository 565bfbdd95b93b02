package peer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
)

const secret = "a secret of the whole cluster"

type node struct {
	*Mesh
	address string
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it never happened")
		}
	}
}

// countingListener counts the writes to its connections, and can freeze them.
type countingListener struct {
	net.Listener
	writes atomic.Int64
	frozen atomic.Bool
}

type countingConn struct {
	net.Conn
	l *countingListener
}

func (l *countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return &countingConn{conn, l}, err
}

func (c *countingConn) Write(p []byte) (int, error) {
	if c.l.writes.Add(1); c.l.frozen.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func start(t testing.TB, secret string, deployment uuid.UUID) (node, *countingListener) {
	m, err := New(Config{Secret: []byte(secret), Deployment: deployment, Node: uuid.New(), BudgetBytes: 1})
	check(t, err)
	t.Cleanup(m.Close)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	counting := &countingListener{Listener: l}
	m.Serve(counting)
	m.HandleData(func(r *Request) { r.Reply(r.Head, r.Payload) })
	return node{m, l.Addr().String()}, counting
}

func (n node) linkTo(t testing.TB, other node) (link *Link) {
	n.SetPeers(map[uuid.UUID]string{other.node: other.address})
	eventually(t, func() bool { link = n.Link(other.node); return link != nil })
	return link
}

func pair(t *testing.T) (a, b node, atB *countingListener) {
	t.Parallel()
	a, _ = start(t, secret, uuid.Max)
	b, atB = start(t, secret, uuid.Max)
	return a, b, atB
}

func TestCallsCarryTheirCallerAnswerAndError(t *testing.T) {
	a, b, _ := pair(t)
	b.Handle("who", func(_ context.Context, from uuid.UUID, p []byte) ([]byte, error) { return append(p, from[:]...), nil })
	b.Handle("panic", func(context.Context, uuid.UUID, []byte) ([]byte, error) { panic("planted") })
	a.linkTo(t, b)
	for name, want := range map[string]string{"panic": "planted", "other": "does not answer"} {
		if _, err := a.Call(t.Context(), b.node, name, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if got, err := a.Call(t.Context(), b.node, "who", []byte("x")); err != nil || string(got) != "x"+string(a.node[:]) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOnlyTheWantedNodeOfTheSameClusterIsConnected(t *testing.T) {
	a, b, _ := pair(t)
	otherSecret, _ := start(t, secret+"!", uuid.Max)
	otherDeployment, _ := start(t, secret, uuid.New())
	if _, err := a.dial(t.Context(), uuid.New(), b.address); err == nil {
		t.Error("one node passed for another")
	}
	for _, stranger := range []node{otherSecret, otherDeployment} {
		if _, err := a.dial(t.Context(), stranger.node, stranger.address); !errors.Is(err, errStranger) {
			t.Errorf("dialling a stranger: %v", err)
		}
		// It takes any server, so that the refusal can only be the server's.
		cfg := stranger.keys.config(uuid.Nil)
		cfg.VerifyConnection = nil
		conn, err := tls.Dial("tcp", b.address, cfg)
		check(t, err)
		_, _ = conn.Write(make([]byte, len(hello{})))
		if n, _ := conn.Read(make([]byte, 1)); n > 0 {
			t.Error("a stranger was answered")
		}
		_ = conn.Close()
	}
	if CheckSecret(make([]byte, MinSecretBytes-1)) == nil {
		t.Error("a short secret was taken")
	}
}

func TestIdleStrangersAreDroppedAndLockNobodyOut(t *testing.T) {
	a, b, _ := pair(t)
	var last net.Conn
	for range maxGreeting + 10 {
		conn, err := net.Dial("tcp", b.address)
		check(t, err)
		defer conn.Close()
		last = conn
	}
	_, err := a.dial(t.Context(), b.node, b.address)
	check(t, err)
	check(t, last.SetReadDeadline(time.Now().Add(20*time.Second)))
	if _, err := last.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
}

func TestBulkBothWaysBeyondTheBudgetArrivesInFewWrites(t *testing.T) {
	a, b, atB := pair(t)
	const requests, sizeBytes = 24, 2 << 20
	var running sync.WaitGroup
	for _, link := range []*Link{a.linkTo(t, b), b.linkTo(t, a)} {
		for i := range requests {
			running.Go(func() {
				data, into := bytes.Repeat([]byte{byte(i + 1)}, sizeBytes), make([]byte, sizeBytes)
				if _, _, err := link.Do(nil, [][]byte{data[:5], data[5:]}, into); err != nil || !bytes.Equal(data, into) {
					t.Errorf("request %d: %v", i, err)
				}
			})
		}
	}
	running.Wait()
	if records := int64(requests * sizeBytes / (16 << 10)); atB.writes.Load() > records/8 {
		t.Errorf("%d writes for %d records", atB.writes.Load(), records)
	}
}

func TestSlowDiskHoldsUpNeitherSmallRequestsNorTheLink(t *testing.T) {
	a, b, atB := pair(t)
	release := make(chan struct{})
	b.HandleData(func(r *Request) {
		if len(r.Payload) > smallBytes {
			<-release
		}
		r.Reply(nil, nil)
	})
	link, errs := a.linkTo(t, b), make(chan error, 8)
	for range cap(errs) {
		go func() { _, _, err := link.Do(nil, [][]byte{make([]byte, MaxPayloadBytes)}, nil); errs <- err }()
	}
	eventually(t, func() bool { return b.bulk.InUseBytes() == 3*MaxPayloadBytes })
	pings := atB.writes.Load() + int64(lanes)*(silentBeats+2)
	eventually(t, func() bool { return atB.writes.Load() >= pings })
	_, _, err := link.Do(nil, [][]byte{{1}}, nil)
	check(t, err)
	close(release)
	for range cap(errs) {
		check(t, <-errs)
	}
}

func TestSilentPeerFailsItsCallsAndIsDialledAgain(t *testing.T) {
	a, b, atB := pair(t)
	link := a.linkTo(t, b)
	atB.frozen.Store(true)
	if _, _, err := link.Do(nil, [][]byte{make([]byte, 1<<20)}, nil); !errors.Is(err, ErrUnreachable) {
		t.Fatal(err)
	}
	atB.frozen.Store(false)
	_, _, err := a.linkTo(t, b).Do(nil, nil, nil)
	check(t, err)
	eventually(t, func() bool { return b.bulk.InUseBytes() == 0 })
}

func FuzzHeader(f *testing.F) {
	f.Add(header{kind: kindData, slot: 7, headBytes: 49, payloadBytes: MaxPayloadBytes}.append(nil))
	f.Add(bytes.Repeat([]byte{0xff}, headerBytes))
	f.Fuzz(func(t *testing.T, p []byte) {
		var raw [headerBytes]byte
		copy(raw[:], p)
		h, err := parseHeader(raw)
		if err == nil && (!bytes.Equal(h.append(nil), raw[:]) || h.slot >= maxInFlight || h.payloadBytes > MaxCallBytes || h.kind >= kinds) {
			t.Fatalf("%x parsed as %+v", raw, h)
		}
	})
}

func TestAReleasedPayloadStaysMappedUntilItsHandlerReturns(t *testing.T) {
	a, b, _ := pair(t)
	sizes := make(chan int)
	b.HandleData(func(r *Request) {
		r.ReleasePayload()
		b.Close()
		sizes <- copy(make([]byte, 4), r.Payload)
	})
	_, _, _ = a.linkTo(t, b).Do(nil, [][]byte{{1, 2, 3}}, nil)
	if n := <-sizes; n != 3 {
		t.Errorf("read %d bytes", n)
	}
}
