//go:build !race

// The race detector makes sync.Pool drop items, which would count as allocations.

package netio

import (
	"testing"
	"time"

	"github.com/penstock/penstock/internal/allocations"
)

func TestRequestsAllocateNothing(t *testing.T) {
	for name, sizeBytes := range map[string]int{"polled": 700, "direct": 8 << 20} {
		t.Run(name, func(t *testing.T) {
			s, _ := serveToy(t, Config{}, nil)
			if allocs := allocations.PerRun(20, repeater(s.dialPolled(), sizeBytes, sizeBytes)); allocs != 0 {
				t.Fatalf("%v allocations per request", allocs)
			}
		})
	}
}

func TestGetAndReleaseAllocateNothing(t *testing.T) {
	p := newTestPool(t, 1<<20, time.Microsecond)
	allocs := allocations.PerRun(50, func() {
		b := mustGet(t, p, 1<<20)
		if _, err := p.Get(1); err == nil {
			t.Fatal("Get exceeded the budget")
		}
		b.Release()
	})
	if allocs != 0 {
		t.Fatalf("%v allocations per round", allocs)
	}
}
