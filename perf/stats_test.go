package perf

import (
	"math"
	"testing"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestStudentQuantilesMatchThePublishedTables(t *testing.T) {
	for _, c := range []struct {
		p       float64
		degrees int
		want    float64
	}{{0.975, 1, 12.706}, {0.975, 2, 4.303}, {0.95, 3, 2.353}, {0.995, 5, 4.032}, {0.9995, 10, 4.587}, {0.999, 13, 3.852}, {0.975, 120, 1.980}} {
		near(t, "quantile", studentQuantile(c.p, c.degrees), c.want, 0.001)
	}
}

func TestPairingCancelsSharedNoise(t *testing.T) {
	e := estimateLogRatio([]float64{1, 50, 7}, []float64{2, 100, 14})
	near(t, "mean", e.mean, math.Ln2, 1e-12)
	near(t, "standard error", e.standardError, 0, 1e-12)

	e = estimateLogRatio([]float64{1, 1}, []float64{math.E, 1 / math.E})
	near(t, "mean", e.mean, 0, 1e-12)
	near(t, "standard error", e.standardError, 1, 1e-12)
}

func TestMedianOfOddAndEvenCounts(t *testing.T) {
	near(t, "of three", median([]float64{9, 1, 2}), 2, 0)
	near(t, "of four", median([]float64{9, 1, 2, 4}), 3, 0)
}
