// Package allocations counts a function's allocations in tests that have other goroutines.
package allocations

import "testing"

// batches makes it most unlikely that other goroutines disturb every one.
const batches = 20

// PerRun is testing.AllocsPerRun for a process with background work. The runtime counts
// the allocations of all goroutines, and the others get their turn whenever a busy machine
// stretches the measurement. They can only add to the count, so the lowest of several
// batches of runs is the function's own.
func PerRun(runs int, f func()) float64 {
	least := testing.AllocsPerRun(runs, f)
	for i := 1; i < batches && least > 0; i++ {
		least = min(least, testing.AllocsPerRun(runs, f))
	}
	return least
}
