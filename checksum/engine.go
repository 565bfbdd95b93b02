package checksum

import (
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/cpuid/v2"
)

const (
	// minLaneBytes is the smallest write worth handing to another goroutine.
	minLaneBytes = 128 << 10
	// coresPerWorker sizes the goroutines that run lanes. One of them hashes
	// about as much as four cores can receive and write.
	coresPerWorker = 4
)

// Engine makes digests, and hashes their MD5 in SIMD lanes while enough large
// streams are busy for that to pay. It is safe for concurrent use.
type Engine struct {
	digests   sync.Pool
	md5Kernel string

	census *census
	// minStreams is the number of busy streams from which lanes are used. With
	// fewer there are cores to spare, and each stream is faster on its own.
	minStreams int
	// At most one of these is set.
	scheduler *scheduler
	simdPool  *simdPool

	scalarBytes, pooledBytes atomic.Int64
}

// Stats counts the bytes that an engine has put through MD5.
type Stats struct {
	// ScalarBytes were hashed alone, and LaneBytes in SIMD lanes.
	ScalarBytes, LaneBytes int64
	// Occupancy is the mean number of lanes filled while lanes ran. It is 0
	// before they have, and without AVX-512, since md5-simd does not tell.
	Occupancy float64
}

// NewEngine returns an engine that hashes up to lanes MD5 streams on one core,
// or as many as the processor allows. One lane or fewer turns lanes off.
func NewEngine(lanes int) *Engine {
	cores := min(runtime.GOMAXPROCS(0), runtime.NumCPU())
	workers := (cores + coresPerWorker - 1) / coresPerWorker
	lanes = min(lanes, maxLanes)
	e := &Engine{
		md5Kernel:  "scalar",
		census:     newCensus(time.Now),
		minStreams: min(max(cores/2, 4), maxLanes),
	}
	switch {
	case lanes <= 1:
	case hasLaneKernel():
		e.scheduler = newScheduler(lanes, workers)
		e.md5Kernel = "AVX-512 x" + strconv.Itoa(lanes)
	case cpuid.CPU.Supports(cpuid.AVX2):
		e.simdPool = newSIMDPool(lanes, workers)
		e.md5Kernel = "AVX2 x" + strconv.Itoa(lanes)
	}
	return e
}

// Close lets the engine's goroutines end once open digests are released.
// Digests keep working, whether they were made before or after.
func (e *Engine) Close() {
	if e.simdPool != nil {
		e.simdPool.close()
	}
}

// Kernels names the instructions in use: "MD5 AVX-512 x16, SHA-256 SHA-NI".
func (e *Engine) Kernels() string { return "MD5 " + e.md5Kernel + ", SHA-256 " + sha256Kernel() }

// Stats returns the counts since the engine was made.
func (e *Engine) Stats() Stats {
	stats := Stats{ScalarBytes: e.scalarBytes.Load(), LaneBytes: e.pooledBytes.Load()}
	if e.scheduler != nil {
		stats.LaneBytes, stats.Occupancy = e.scheduler.stats()
	}
	return stats
}

func sha256Kernel() string {
	switch cpu := &cpuid.CPU; {
	case cpu.Supports(cpuid.SHA, cpuid.SSSE3, cpuid.SSE4):
		return "SHA-NI"
	case cpu.Supports(cpuid.SHA2):
		return "ARMv8"
	case cpu.Supports(cpuid.AVX2, cpuid.BMI2):
		return "AVX2"
	}
	return "scalar"
}
