package tune

import (
	"context"
	"runtime"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/penstock/penstock/checksum"
)

const (
	allLanes       = 16
	hashChunkBytes = 512 << 10
)

// compareHashing judges lanes by processor time, not by the clock: what they
// save is cores for the rest of the data path.
func (t *tuner) compareHashing(ctx context.Context) error {
	const key = "hash_lanes"
	streams := max(allLanes, 4*runtime.GOMAXPROCS(0))
	t.note(key, "Measured: lanes stay on unless they hash %d%% less per CPU second, on %d streams.", tolerancePercent, streams)
	var laneBytes int64
	lanes, err := t.firstGood(sweep{
		key: key, unit: "MiB per CPU second", candidates: []int{allLanes, 1}, label: strconv.Itoa,
		measure: func(lanes int) (float64, error) {
			engine := checksum.NewEngine(lanes)
			defer engine.Close()
			speed, err := hashSpeed(ctx, engine, streams, t.step)
			laneBytes += engine.Stats().LaneBytes
			return speed, err
		},
	})
	if laneBytes == 0 {
		// No SIMD kernel ran, so both candidates were the same code.
		delete(t.notes, key)
		return err
	}
	t.profile.HashLanes = lanes
	return err
}

func hashSpeed(ctx context.Context, engine *checksum.Engine, streams int, duration time.Duration) (mibPerCPUSecond float64, err error) {
	// The engine takes a few writes to see that a stream is busy.
	const minChunks = 4
	chunk := make([]byte, hashChunkBytes) // MD5 takes as long over any bytes.
	before, err := cpuTime()
	if err != nil {
		return 0, err
	}
	var running sync.WaitGroup
	start := time.Now()
	for range streams {
		digest := engine.NewDigest(-1)
		running.Go(func() {
			defer digest.Release()
			for n := 0; ctx.Err() == nil && (n < minChunks || time.Since(start) < duration); n++ {
				_, _ = digest.Write(chunk) // It never fails.
				// Uploads wait for the network between writes, which lets the others run.
				runtime.Gosched()
			}
		})
	}
	running.Wait()
	after, err := cpuTime()
	if err != nil {
		return 0, err
	}
	stats := engine.Stats()
	return float64(stats.ScalarBytes+stats.LaneBytes) / mib / max(after-before, time.Microsecond).Seconds(), ctx.Err()
}

// cpuTime is the process's user and system time, which only the kernel knows.
func cpuTime() (time.Duration, error) {
	var usage syscall.Rusage
	err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), err
}
