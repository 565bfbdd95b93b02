package netio

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

const (
	recordBytes = 16 << 10
	// batchBytes is the most ciphertext given to one system call.
	batchBytes = 128 << 10
	// secureReadAheadBytes is more than crypto/tls holds of input not yet returned.
	secureReadAheadBytes = 96 << 10
)

// batch is the scratch space of one write.
type batch struct {
	plain       [recordBytes]byte // short slices gathered into one record
	sealed      [batchBytes]byte  // records gathered into one system call
	sealedBytes int
}

var batches = sync.Pool{New: func() any { return new(batch) }}

// secureStream runs crypto/tls over a socket.
type secureStream struct {
	conn        *tls.Conn
	wire        wire
	established bool
	// crypto/tls does not say whether it holds input, so awaitInput reads a byte.
	first    [1]byte
	hasFirst bool
}

func newSecureStream(s *socket, local, remote net.Addr) *secureStream {
	t := &secureStream{wire: wire{socket: s, local: local, remote: remote}}
	t.conn = tls.Server(&t.wire, s.cfg.TLS)
	return t
}

// handshake runs under the head timeout, which its first byte starts.
func (t *secureStream) handshake() error {
	if t.established {
		return nil
	}
	s := t.wire.socket
	before := s.phase
	if err := t.conn.Handshake(); err != nil {
		s.cfg.Logger.Debug("TLS handshake failed", "client", t.wire.remote, "error", err)
		return err
	}
	t.established = true
	s.enter(before)
	return nil
}

func (t *secureStream) awaitInput() error {
	if err := t.handshake(); err != nil || t.hasFirst {
		return err
	}
	n, err := t.conn.Read(t.first[:])
	if t.hasFirst = n > 0; t.hasFirst {
		return nil // crypto/tls repeats an error that came with the byte
	}
	return err
}

func (t *secureStream) read(p []byte) (int, error) {
	if err := t.handshake(); err != nil {
		return 0, err
	}
	if !t.hasFirst {
		n, err := t.conn.Read(p)
		if n > 0 {
			return n, nil
		}
		return 0, err
	}
	p[0], t.hasFirst = t.first[0], false
	t.wire.paused = true
	n, _ := t.conn.Read(p[1:]) // an error other than the pause comes again
	t.wire.paused = false
	return 1 + n, nil
}

func (t *secureStream) write(bufs [][]byte) error {
	if err := t.handshake(); err != nil {
		return err
	}
	b := batches.Get().(*batch)
	b.sealedBytes, t.wire.batch = 0, b
	err := t.seal(bufs, b.plain[:0])
	if err == nil {
		err = t.wire.flush()
	}
	t.wire.batch = nil
	batches.Put(b)
	return err
}

// seal encrypts bufs as full records, copying into record only the pieces that
// do not fill one.
func (t *secureStream) seal(bufs [][]byte, record []byte) error {
	for _, buf := range bufs {
		for len(buf) > 0 {
			var full []byte
			if len(record) == 0 && len(buf) >= recordBytes {
				n := len(buf) - len(buf)%recordBytes
				full, buf = buf[:n], buf[n:]
			} else {
				n := min(len(buf), recordBytes-len(record))
				record, buf = append(record, buf[:n]...), buf[n:]
				if len(record) < recordBytes {
					continue
				}
				full, record = record, record[:0]
			}
			if _, err := t.conn.Write(full); err != nil {
				return err
			}
		}
	}
	_, err := t.conn.Write(record)
	return err
}

// notifyClose sends the closing alert if that needs no waiting.
func (t *secureStream) notifyClose() {
	if t.established {
		t.wire.socket.writePatience = 0
		_ = t.conn.CloseWrite() // the connection ends either way
	}
}

// wire is the net.Conn that crypto/tls sees. The socket keeps its own
// deadlines, and the Server closes it.
type wire struct {
	socket        *socket
	local, remote net.Addr
	batch         *batch // set during a write
	paused        bool   // makes crypto/tls return only what it holds
}

func (w *wire) Read(p []byte) (int, error) {
	if w.paused {
		return 0, os.ErrDeadlineExceeded // the one error crypto/tls recovers from
	}
	return w.socket.read(p)
}

func (w *wire) Write(p []byte) (int, error) {
	b := w.batch
	if b == nil {
		if err := w.socket.write([][]byte{p}); err != nil {
			return 0, err
		}
		return len(p), nil
	}
	for rest := p; ; {
		n := copy(b.sealed[b.sealedBytes:], rest)
		b.sealedBytes += n
		if rest = rest[n:]; len(rest) == 0 {
			return len(p), nil
		}
		if err := w.flush(); err != nil {
			return 0, err
		}
	}
}

func (w *wire) flush() error {
	sealed := w.batch.sealed[:w.batch.sealedBytes]
	w.batch.sealedBytes = 0
	return w.socket.write([][]byte{sealed})
}

func (w *wire) Close() error                     { return errors.ErrUnsupported }
func (w *wire) LocalAddr() net.Addr              { return w.local }
func (w *wire) RemoteAddr() net.Addr             { return w.remote }
func (w *wire) SetDeadline(time.Time) error      { return errors.ErrUnsupported }
func (w *wire) SetReadDeadline(time.Time) error  { return errors.ErrUnsupported }
func (w *wire) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }
