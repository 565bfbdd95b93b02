package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/netio"
)

// maxGreeting bounds the connections that have yet to prove themselves. The
// oldest makes room, so idle strangers cannot lock nodes out.
const maxGreeting = 256

// caller is the serving end of a link, whose connections end together.
type caller struct {
	ctx    context.Context
	hangUp context.CancelCauseFunc
}

// Request is what a node sent with Link.Do. Payload is aligned to a page. It and
// what Buffer returns are the handler's until it returns.
type Request struct {
	Head, Payload []byte

	mesh      *Mesh
	wire      *wire
	slot      uint16
	inFlight  *atomic.Int32
	replied   atomic.Bool
	in, spare netio.Buffer
	released  atomic.Bool
}

// Buffer waits for aligned memory for the reply. It may be called once, for a
// request without a payload.
func (r *Request) Buffer(sizeBytes int) (p []byte, err error) {
	r.spare, err = r.mesh.poolFor(sizeBytes).Get(sizeBytes)
	return r.spare.Bytes(), err
}

// Reply answers the request, from any goroutine. Only the first answer counts.
func (r *Request) Reply(head, payload []byte) { r.end(kindReply, head, payload) }

// ReleasePayload gives the payload back to the budget before the handler returns,
// from any goroutine. Its content is arbitrary from then on.
func (r *Request) ReleasePayload() {
	if !r.released.Swap(true) {
		r.in.Release()
	}
}

func (r *Request) fail(err error) { r.end(kindFailure, nil, []byte(err.Error())) }

func (r *Request) end(k kind, head, payload []byte) {
	if !r.replied.Swap(true) {
		r.inFlight.Add(-1)
		r.wire.send(header{kind: k, slot: r.slot}, head, payload)
	}
}

func (m *Mesh) poolFor(sizeBytes int) *netio.Pool {
	// A direct read takes up to a page more at each end.
	if sizeBytes <= smallBytes+8<<10 {
		return m.small
	}
	return m.bulk
}

// Serve accepts other nodes' connections in the background, until Close.
func (m *Mesh) Serve(l net.Listener) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() != nil {
		_ = l.Close()
		return
	}
	m.listeners = append(m.listeners, l)
	go m.accept(l)
}

func (m *Mesh) accept(l net.Listener) {
	for {
		conn, err := l.Accept()
		if err != nil {
			if errors.Is(err, net.ErrClosed) || !pause(m.ctx, minRedial) {
				return
			}
			continue
		}
		m.mu.Lock()
		if len(m.greeting) == maxGreeting {
			_ = m.greeting[0].Close()
			m.greeting = slices.Delete(m.greeting, 0, 1)
		}
		m.greeting = append(m.greeting, conn)
		m.mu.Unlock()
		go m.serve(conn)
	}
}

func (m *Mesh) serve(conn net.Conn) {
	w := &wire{socket: &socket{Conn: conn}}
	from, h, err := m.greet(w)
	m.mu.Lock()
	m.greeting = slices.DeleteFunc(m.greeting, func(other net.Conn) bool { return other == conn })
	m.mu.Unlock()
	if err != nil {
		m.log.Debug("refused a peer", "address", conn.RemoteAddr(), "cause", err)
		_ = conn.Close()
		return
	}
	c := m.callerOf(uuid.UUID(h[:16]))
	w.start(c.ctx, c.hangUp, lane(h[16]))
	var inFlight atomic.Int32
	for err == nil {
		err = m.receiveRequest(c.ctx, from, &Request{mesh: m, wire: w, inFlight: &inFlight})
	}
	c.hangUp(err)
}

func (m *Mesh) greet(w *wire) (from uuid.UUID, h hello, err error) {
	w.tls = tls.Server(w.socket, m.keys.config(uuid.Nil))
	_ = w.socket.SetDeadline(time.Now().Add(greetingTime)) // It fails only on a closed connection.
	if err = w.fill(h[:]); err == nil {
		from, err = m.keys.identify(w.tls.ConnectionState())
	}
	if err == nil {
		_, err = w.tls.Write(h[:])
	}
	_ = w.socket.SetDeadline(time.Time{})
	return from, h, err
}

func (m *Mesh) callerOf(link uuid.UUID) *caller {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.callers[link] == nil {
		c := &caller{}
		c.ctx, c.hangUp = context.WithCancelCause(m.ctx)
		m.callers[link] = c
		context.AfterFunc(c.ctx, func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			delete(m.callers, link)
		})
	}
	return m.callers[link]
}

func (m *Mesh) receiveRequest(ctx context.Context, from uuid.UUID, r *Request) error {
	h, head, err := r.wire.receive()
	if err != nil {
		return err
	}
	r.Head, r.slot = head, h.slot
	switch {
	case r.inFlight.Add(1) > maxInFlight || h.kind != kindData && h.kind != kindCall:
		return fmt.Errorf("%w: it is no request, or one too many", errFrame)
	case h.kind == kindData:
		return m.receiveData(r, h.payloadBytes)
	}
	request := make([]byte, h.payloadBytes)
	if err := r.wire.fill(request); err != nil {
		return err
	}
	go func() {
		if answer, err := m.answer(ctx, from, string(head), request); err != nil {
			r.fail(err)
		} else {
			r.Reply(nil, answer)
		}
	}()
	return nil
}

// receiveData waits for the budget before it reads on, so TCP slows the sender.
func (m *Mesh) receiveData(r *Request, sizeBytes int) (err error) {
	m.users.Add(1)
	defer m.leave()
	if err := m.ctx.Err(); err != nil {
		return err
	}
	if sizeBytes > 0 {
		r.wire.deaf.Store(true)
		r.in, err = m.poolFor(sizeBytes).Get(sizeBytes)
		r.wire.deaf.Store(false)
		if err != nil {
			go r.fail(err)
			_, err := io.CopyN(io.Discard, r.wire.tls, int64(sizeBytes))
			return err
		}
		r.Payload = r.in.Bytes()
		if err := r.wire.fill(r.Payload); err != nil {
			r.in.Release()
			return err
		}
	}
	m.users.Add(1)
	go m.handleData(r)
	return nil
}

var errUnanswered = errors.New("the node serves no drives")

func (m *Mesh) handleData(r *Request) {
	defer m.leave()
	m.mu.RLock()
	handler := m.data
	m.mu.RUnlock()
	if handler != nil {
		handler(r)
	} else {
		r.fail(errUnanswered)
	}
	r.ReleasePayload()
	r.spare.Release()
}
