package api

import (
	"errors"
	"io"
	"runtime"
	"testing"
	"time"

	"github.com/penstock/penstock/s3proto"
)

// holding returns queries that hold the given parts of a budget of 100 bytes.
func holding(t *testing.T, parts ...int64) (gate *queryGate, tickets []*queryTicket) {
	gate = newQueryGate(2 * len(parts))
	gate.memory, gate.patience = newQueryMemory(100), time.Minute
	for _, part := range parts {
		ticket, err := gate.enter(io.Discard)
		if err == nil {
			err = ticket.hold(part)
		}
		if err != nil {
			t.Fatal(err)
		}
		tickets = append(tickets, ticket)
	}
	return gate, tickets
}

func (m *queryMemory) awaitWaiter() {
	for waiting := false; !waiting; runtime.Gosched() {
		m.mu.Lock()
		waiting = m.waitingBytes > 0
		m.mu.Unlock()
	}
}

func TestAQueryWaitsForMemoryWithoutItsCoreAndNeverForOneThatWaitsToo(t *testing.T) {
	gate, queries := holding(t, 40, 40)
	first := make(chan error)
	go func() { first <- queries[0].hold(70) }()
	gate.memory.awaitWaiter()
	if len(gate.cores) != 1 {
		t.Error("the waiting query keeps its core")
	}
	if err := queries[1].hold(70); !errors.Is(err, s3proto.ErrSlowDown) {
		t.Errorf("the second query got %v", err)
	}
	queries[1].leave()
	if err := <-first; err != nil || gate.memory.usedBytes != 70 {
		t.Errorf("the first query got %v, and %d bytes are in use", err, gate.memory.usedBytes)
	}
	queries[0].leave()
	if gate.memory.usedBytes != 0 {
		t.Errorf("%d bytes are not given back", gate.memory.usedBytes)
	}
}

func TestAQueryThatFindsNoMemoryInTimeGetsSlowDown(t *testing.T) {
	gate, queries := holding(t, 90, 5)
	gate.patience = 0
	if err := queries[1].hold(11); !errors.Is(err, s3proto.ErrSlowDown) {
		t.Errorf("got %v", err)
	}
	if err := errors.Join(queries[0].hold(89), queries[1].hold(11)); err != nil {
		t.Errorf("after the other has lowered its part: %v", err)
	}
}
