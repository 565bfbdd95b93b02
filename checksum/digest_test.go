package checksum

import (
	"crypto/md5"
	"crypto/sha256"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/klauspost/cpuid/v2"
)

func randomBytes(seed byte, n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(p)
	return p
}

// testEngine returns an engine with the named way of hashing, the same on any
// number of cores. Its census has a clock that stands still.
func testEngine(tb testing.TB, kind string, workers int) *Engine {
	e := NewEngine(1)
	e.minStreams = 4
	e.census = newCensus(func() time.Time { return time.Time{} })
	switch kind {
	case "kernel":
		if !hasLaneKernel() {
			tb.Skip("needs AVX-512")
		}
		e.scheduler = newScheduler(maxLanes, workers)
	case "md5-simd":
		if !cpuid.CPU.Supports(cpuid.AVX2) {
			tb.Skip("needs AVX2")
		}
		e.simdPool = newSIMDPool(maxLanes, workers)
	}
	tb.Cleanup(e.Close)
	return e
}

func forEachKind(t *testing.T, test func(t *testing.T, kind string)) {
	for _, kind := range []string{"scalar", "kernel", "md5-simd"} {
		t.Run(kind, func(t *testing.T) { test(t, kind) })
	}
}

func openDigests(e *Engine, count int) []*Digest {
	digests := make([]*Digest, count)
	for i := range digests {
		digests[i] = e.NewDigest(1 << 30)
	}
	return digests
}

func TestConcurrentStreamsMatchTheStandardLibrary(t *testing.T) {
	source := randomBytes(1, 2<<20)
	forEachKind(t, func(t *testing.T, kind string) {
		for _, load := range []struct{ streams, workers int }{{1, 1}, {5, 1}, {20, 1}, {40, 3}} {
			e := testEngine(t, kind, load.workers)
			var wg sync.WaitGroup
			totals := make([]int64, load.streams)
			for stream := range load.streams {
				wg.Go(func() {
					random := rand.New(rand.NewPCG(uint64(load.streams), uint64(stream)))
					for range 3 {
						totals[stream] += hashRandomStream(t, e, random, source)
					}
				})
			}
			wg.Wait()
			stats := e.Stats()
			uncounted := -stats.ScalarBytes - stats.LaneBytes
			for _, total := range totals {
				uncounted += total
			}
			if uncounted != 0 {
				t.Errorf("%+v: %+v misses %d bytes", load, stats, uncounted)
			}
		}
	})
}

// hashRandomStream writes part of source in pieces of any length and alignment,
// and sometimes abandons the stream.
func hashRandomStream(t *testing.T, e *Engine, random *rand.Rand, source []byte) int64 {
	data := source[random.IntN(4096):][:random.IntN(1<<20)]
	d := e.NewDigest([]int64{-1, int64(len(data))}[random.IntN(2)], SHA256)
	defer d.Release()
	buffer := make([]byte, len(data))
	for rest := data; len(rest) > 0; {
		limit := []int{100, 300 << 10, 1 << 20, 1 << 20}[random.IntN(4)]
		piece := buffer[:copy(buffer, rest[:min(random.IntN(limit), len(rest))])]
		_, _ = d.Write(piece)
		clear(piece)
		rest = rest[len(piece):]
	}
	if random.IntN(5) > 0 {
		if d.MD5() != md5.Sum(data) {
			t.Errorf("wrong MD5 of %d bytes", len(data))
		}
		if want := sha256.Sum256(data); d.Sum(SHA256) != NewSum(SHA256, want[:]) {
			t.Errorf("wrong SHA-256 of %d bytes", len(data))
		}
	}
	return int64(len(data))
}

func TestWritingMayContinueAfterASum(t *testing.T) {
	data := randomBytes(2, 2*minLaneBytes+10)
	forEachKind(t, func(t *testing.T, kind string) {
		digests := openDigests(testEngine(t, kind, 1), 4)
		d, first := digests[0], data[:minLaneBytes+7]
		_, _ = d.Write(first)
		early := d.MD5()
		_, _ = d.Write(data[len(first):])
		if early != md5.Sum(first) || d.MD5() != md5.Sum(data) {
			t.Error("a sum disturbed the stream")
		}
		for _, d := range digests {
			d.Release()
		}
	})
}

func TestDigestsOutliveTheirEngine(t *testing.T) {
	data := randomBytes(3, minLaneBytes)
	forEachKind(t, func(t *testing.T, kind string) {
		e := testEngine(t, kind, 1)
		digests := openDigests(e, 4)
		for _, d := range digests {
			_, _ = d.Write(data)
			e.Close()
			if d.MD5() != md5.Sum(data) {
				t.Error("wrong MD5 after Close")
			}
		}
		for _, d := range digests {
			d.Release()
		}
	})
}

func TestOnlyRequestedAlgorithmsHaveSums(t *testing.T) {
	e := NewEngine(1)
	e.NewDigest(0, SHA1).Release()
	d := e.NewDigest(3, None, SHA256, 200, SHA256)
	defer d.Release()
	_, _ = d.Write([]byte("abc"))
	if want := sha256.Sum256([]byte("abc")); d.Sum(SHA256) != NewSum(SHA256, want[:]) {
		t.Error("a repeated algorithm changed the sum")
	}
	for _, a := range []Algorithm{None, SHA1, 200} {
		if got := d.Sum(a); got != (Sum{}) {
			t.Errorf("algorithm %d has the sum %v", a, got)
		}
	}
}

func TestReleasingTwicePanics(t *testing.T) {
	d := NewEngine(1).NewDigest(0)
	d.Release()
	defer func() {
		if recover() == nil {
			t.Error("no panic")
		}
	}()
	d.Release()
}

func TestKernelsNamesTheLanesInUse(t *testing.T) {
	testEngine(t, "kernel", 1)
	for lanes, want := range map[int]string{0: "scalar", 1: "scalar", 8: "AVX-512 x8", 64: "AVX-512 x16"} {
		if got := NewEngine(lanes).Kernels(); got != "MD5 "+want+", SHA-256 "+sha256Kernel() {
			t.Errorf("%d lanes: %q", lanes, got)
		}
	}
}
