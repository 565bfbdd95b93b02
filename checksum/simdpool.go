package checksum

import (
	"sync"

	md5simd "github.com/minio/md5-simd"
)

// simdPool is a fixed set of md5-simd hashers, for processors without AVX-512.
// It is fixed because a server never forgets a hasher, even a closed one.
type simdPool struct {
	servers []md5simd.Server

	mu     sync.Mutex
	idle   []md5simd.Hasher
	lent   int
	closed bool
}

func newSIMDPool(lanes, servers int) *simdPool {
	p := &simdPool{}
	for range servers {
		server := md5simd.NewServer()
		p.servers = append(p.servers, server)
		// Neighbours are lent together, so one server fills before the next.
		for range lanes {
			p.idle = append(p.idle, server.NewHash())
		}
	}
	return p
}

// take lends a hasher in its initial state, or returns nil if none is free.
func (p *simdPool) take() md5simd.Hasher {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.idle) == 0 {
		return nil
	}
	h := p.idle[len(p.idle)-1]
	p.idle = p.idle[:len(p.idle)-1]
	p.lent++
	return h
}

func (p *simdPool) put(h md5simd.Hasher) {
	// Only a sum makes the server drain a hasher's queue. An abandoned stream
	// would otherwise sit on buffers that all hashers share.
	h.Sum(nil)
	h.Reset()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, h)
	p.lent--
	p.stopIfUnused()
}

func (p *simdPool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.stopIfUnused()
}

// stopIfUnused waits for the last hasher, which would hang without its server.
func (p *simdPool) stopIfUnused() {
	if !p.closed || p.lent > 0 {
		return
	}
	for _, server := range p.servers {
		server.Close()
	}
	p.servers = nil
}
