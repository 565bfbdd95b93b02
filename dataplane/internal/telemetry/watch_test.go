package telemetry

import (
	"testing"
	"time"
)

// manual returns Requests whose clock the test moves, and a count of its readings.
func manual() (r *Requests, now *time.Duration, readings *int) {
	r, now, readings = NewRequests([]string{"Get", "Put"}), new(time.Duration), new(int)
	r.clock = func() time.Duration { *readings++; return *now }
	return r, now, readings
}

func TestNestedStagesShareNoTime(t *testing.T) {
	r, now, _ := manual()
	var w Watch
	w.Begin(r)
	*now++
	w.Enter(Drive)
	*now += 10
	outer := w.Enter(Hash)
	*now += 100
	w.Enter(outer)
	*now += 1000
	w.Enter(Drive)
	w.Blame(Commit)
	*now += 10000
	w.End(1, 503, 7, 9)
	want := Totals{
		Operation: "Put", Requests: 1, ServerErrors: 1, ByClass: [Classes]uint64{3: 1}, BytesIn: 7, BytesOut: 9, Time: 11111,
		Latency: [LatencyBuckets]uint64{1}, Stage: [Stages]time.Duration{Drive: 1010, Hash: 100, Commit: 10000},
	}
	if got := r.Snapshot().Operations; len(got) != 1 || got[0] != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestABusyNodeSamplesSmallRequestsWithoutBias(t *testing.T) {
	const requests = 200_000
	r, now, readings := manual()
	var w Watch
	for range requests {
		w.Begin(r)
		for stage := range Stages {
			w.Enter(stage)
			*now += time.Microsecond
		}
		w.End(0, 200, 0, 0)
	}
	if each := float64(*readings) / requests; each > 2.5 {
		t.Errorf("%.2f readings of the clock for a request", each)
	}
	for stage, spent := range r.Snapshot().Stage { // A tenth is eleven standard deviations.
		if ratio := float64(spent/time.Microsecond) / requests; ratio < 0.9 || ratio > 1.1 {
			t.Errorf("%v is estimated at %.2f of its time", Stage(stage), ratio)
		}
	}
}

func TestLargeRequestsAreAlwaysTimed(t *testing.T) {
	r, now, _ := manual()
	var w Watch
	for range 101 {
		w.Begin(r)
		w.Expect(largeBytes)
		w.Enter(Encode)
		*now++
		w.End(0, 200, 0, 0)
	}
	if got := r.Snapshot().Stage[Encode]; got != 101 {
		t.Errorf("timed %d of 101", got)
	}
}

func TestABucketHoldsItsBound(t *testing.T) {
	for i := range LatencyBuckets - 1 {
		if at, past := latencyBucket(LatencyBound(i)), latencyBucket(LatencyBound(i)+1); at != i || past != i+1 {
			t.Errorf("bound %d is in bucket %d, and what follows in %d", i, at, past)
		}
	}
	if latencyBucket(0) != 0 || latencyBucket(time.Hour) != LatencyBuckets-1 {
		t.Error("the extremes are not in the outer buckets")
	}
}

func request(w *Watch, r *Requests) {
	w.Begin(r)
	w.Expect(4096)
	for stage := range Stages {
		w.Enter(w.Enter(stage))
	}
	w.End(0, 200, 0, 4096)
}

func TestCountingAllocatesNothing(t *testing.T) {
	r, w := NewRequests([]string{"Get"}), new(Watch)
	if n := testing.AllocsPerRun(10, func() {
		for range 100 { // Some of them are sampled.
			request(w, r)
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkRequest(b *testing.B) {
	r := NewRequests([]string{"Get"})
	b.RunParallel(func(pb *testing.PB) {
		for w := new(Watch); pb.Next(); {
			request(w, r)
		}
	})
}
