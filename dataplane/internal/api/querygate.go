package api

import (
	"io"
	"sync/atomic"
	"time"

	"github.com/penstock/penstock/s3proto"
)

const (
	// maxQueries bounds the memory of all queries together.
	maxQueries = 16
	// queryPatience is how long a further one waits for a place.
	queryPatience = 10 * time.Second
	// querySlice is how long a query keeps a core that another waits for.
	querySlice = 10 * time.Millisecond
)

// queryGate keeps Select to half of the cores, so that it cannot starve ingest.
// Queries take those cores in turns, so a short one does not wait for a long one.
type queryGate struct {
	places, cores chan struct{}
	patience      time.Duration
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
	return &queryGate{places: make(chan struct{}, maxQueries), cores: make(chan struct{}, max(cores/2, 1)), patience: queryPatience}
}

// queryTicket is a query's place. It holds a core except inside pause and Write.
type queryTicket struct {
	gate   *queryGate
	client io.Writer
	since  time.Time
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

func (t *queryTicket) leave() {
	<-t.gate.cores
	<-t.gate.places
}
