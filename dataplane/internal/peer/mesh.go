// Package peer connects the nodes of a cluster over TLS 1.3, with keys that
// both sides derive from the cluster's secret.
//
// A node dials each other node for its own requests. Such a link is three
// connections, so that named calls and small I/O never queue behind bulk data.
// If one fails, the link ends, and a new one is dialled.
//
// Only the serving side spends the memory budget, and its buffers wait for
// nothing but a drive or a caller that reads into memory it already has. So
// nodes cannot deadlock over it.
package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/netio"
)

const (
	defaultBudgetBytes = 64 << 20
	budgetWait         = 10 * time.Second
	// smallBytes is the largest payload of the small lane, which has a
	// smallShare of the budget to itself.
	smallBytes = 256 << 10
	smallShare = 4
	// The wait before dialling again doubles from minRedial to maxRedial.
	minRedial, maxRedial = 20 * time.Millisecond, 500 * time.Millisecond
)

// ErrUnreachable reports that a node is not connected, or that its link ended
// during a request, which may or may not have been carried out.
var ErrUnreachable = errors.New("the node cannot be reached")

// Config is what a Mesh is made from.
type Config struct {
	Secret           []byte
	Deployment, Node uuid.UUID
	// BudgetBytes bounds the payloads held for other nodes. The default is 64 MiB.
	BudgetBytes int64
	Logger      *slog.Logger
}

// Mesh is one node's connections. It is safe for concurrent use.
type Mesh struct {
	node        uuid.UUID
	keys        *keyring
	log         *slog.Logger
	small, bulk *netio.Pool
	ctx         context.Context
	stop        context.CancelFunc
	// users counts the running data requests, and one more until Close. The pools
	// stay mapped for them, since a hung write outlives its payload's release.
	users atomic.Int32

	mu       sync.RWMutex
	handlers map[string]func(context.Context, uuid.UUID, []byte) ([]byte, error)
	data     func(*Request)
	peers    map[uuid.UUID]*dialer
	// greeting is the connections that have yet to prove themselves, oldest first.
	greeting  []net.Conn
	callers   map[uuid.UUID]*caller
	listeners []net.Listener
}

// dialer keeps up the link to one node. The mesh's lock guards link.
type dialer struct {
	address string
	stop    context.CancelFunc
	link    *Link
}

// New returns a mesh with no peers.
func New(cfg Config) (*Mesh, error) {
	keys, err := newKeyring(cfg.Secret, cfg.Deployment, cfg.Node)
	if err != nil {
		return nil, err
	}
	m := &Mesh{
		node: cfg.Node, keys: keys, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		handlers: map[string]func(context.Context, uuid.UUID, []byte) ([]byte, error){},
		peers:    map[uuid.UUID]*dialer{}, callers: map[uuid.UUID]*caller{},
	}
	budgetBytes := max(cmp.Or(cfg.BudgetBytes, defaultBudgetBytes), 4*MaxPayloadBytes)
	if m.small, err = netio.NewPool(budgetBytes/smallShare, budgetWait); err != nil {
		return nil, err
	}
	if m.bulk, err = netio.NewPool(budgetBytes-budgetBytes/smallShare, budgetWait); err != nil {
		m.small.Close()
		return nil, err
	}
	m.ctx, m.stop = context.WithCancel(context.Background())
	m.users.Store(1)
	return m, nil
}

// Close hangs up on everyone, and closes the listeners.
func (m *Mesh) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() != nil {
		return
	}
	m.stop()
	for _, l := range m.listeners {
		_ = l.Close()
	}
	m.leave()
}

func (m *Mesh) leave() {
	if m.users.Add(-1) == 0 {
		m.small.Close()
		m.bulk.Close()
	}
}

// Handle answers the calls of a name. The context ends with the caller's link.
func (m *Mesh) Handle(name string, handler func(ctx context.Context, from uuid.UUID, request []byte) ([]byte, error)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.handlers[name] = handler
}

// HandleData answers what other nodes send with Link.Do, each request on a
// goroutine of its own.
func (m *Mesh) HandleData(handler func(*Request)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.data = handler
}

// SetPeers gives the address of every node to stay connected to.
func (m *Mesh) SetPeers(addresses map[uuid.UUID]string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for node, d := range m.peers {
		if addresses[node] != d.address {
			d.stop()
			delete(m.peers, node)
		}
	}
	for node, address := range addresses {
		if node != m.node && node != uuid.Nil && address != "" && m.peers[node] == nil {
			ctx, stop := context.WithCancel(m.ctx)
			m.peers[node] = &dialer{address: address, stop: stop}
			go m.keepLinked(ctx, node, m.peers[node])
		}
	}
}

func (m *Mesh) keepLinked(ctx context.Context, node uuid.UUID, d *dialer) {
	for wait, warned := time.Duration(0), false; pause(ctx, wait); wait = min(max(2*wait, minRedial), maxRedial) {
		link, err := m.dial(ctx, node, d.address)
		if err == nil {
			m.mu.Lock()
			d.link = link
			m.mu.Unlock()
			m.log.Info("node is connected", "node", node, "address", d.address)
			<-link.Ended()
			wait, warned, err = 0, false, context.Cause(link.ctx)
		}
		if !warned && ctx.Err() == nil {
			m.log.Warn("node cannot be reached", "node", node, "address", d.address, "cause", err)
			warned = true
		}
	}
}

// Link returns the present link to a node, or nil.
func (m *Mesh) Link(node uuid.UUID) *Link {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if d := m.peers[node]; d != nil && d.link != nil && d.link.ctx.Err() == nil {
		return d.link
	}
	return nil
}

// Connected reports whether calls to a node can be made now.
func (m *Mesh) Connected(node uuid.UUID) bool { return node == m.node || m.Link(node) != nil }

// Call runs a node's handler of a name, and returns its answer or its error's text.
func (m *Mesh) Call(ctx context.Context, node uuid.UUID, name string, request []byte) ([]byte, error) {
	if len(name) > maxHeadBytes || len(request) > MaxCallBytes {
		return nil, fmt.Errorf("call %q is too large, with %d bytes", name, len(request))
	}
	if node == m.node {
		return m.answer(ctx, node, name, request)
	}
	link := m.Link(node)
	if link == nil {
		return nil, fmt.Errorf("%w: %s", ErrUnreachable, node)
	}
	r := link.lanes[laneCalls].exchange(ctx, kindCall, []byte(name), [][]byte{request}, nil)
	return r.payload, r.err
}

func (m *Mesh) answer(ctx context.Context, from uuid.UUID, name string, request []byte) (answer []byte, err error) {
	m.mu.RLock()
	handler := m.handlers[name]
	m.mu.RUnlock()
	if handler == nil {
		return nil, fmt.Errorf("node %s does not answer %q", m.node, name)
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("answering %q: panic: %v", name, cause)
		}
	}()
	if answer, err = handler(ctx, from, request); len(answer) > MaxCallBytes {
		return nil, fmt.Errorf("the answer to %q is too large, with %d bytes", name, len(answer))
	}
	return answer, err
}
