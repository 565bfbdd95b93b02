package allocations

import "testing"

var kept []byte

func allocate() { kept = make([]byte, 64) }

func TestAFunctionsOwnAllocationsAreCountedAndABurstBesideItIsNot(t *testing.T) {
	const burstAllocations = 1000
	calls := 0
	got := PerRun(10, func() {
		allocate()
		calls++
		if calls == 5 {
			for range burstAllocations {
				allocate()
			}
		}
	})
	if got != 1 || len(kept) == 0 {
		t.Errorf("counted %v allocations, want 1", got)
	}
}
