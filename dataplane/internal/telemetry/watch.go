// Package telemetry counts and times requests, and writes the audit log. What a
// request calls here allocates nothing, and never waits for I/O.
package telemetry

import (
	"math/rand/v2"
	"time"
)

const (
	// On a busy node, one small request in sampleEvery has its stages timed, and
	// stands for the others. Those read the clock twice in all.
	sampleEvery = 16
	// idleGap between two requests of a Watch shows that there is time to spare.
	idleGap = time.Millisecond
	// largeBytes is a body beside which reading the clock costs nothing.
	largeBytes = 256 << 10
)

// Watch divides a request's time among the stages. It belongs to the request's
// goroutine, and is reused for later requests. A nil Watch measures nothing.
type Watch struct {
	requests *Requests
	shard    []counts

	// began, entered and ended are readings of the Requests' clock.
	began, entered, ended time.Duration
	// weight is how many requests this one stands for. At zero, stages are not timed.
	weight int64
	stage  Stage
	spent  [Other + 1]time.Duration
}

// Begin starts timing a request, in the stage Other.
func (w *Watch) Begin(r *Requests) {
	if w.requests != r {
		*w = Watch{requests: r, shard: r.nextShard(), ended: -idleGap}
	}
	w.began = r.clock()
	w.entered, w.stage, w.spent, w.weight = w.began, Other, [Other + 1]time.Duration{}, 0
	switch {
	case w.began-w.ended >= idleGap:
		w.weight = 1
	case rand.Uint32N(sampleEvery) == 0:
		w.weight = sampleEvery
	}
}

// Expect announces a body, of unknown size if that is negative. The rest of a
// request with a large one is always timed.
func (w *Watch) Expect(sizeBytes int64) {
	if sizeBytes < 0 || sizeBytes >= largeBytes {
		w.book()
		w.weight = 1
	}
}

// Enter gives the time from now on to a stage, and returns the stage that it ends.
// So `defer w.Enter(w.Enter(stage))` times the rest of a function.
func (w *Watch) Enter(stage Stage) (previous Stage) {
	if w == nil {
		return Other
	}
	if w.weight != 0 {
		w.book()
	}
	previous, w.stage = w.stage, stage
	return previous
}

// Blame gives the time since the last Enter to another stage. It is for a wait
// whose cause shows only at its end.
func (w *Watch) Blame(stage Stage) {
	if w != nil {
		w.stage = stage
	}
}

func (w *Watch) book() {
	now := w.requests.clock()
	w.spent[w.stage] += time.Duration(int64(now-w.entered) * w.weight)
	w.entered = now
}

// Elapsed returns the time since Begin.
func (w *Watch) Elapsed() time.Duration { return w.requests.clock() - w.began }

// End counts the request, for the operation with this index in NewRequests' list.
func (w *Watch) End(operation, status int, bytesIn, bytesOut int64) {
	w.book()
	w.ended = w.entered
	c, took := &w.shard[operation], w.ended-w.began
	c.classes[min(max(status/100-2, 0), Classes-1)].Add(1)
	c.latency[latencyBucket(took)].Add(1)
	add(&c.nanos, int64(took))
	add(&c.bytesIn, bytesIn)
	add(&c.bytesOut, bytesOut)
	for stage := range Stages {
		add(&c.stageNanos[stage], int64(w.spent[stage]))
	}
}
