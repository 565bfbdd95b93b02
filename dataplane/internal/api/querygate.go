package api

import (
	"io"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/s3proto"
)

const (
	maxQueries = 16
	// queryPatience is how long a further one waits for a place, and a running one for memory.
	queryPatience = 10 * time.Second
	// querySlice is how long a query keeps a core that another waits for.
	querySlice = 10 * time.Millisecond
)

// queryGate keeps Select to half of the cores, so that it cannot starve ingest.
// Queries take those cores in turns, so a short one does not wait for a long one.
type queryGate struct {
	places, cores chan struct{}
	patience      time.Duration
	memory        *queryMemory
	objectBytes   atomic.Int64
}

// Queries is the state of Select.
type Queries struct {
	Running, Limit int
	// ObjectBytes sums the sizes of the objects that queries were run on.
	ObjectBytes int64
}

// Queries returns the present state.
func (s *Server) Queries() Queries {
	return Queries{len(s.queries.places), cap(s.queries.places), s.queries.objectBytes.Load()}
}

func newQueryGate(cores int) *queryGate {
	return &queryGate{
		places: make(chan struct{}, maxQueries), cores: make(chan struct{}, max(cores/2, 1)),
		patience: queryPatience, memory: newQueryMemory(queryBudgetBytes),
	}
}

// queryTicket is a query's place. It holds a core except inside pause, hold and Write.
type queryTicket struct {
	gate   *queryGate
	client io.Writer
	since  time.Time
	// heldBytes is its part of the budget.
	heldBytes int64
}

func (g *queryGate) enter(client io.Writer) (*queryTicket, error) {
	select {
	case g.places <- struct{}{}:
	case <-time.After(g.patience):
		return nil, s3proto.ErrSlowDown.WithMessagef("The node is running %d queries already.", maxQueries)
	}
	t := &queryTicket{gate: g, client: client}
	t.takeCore()
	return t, nil
}

func (t *queryTicket) takeCore() {
	t.gate.cores <- struct{}{}
	t.since = time.Now()
}

func (t *queryTicket) pause() {
	if time.Since(t.since) >= querySlice {
		<-t.gate.cores
		t.takeCore()
	}
}

// Write gives the core to others while the client takes its time.
func (t *queryTicket) Write(p []byte) (int, error) {
	<-t.gate.cores
	defer t.takeCore()
	return t.client.Write(p)
}

// hold sets the query's part of the budget. Others have the core while it waits for more.
func (t *queryTicket) hold(totalBytes int64) error {
	memory, moreBytes := t.gate.memory, totalBytes-t.heldBytes
	if moreBytes <= 0 {
		memory.give(-moreBytes)
	} else if !memory.tryTake(moreBytes) {
		<-t.gate.cores
		defer t.takeCore()
		if err := memory.take(moreBytes, t.heldBytes, t.gate.patience); err != nil {
			return err
		}
	}
	t.heldBytes = totalBytes
	return nil
}

func (t *queryTicket) leave() {
	t.gate.memory.give(t.heldBytes)
	<-t.gate.cores
	<-t.gate.places
}
