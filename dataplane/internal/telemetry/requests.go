package telemetry

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	"time"
)

const maxShards = 64

// Requests holds a node's counts. It is safe for concurrent use.
type Requests struct {
	operations []string
	clock      func() time.Duration
	// Each Watch keeps to one shard. Watches that are pooled stay with a core, so
	// that cores seldom write to the same cache line.
	shards [][]counts
	turn   atomic.Uint32
}

// counts is one shard's part of an operation's Totals.
type counts struct {
	classes                  [Classes]atomic.Uint64
	nanos, bytesIn, bytesOut atomic.Uint64
	latency                  [LatencyBuckets]atomic.Uint64
	stageNanos               [Stages]atomic.Uint64
}

// NewRequests returns counts for the operations with these names.
func NewRequests(operations []string) *Requests {
	start := time.Now() // Since reads one clock, where Now reads two.
	r := &Requests{operations: operations, clock: func() time.Duration { return time.Since(start) }}
	for range min(4*runtime.GOMAXPROCS(0), maxShards) {
		r.shards = append(r.shards, make([]counts, len(operations)))
	}
	return r
}

func (r *Requests) nextShard() []counts { return r.shards[r.turn.Add(1)%uint32(len(r.shards))] }

func add(counter *atomic.Uint64, n int64) {
	if n > 0 {
		counter.Add(uint64(n))
	}
}

func latencyBucket(took time.Duration) int {
	return min(bits.Len64(uint64(max(took-1, 0)/LatencyBound(0))), LatencyBuckets-1)
}

// Snapshot returns the counts so far. A request that ends meanwhile may be in some of them only.
func (r *Requests) Snapshot() (s Snapshot) {
	for i, name := range r.operations {
		t := Totals{Operation: name}
		for _, shard := range r.shards {
			shard[i].addTo(&t, &s.Totals)
		}
		if t.Requests > 0 {
			s.Operations = append(s.Operations, t)
		}
	}
	return s
}

func (c *counts) addTo(totals ...*Totals) {
	for _, t := range totals {
		for i := range c.classes {
			n := c.classes[i].Load()
			t.ByClass[i] += n
			t.Requests += n
		}
		t.ClientErrors, t.ServerErrors = t.ByClass[2], t.ByClass[3]
		t.Time += time.Duration(c.nanos.Load())
		t.BytesIn += c.bytesIn.Load()
		t.BytesOut += c.bytesOut.Load()
		for i := range c.latency {
			t.Latency[i] += c.latency[i].Load()
		}
		for i := range c.stageNanos {
			t.Stage[i] += time.Duration(c.stageNanos[i].Load())
		}
	}
}
