package netio

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	mathrand "math/rand/v2"
	"net"
	"sync"
	"testing"
	"time"
)

// The tests speak a toy protocol. A head gives the lengths of the body and of
// the reply wanted. The response is the body's CRC and that much of payload.
const (
	headBytes   = 16
	testTimeout = 30 * time.Second
)

var payload = sync.OnceValue(func() []byte {
	b := make([]byte, 16<<20)
	_, _ = mathrand.NewChaCha8([32]byte{}).Read(b)
	return b
})

func appendHead(dst []byte, bodyBytes, replyBytes int) []byte {
	dst = binary.BigEndian.AppendUint64(dst, uint64(bodyBytes))
	return binary.BigEndian.AppendUint64(dst, uint64(replyBytes))
}

// toyService answers requests, and reports the error that ends each connection.
type toyService struct {
	afterHead func(c *Conn, bodyBytes int)
	ended     chan error
}

func (s *toyService) handle(c *Conn) {
	buf := make([]byte, 128<<10)
	var err error
	for err == nil {
		err = s.answer(c, buf)
	}
	select {
	case s.ended <- err:
	default:
	}
}

func (s *toyService) answer(c *Conn, buf []byte) error {
	if err := c.WaitReadable(); err != nil {
		return err
	}
	if _, err := io.ReadFull(c, buf[:headBytes]); err != nil {
		return err
	}
	left, replyBytes := int(binary.BigEndian.Uint64(buf)), binary.BigEndian.Uint64(buf[8:])
	c.BeginRequest(int64(left))
	if s.afterHead != nil {
		s.afterHead(c, left)
	}
	var sum uint32
	for left > 0 {
		n, err := c.Read(buf[:min(left, len(buf))])
		if err != nil {
			return err
		}
		sum, left = crc32.Update(sum, crc32.IEEETable, buf[:n]), left-n
	}
	defer c.EndRequest()
	return c.WriteV(binary.BigEndian.AppendUint32(buf[:0], sum), nil, payload()[:replyBytes])
}

type testServer struct {
	*Server
	t         testing.TB
	clientTLS *tls.Config
}

func serve(t testing.TB, cfg Config, handle func(*Conn)) *testServer {
	t.Helper()
	server, err := Listen("127.0.0.1:0", cfg)
	must(t, err)
	done := make(chan error, 1)
	go func() { done <- server.Serve(handle) }()
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), testTimeout)
		defer cancel()
		must(t, server.Shutdown(ctx))
		must(t, <-done)
	})
	s := &testServer{Server: server, t: t}
	if cfg.TLS != nil {
		s.clientTLS = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "localhost"}
		s.clientTLS.RootCAs.AddCert(cfg.TLS.Certificates[0].Leaf)
	}
	return s
}

func serveToy(t testing.TB, cfg Config, afterHead func(*Conn, int)) (*testServer, <-chan error) {
	t.Helper()
	service := &toyService{afterHead: afterHead, ended: make(chan error, 16)}
	return serve(t, cfg, service.handle), service.ended
}

func selfSigned(t testing.TB) *tls.Config {
	t.Helper()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	must(t, err)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	leaf, err := x509.ParseCertificate(der)
	must(t, err)
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf}}}
}

func overBothTransports(t *testing.T, test func(t *testing.T, cfg Config)) {
	t.Run("tcp", func(t *testing.T) { test(t, Config{}) })
	t.Run("tls", func(t *testing.T) { test(t, Config{TLS: selfSigned(t)}) })
}

// inEveryMode runs test with a way to get a client whose connection is direct,
// and again with one whose connection is polled.
func inEveryMode(t *testing.T, test func(t *testing.T, cfg Config, dial func(*testServer) *client)) {
	overBothTransports(t, func(t *testing.T, cfg Config) {
		t.Run("direct", func(t *testing.T) { test(t, cfg, (*testServer).dial) })
		t.Run("polled", func(t *testing.T) { test(t, cfg, (*testServer).dialPolled) })
	})
}

type client struct {
	net.Conn
	t testing.TB
}

func (s *testServer) dialTCP() net.Conn {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.Addr().String())
	must(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	must(s.t, conn.SetDeadline(time.Now().Add(testTimeout)))
	return conn
}

func (s *testServer) dial() *client {
	conn := s.dialTCP()
	if s.clientTLS != nil {
		conn = tls.Client(conn, s.clientTLS)
	}
	return &client{Conn: conn, t: s.t}
}

func (s *testServer) dialPolled() *client {
	before := s.Stats().Attaches
	c := s.dial()
	c.roundTrip(0, 0)
	eventually(s.t, "the connection to attach", func() bool { return s.Stats().Attaches > before })
	return c
}

func (c *client) send(b []byte) {
	c.t.Helper()
	_, err := c.Write(b)
	must(c.t, err)
}

// renewDeadline makes the timeout a bound on one step. A busy machine can stretch a whole test beyond any bound.
func (c *client) renewDeadline() {
	_ = c.SetDeadline(time.Now().Add(testTimeout)) // On a closed connection, the step fails too.
}

func (c *client) request(bodyBytes, replyBytes int) error {
	c.renewDeadline()
	_, err := (&net.Buffers{appendHead(nil, bodyBytes, replyBytes), payload()[:bodyBytes]}).WriteTo(c.Conn)
	return err
}

func (c *client) wantResponse(bodyBytes, replyBytes int) {
	c.t.Helper()
	c.renewDeadline()
	got := make([]byte, 4+replyBytes)
	_, err := io.ReadFull(c, got)
	must(c.t, err)
	if binary.BigEndian.Uint32(got) != crc32.ChecksumIEEE(payload()[:bodyBytes]) {
		c.t.Fatalf("a body of %d bytes arrived changed", bodyBytes)
	}
	if string(got[4:]) != string(payload()[:replyBytes]) {
		c.t.Fatalf("a reply of %d bytes arrived changed", replyBytes)
	}
}

func (c *client) roundTrip(bodyBytes, replyBytes int) {
	c.t.Helper()
	must(c.t, c.request(bodyBytes, replyBytes))
	c.wantResponse(bodyBytes, replyBytes)
}

func (c *client) wantRest(want string) {
	c.t.Helper()
	got, err := io.ReadAll(c)
	if err != nil || string(got) != want {
		c.t.Fatalf("read %q, %v; want %q and the end", got, err, want)
	}
}

// floodUntilBlocked fails if the server takes more than kernel buffers and a
// bounded read-ahead explain.
func (c *client) floodUntilBlocked() {
	c.t.Helper()
	for sent := 0; sent < 128<<20; sent += 1 << 20 {
		must(c.t, c.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
		if _, err := c.Write(payload()[:1<<20]); err != nil {
			return
		}
	}
	c.t.Fatal("the server took 128 MiB that its handler did not read")
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func wantError(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	poll := time.NewTicker(200 * time.Microsecond)
	defer poll.Stop()
	for end := time.Now().Add(testTimeout); !holds(); <-poll.C {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
