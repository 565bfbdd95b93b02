package bench

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

// stalled runs for 10 s against a server that takes 1 ms but stalls once.
func stalled(t *testing.T, rate float64, stall time.Duration) (result Result, reports []Progress) {
	synctest.Test(t, func(t *testing.T) {
		p := &phase{count: unbounded, duration: 10 * time.Second, rate: rate, step: func(w *worker, n int64) {
			if n == 500 {
				time.Sleep(stall)
			}
			time.Sleep(time.Millisecond)
			w.record(opGet, "", 1, 0, nil)
		}}
		check(t, p.perform(t.Context(), []*worker{{}}, func(p Progress) { reports = append(reports, p) }))
		result = p.result()
	})
	return result, reports
}

func TestAFixedRateShowsAStallThatAClosedLoopHides(t *testing.T) {
	if r, _ := stalled(t, 0, 2*time.Second); r.Total.P999 > 2*time.Millisecond || r.Total.Requests != 8000 {
		t.Errorf("a closed loop gives %+v", r)
	}
	r, reports := stalled(t, 100, 2*time.Second)
	if r.Total.P99 < 1900*time.Millisecond || r.Total.P50 > 2*time.Millisecond || r.Total.Requests != 1000 || r.Unsent != 0 || r.Elapsed != 10*time.Second {
		t.Errorf("a fixed rate gives %+v", r)
	}
	if p := reports[5]; p.Done != 0.6 || p.Requests != 500 {
		t.Errorf("in the stall, the progress is %+v", p)
	}
}

func TestOperationsThatWereNeverSentAreReported(t *testing.T) {
	if r, _ := stalled(t, 100, time.Minute); r.Total.Requests != 501 || r.Unsent != 499 {
		t.Errorf("got %+v", r)
	}
}

func TestTheHistogramIsWithinOnePercent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100_000 {
		latency := time.Duration(random.Int64() >> random.IntN(63))
		if bucket := bucketOf(latency); bucket >= buckets || bucketTop(bucket) < latency || bucketTop(bucket)-latency > latency/100 {
			t.Fatalf("%d is reported as %d", latency, bucketTop(bucket))
		}
	}
}
