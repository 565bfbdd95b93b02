package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/google/uuid"
)

// greetingTime is how long a connection may take to prove itself.
const greetingTime = 3 * time.Second

// lane is one of a link's connections.
type lane uint8

const (
	laneCalls lane = iota
	laneSmall
	laneBulk
	lanes
)

// hello is the link's random ID and the lane. The dialler sends it first, and
// the other side echoes it once it has accepted the dialler's key.
type hello [17]byte

// Link is one unbroken period of being connected to a node.
type Link struct {
	ctx   context.Context
	lanes [lanes]*line
}

// line is the calling end of a connection.
type line struct {
	*wire
	ctx  context.Context
	free chan uint16

	mu      sync.Mutex
	pending [maxInFlight]*call
	ended   bool
}

type call struct {
	// into, if set, belongs to the receiver until done has been sent to.
	into []byte
	done chan reply
}

type reply struct {
	head, payload []byte
	err           error
}

func (m *Mesh) dial(ctx context.Context, node uuid.UUID, address string) (*Link, error) {
	ctx, hangUp := context.WithCancelCause(ctx)
	link, id := &Link{ctx: ctx}, uuid.New()
	for l := range lanes {
		w, err := m.connect(ctx, node, address, hello(append(id[:], byte(l))))
		if err != nil {
			hangUp(err)
			return nil, err
		}
		w.start(ctx, hangUp, l)
		ln := &line{wire: w, ctx: ctx, free: make(chan uint16, maxInFlight)}
		for slot := range uint16(maxInFlight) {
			ln.free <- slot
		}
		link.lanes[l] = ln
		go ln.receiveReplies()
	}
	context.AfterFunc(ctx, func() { hangUp(nil) })
	return link, nil
}

func (m *Mesh) connect(ctx context.Context, node uuid.UUID, address string, h hello) (*wire, error) {
	conn, err := (&net.Dialer{Timeout: greetingTime}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	w := &wire{socket: &socket{Conn: conn}}
	w.tls = tls.Client(w.socket, m.keys.config(node))
	_ = conn.SetDeadline(time.Now().Add(greetingTime)) // It fails only on a closed connection.
	if _, err = w.tls.Write(h[:]); err == nil {
		err = w.fill(h[:])
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	_ = conn.SetDeadline(time.Time{})
	return w, nil
}

// Ended is closed when the link is over.
func (l *Link) Ended() <-chan struct{} { return l.ctx.Done() }

// Do sends arguments and a payload to the node's data handler, and returns its
// reply, whose payload lies in into if that is given. It has let go of all the
// slices when it returns.
func (l *Link) Do(head []byte, payload [][]byte, into []byte) (replyHead, replyPayload []byte, err error) {
	sizeBytes := max(totalBytes(payload), len(into))
	if len(head) > maxHeadBytes || sizeBytes > MaxPayloadBytes {
		return nil, nil, fmt.Errorf("a request of %d bytes is too large", sizeBytes)
	}
	ln := l.lanes[laneSmall]
	if sizeBytes > smallBytes {
		ln = l.lanes[laneBulk]
	}
	r := ln.exchange(context.Background(), kindData, head, payload, into)
	return r.head, r.payload, r.err
}

// exchange may be given a context that ends only if into is nil.
func (ln *line) exchange(ctx context.Context, k kind, head []byte, payload [][]byte, into []byte) reply {
	var slot uint16
	select {
	case slot = <-ln.free:
	case <-ln.ctx.Done():
		return ln.lost()
	case <-ctx.Done():
		return reply{err: ctx.Err()}
	}
	c := &call{into: into, done: make(chan reply, 1)}
	ln.mu.Lock()
	ended := ln.ended
	if !ended {
		ln.pending[slot] = c
	}
	ln.mu.Unlock()
	if ended {
		return ln.lost()
	}
	ln.send(header{kind: k, slot: slot}, head, payload...)
	select {
	case r := <-c.done:
		return r
	case <-ctx.Done():
		return reply{err: ctx.Err()}
	}
}

func (ln *line) lost() reply {
	// The cause is only text: an io.EOF here is not the end of anyone's file.
	return reply{err: fmt.Errorf("%w: %s", ErrUnreachable, context.Cause(ln.ctx).Error())}
}

// receiveReplies is alone in ending calls, so none ends while its buffer is filled.
func (ln *line) receiveReplies() {
	var err error
	for err == nil {
		err = ln.receiveReply()
	}
	ln.hangUp(err)
	ln.mu.Lock()
	defer ln.mu.Unlock()
	ln.ended = true
	for _, c := range &ln.pending {
		if c != nil {
			c.done <- ln.lost()
		}
	}
}

func (ln *line) receiveReply() error {
	h, head, err := ln.receive()
	if err != nil {
		return err
	}
	ln.mu.Lock()
	c := ln.pending[h.slot]
	ln.mu.Unlock()
	r := reply{head: head}
	switch {
	case c == nil || h.kind != kindReply && h.kind != kindFailure:
		return fmt.Errorf("%w: it answers no request", errFrame)
	case h.kind == kindReply && h.payloadBytes <= len(c.into):
		r.payload = c.into[:h.payloadBytes]
	default:
		r.payload = make([]byte, h.payloadBytes)
	}
	if err := ln.fill(r.payload); err != nil {
		return err
	}
	if h.kind == kindFailure {
		r = reply{err: errors.New(string(r.payload))}
	}
	ln.mu.Lock()
	ln.pending[h.slot] = nil
	ln.mu.Unlock()
	ln.free <- h.slot
	c.done <- r
	return nil
}
