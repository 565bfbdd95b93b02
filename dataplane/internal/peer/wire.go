package peer

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Each side pings once a beat, and hangs up after silentBeats with nothing
	// received. Counting beats, not time, keeps a node that was itself held up
	// from blaming its peers.
	beat        = 500 * time.Millisecond
	silentBeats = 5
	// gatherBytes is how much ciphertext makes one system call. It fits a core's cache.
	gatherBytes = 256 << 10
)

var errSilent = errors.New("the peer has gone silent")

// socket lies beneath TLS, which would make a system call for every record.
type socket struct {
	net.Conn
	// in is nil during the handshake, so that a stranger is given no buffers.
	in    *bufio.Reader
	heard atomic.Bool

	mu        sync.Mutex
	out       []byte
	gathering bool
}

func (s *socket) Read(p []byte) (n int, err error) {
	if s.in == nil {
		return s.Conn.Read(p)
	}
	n, err = s.in.Read(p)
	s.heard.Store(true)
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	if !s.gathering {
		return s.Conn.Write(p)
	}
	s.mu.Lock()
	s.out = append(s.out, p...)
	full := len(s.out) >= gatherBytes
	s.mu.Unlock()
	if full {
		return len(p), s.flush()
	}
	return len(p), nil
}

func (s *socket) flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.Conn.Write(s.out)
	s.out = s.out[:0]
	return err
}

// wire carries frames over one authenticated connection. Any goroutine may
// send, and one receives.
type wire struct {
	socket *socket
	tls    *tls.Conn
	// hangUp ends this wire and the others of its link.
	hangUp context.CancelCauseFunc
	// deaf is set while the receiver waits for something other than the peer.
	deaf     atomic.Bool
	received [headerBytes]byte

	senders atomic.Int32
	sending sync.Mutex
	scratch []byte
}

// start keeps the wire, whose handshake is done, alive until ctx ends.
func (w *wire) start(ctx context.Context, hangUp context.CancelCauseFunc, l lane) {
	readBytes := 32 << 10
	if l == laneBulk {
		readBytes = gatherBytes
	}
	w.hangUp, w.socket.in, w.socket.gathering = hangUp, bufio.NewReaderSize(w.socket.Conn, readBytes), true
	context.AfterFunc(ctx, func() { _ = w.socket.Close() })
	go everyBeat(ctx, func() { w.send(header{kind: kindPing}, nil) })
	silent := 0
	go everyBeat(ctx, func() {
		if silent++; w.socket.heard.Swap(false) || w.deaf.Load() {
			silent = 0
		}
		if silent == silentBeats {
			hangUp(errSilent)
		}
	})
}

func everyBeat(ctx context.Context, do func()) {
	for pause(ctx, beat) {
		do()
	}
}

// pause waits, and reports whether ctx lasted.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// send hangs up if it fails. Of senders that queue up, the last one flushes.
func (w *wire) send(h header, head []byte, payload ...[]byte) {
	h.headBytes, h.payloadBytes = len(head), totalBytes(payload)
	w.senders.Add(1)
	w.sending.Lock()
	defer w.sending.Unlock()
	w.scratch = append(h.append(w.scratch[:0]), head...)
	_, err := w.tls.Write(w.scratch)
	for i := 0; i < len(payload) && err == nil; i++ {
		_, err = w.tls.Write(payload[i])
	}
	if w.senders.Add(-1) == 0 && err == nil {
		err = w.socket.flush()
	}
	if err != nil {
		w.hangUp(err)
	}
}

func totalBytes(vector [][]byte) (n int) {
	for _, p := range vector {
		n += len(p)
	}
	return n
}

// receive returns the next frame that is not a ping. The caller reads its payload.
func (w *wire) receive() (h header, head []byte, err error) {
	for h.kind == kindPing && err == nil {
		if err = w.fill(w.received[:]); err == nil {
			h, err = parseHeader(w.received)
		}
		if err == nil {
			head = make([]byte, h.headBytes)
			err = w.fill(head)
		}
	}
	return h, head, err
}

func (w *wire) fill(p []byte) error {
	_, err := io.ReadFull(w.tls, p)
	return err
}
