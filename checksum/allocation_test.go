//go:build !race

// The race detector makes sync.Pool drop items at random.

package checksum

import (
	"testing"

	"github.com/penstock/penstock/internal/allocations"
)

// hashObject does all that a PUT asks of this package.
func hashObject(e *Engine, header, p []byte) {
	a, _ := AlgorithmForHeader(header)
	d := e.NewDigest(int64(len(p)), SHA256, a)
	_, _ = d.Write(p)
	sum := d.Sum(a)
	Block(d.MD5(), 1, 2, sum.Bytes())
	d.Release()
	var text [2 * maxSize]byte
	_, _ = ParseSum(a, sum.AppendBase64(text[:0]))
}

func TestSmallObjectsAllocateNothing(t *testing.T) {
	e, p := NewEngine(maxLanes), randomBytes(11, 4096)
	defer e.Close()
	for a := range Algorithms {
		header := []byte(a.Header())
		if n := allocations.PerRun(20, func() { hashObject(e, header, p) }); n != 0 {
			t.Errorf("%s: %v allocations", a, n)
		}
	}
}

func TestWritesInLanesAllocateNothing(t *testing.T) {
	e, p := testEngine(t, "kernel", 1), randomBytes(13, minLaneBytes)
	e.scheduler.patience = waitForever
	digests, start, done := openDigests(e, 4)[:3], make(chan struct{}), make(chan struct{})
	defer close(start)
	for _, d := range digests {
		go func() {
			for range start {
				_, _ = d.Write(p)
				done <- struct{}{}
			}
		}()
	}
	n := allocations.PerRun(50, func() {
		for range digests {
			start <- struct{}{}
		}
		for range digests {
			<-done
		}
	})
	if stats := e.Stats(); n != 0 || stats.ScalarBytes != 0 {
		t.Errorf("%v allocations, %+v", n, stats)
	}
}
