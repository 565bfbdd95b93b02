package api

import (
	"runtime"
	"sync"
	"time"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select"
)

const (
	// queryBudgetBytes bounds the memory of all queries together. It has room for the
	// largest query, so any that is within Select's limits runs if it is alone.
	queryBudgetBytes = s3select.MaxMemoryBytes
	// collectBytes is the least that is worth a run of the garbage collector when it is given back.
	collectBytes = 64 << 20
)

var errNoQueryMemory = s3proto.ErrSlowDown.WithMessagef("Other queries hold the %d MiB of memory that Select has.", queryBudgetBytes>>20)

// queryMemory is a budget for which queries wait, unlike s3proto.Budget. A query
// learns what it needs as it reads, and clients do not retry one that has begun to answer.
type queryMemory struct {
	limitBytes int64

	mu        sync.Mutex
	usedBytes int64
	// waitingBytes is the part of usedBytes that is held by queries that wait for more.
	waitingBytes int64
	// freed is closed and replaced whenever memory is given back.
	freed chan struct{}
}

func newQueryMemory(limitBytes int64) *queryMemory {
	return &queryMemory{limitBytes: limitBytes, freed: make(chan struct{})}
}

func (m *queryMemory) tryTake(moreBytes int64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.usedBytes+moreBytes > m.limitBytes {
		return false
	}
	m.usedBytes += moreBytes
	return true
}

// take waits for moreBytes, for a query that has heldBytes already. It gives up at once if only
// queries that are waiting themselves could make the room, so that they can go on with its part.
func (m *queryMemory) take(moreBytes, heldBytes int64, patience time.Duration) error {
	deadline := time.After(patience)
	m.mu.Lock()
	defer m.mu.Unlock()
	for late := false; m.usedBytes+moreBytes > m.limitBytes; {
		if late || m.waitingBytes+heldBytes+moreBytes > m.limitBytes {
			return errNoQueryMemory
		}
		freed := m.freed
		m.waitingBytes += heldBytes
		m.mu.Unlock()
		select {
		case <-freed:
		case <-deadline:
			late = true
		}
		m.mu.Lock()
		m.waitingBytes -= heldBytes
	}
	m.usedBytes += moreBytes
	return nil
}

// give takes back memory that is garbage by now. A large amount is collected first,
// or the next query's buffers would lie beside it.
func (m *queryMemory) give(freedBytes int64) {
	if freedBytes >= collectBytes {
		runtime.GC()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.usedBytes -= freedBytes
	close(m.freed)
	m.freed = make(chan struct{})
}
