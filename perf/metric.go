package perf

import "time"

// Sample is one measured phase on a fresh server. In a listing, an operation
// is one key.
type Sample struct {
	Operations int64   `json:"operations"`
	Bytes      int64   `json:"bytes"`
	Seconds    float64 `json:"seconds"`
	// CPUSeconds is the server's user and system time within the phase.
	CPUSeconds float64 `json:"cpu_seconds"`
	P99Millis  float64 `json:"p99_ms"`
	// PeakBytes is the most resident memory that the server ever had.
	PeakBytes int64 `json:"peak_bytes"`
}

const mib = 1 << 20

func millis(d time.Duration) float64 { return d.Seconds() * 1000 }

// metric is one figure of a sample.
type metric struct {
	name, unit     string
	higherIsBetter bool
	// budgetPercent is the rise in cost that the gate tolerates. The cost
	// behind a rate is its inverse, time per operation.
	budgetPercent int
	// target is the worst ratio to MinIO that Penstock aims for, or zero.
	target float64
	of     func(Sample) float64
}

func (s scenario) metrics() []metric {
	rate := func(v Sample) float64 { return float64(v.Operations) / v.Seconds }
	if s.rateUnit() == "MiB/s" {
		rate = func(v Sample) float64 { return float64(v.Bytes) / mib / v.Seconds }
	}
	return []metric{
		{name: "rate", unit: s.rateUnit(), higherIsBetter: true, budgetPercent: 10, target: s.minRate, of: rate},
		{name: "cpu", unit: "µs", budgetPercent: 10, target: s.maxCPU, of: func(v Sample) float64 { return v.CPUSeconds * 1e6 / float64(v.Operations) }},
		{name: "p99", unit: "ms", budgetPercent: 50, target: 1, of: func(v Sample) float64 { return v.P99Millis }},
		{name: "memory", unit: "MiB", budgetPercent: 20, target: 0.5, of: func(v Sample) float64 { return float64(v.PeakBytes) / mib }},
	}
}

func (m metric) values(samples []Sample) []float64 {
	values := make([]float64, len(samples))
	for i, s := range samples {
		values[i] = m.of(s)
	}
	return values
}
