package netio

import (
	"errors"
	"fmt"
	"math"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// pageBytes is the unit and the alignment of every Buffer.
	pageBytes  = 4 << 10
	poisonByte = 0xDB
)

// errBudget reports that a Pool could not supply a buffer in time.
var errBudget = errors.New("netio: memory budget is spent")

var errPoolClosed = fmt.Errorf("%w: the pool is closed", errBudget)

// Pool hands out page-aligned buffers from one fixed budget of memory outside
// the Go heap. It is safe for concurrent use.
type Pool struct {
	wait   time.Duration
	poison bool
	arena  arena
	// leases holds, at each buffer's first page, the number of its lease. A
	// stale copy of a Buffer therefore cannot release the pages' next owner.
	leases []atomic.Uint32

	mu         sync.Mutex
	free       freeRuns
	usedPages  int
	lastLease  uint32
	queue      []*waiter
	idleWaiter []*waiter
	closed     bool
}

// waiter is a Get that stands in line.
type waiter struct {
	sizeBytes int
	granted   chan Buffer // the zero Buffer if the pool was closed
	timer     *time.Timer
}

// Buffer is a lease on a piece of a Pool. It may be copied, but only one copy
// may be released. The zero Buffer is empty, and releasing it does nothing.
type Buffer struct {
	pool      *Pool
	sizeBytes int
	firstPage uint32
	lease     uint32
}

// NewPool reserves budgetBytes of address space, which becomes resident as it
// is used. Get waits for memory no longer than wait.
func NewPool(budgetBytes int64, wait time.Duration) (*Pool, error) {
	pages := budgetBytes / pageBytes
	if pages < 1 || pages > math.MaxInt32 {
		return nil, fmt.Errorf("netio: a memory budget of %d bytes is not between 4 KiB and 8 TiB", budgetBytes)
	}
	mapped, err := mapArena(int(pages) * pageBytes)
	if err != nil {
		return nil, fmt.Errorf("netio: reserve a memory budget of %d bytes: %w", budgetBytes, err)
	}
	return &Pool{
		wait:   wait,
		poison: inTestBinary(),
		arena:  mapped,
		leases: make([]atomic.Uint32, pages),
		free:   newFreeRuns(uint32(pages)),
	}, nil
}

// Get returns a buffer of n bytes with arbitrary content. When memory is short,
// callers are served in order of arrival, and fail after the
// pool's wait. A request larger than the whole budget fails at once.
func (p *Pool) Get(n int) (Buffer, error) {
	if !p.couldFit(n) {
		return Buffer{}, fmt.Errorf("%w: %d bytes wanted of %d in all", errBudget, n, len(p.arena.bytes))
	}
	p.mu.Lock()
	if b, ok := p.takeInTurn(n); ok {
		p.mu.Unlock()
		return b, nil
	}
	if p.closed {
		p.mu.Unlock()
		return Buffer{}, errPoolClosed
	}
	w := p.enqueue(n)
	p.mu.Unlock()
	return p.await(w)
}

// TryGet is Get without the wait. It fails while any Get is waiting.
func (p *Pool) TryGet(n int) (Buffer, bool) {
	if !p.couldFit(n) {
		return Buffer{}, false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.takeInTurn(n)
}

// InUseBytes is the memory now on lease, in whole pages.
func (p *Pool) InUseBytes() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return int64(p.usedPages) * pageBytes
}

// Close fails waiting and future requests. Buffers still on lease stay valid,
// and the memory returns to the system with the last of them.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return
	}
	p.closed = true
	for _, w := range p.queue {
		w.granted <- Buffer{}
	}
	p.queue = nil
	p.unmapIfDone()
}

// Bytes is the buffer's memory, the holder's until Release. It starts on a
// 4 KiB boundary and has the length asked for; its capacity runs to the end of
// the last page, which leaves room to pad a direct write.
func (b Buffer) Bytes() []byte {
	if b.pool == nil {
		return nil
	}
	start := int(b.firstPage) * pageBytes
	return b.pool.arena.bytes[start : start+b.sizeBytes : start+pagesFor(b.sizeBytes)*pageBytes]
}

// Release returns the buffer to its pool, and panics if that was done before.
// In a test binary it overwrites the content, so that later use shows.
func (b Buffer) Release() {
	p := b.pool
	if p == nil {
		return
	}
	if !p.leases[b.firstPage].CompareAndSwap(b.lease, 0) {
		panic("netio: buffer released twice")
	}
	if p.poison {
		poison(b.Bytes())
	}
	pages := pagesFor(b.sizeBytes)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.free.put(run{first: b.firstPage, pages: uint32(pages)})
	p.usedPages -= pages
	p.serveQueue()
	p.unmapIfDone()
}

func (p *Pool) couldFit(n int) bool { return n >= 0 && n <= len(p.arena.bytes) }

func (p *Pool) takeInTurn(n int) (Buffer, bool) {
	switch {
	case p.closed:
		return Buffer{}, false
	case n == 0:
		return Buffer{}, true
	case len(p.queue) > 0:
		return Buffer{}, false
	}
	return p.take(n)
}

func (p *Pool) take(n int) (Buffer, bool) {
	pages := pagesFor(n)
	first, ok := p.free.take(uint32(pages))
	if !ok {
		return Buffer{}, false
	}
	p.usedPages += pages
	p.lastLease = max(p.lastLease+1, 1) // zero marks a page without a lease
	p.leases[first].Store(p.lastLease)
	return Buffer{pool: p, sizeBytes: n, firstPage: first, lease: p.lastLease}, true
}

func (p *Pool) enqueue(n int) *waiter {
	var w *waiter
	if last := len(p.idleWaiter) - 1; last >= 0 {
		w, p.idleWaiter = p.idleWaiter[last], p.idleWaiter[:last]
		w.timer.Reset(p.wait)
	} else {
		w = &waiter{granted: make(chan Buffer, 1), timer: time.NewTimer(p.wait)}
	}
	w.sizeBytes = n
	p.queue = append(p.queue, w)
	return w
}

func (p *Pool) await(w *waiter) (Buffer, error) {
	var b Buffer
	select {
	case b = <-w.granted:
		w.timer.Stop()
		p.mu.Lock()
	case <-w.timer.C:
		p.mu.Lock()
		if i := slices.Index(p.queue, w); i >= 0 {
			p.queue = slices.Delete(p.queue, i, i+1)
			p.serveQueue() // a smaller request behind this one may fit
		} else {
			b = <-w.granted
		}
	}
	defer p.mu.Unlock()
	p.idleWaiter = append(p.idleWaiter, w)
	switch {
	case b.pool != nil:
		return b, nil
	case p.closed:
		return b, errPoolClosed
	}
	return b, errBudget
}

func (p *Pool) serveQueue() {
	served := 0
	for _, w := range p.queue {
		b, ok := p.take(w.sizeBytes)
		if !ok {
			break
		}
		w.granted <- b
		served++
	}
	p.queue = slices.Delete(p.queue, 0, served)
}

func (p *Pool) unmapIfDone() {
	if p.closed && p.usedPages == 0 {
		p.arena.unmap()
	}
}

func pagesFor(sizeBytes int) int { return (sizeBytes + pageBytes - 1) / pageBytes }

// inTestBinary is testing.Testing, without linking that package into every node.
func inTestBinary() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && strings.HasSuffix(info.Path, ".test")
}

func poison(b []byte) {
	b[0] = poisonByte
	for done := 1; done < len(b); done *= 2 {
		copy(b[done:], b[:done])
	}
}
