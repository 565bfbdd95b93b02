//go:build unix

package checksum

import (
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func processCPU(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// load is a closed loop of uploads whose writes then queue for shared drives.
type load struct {
	streams, objectBytes, writeBytes int
	driveMiBPerSecond                int // 0 for no limit
}

// BenchmarkMD5UnderLoad reports the CPU time that hashing one object costs.
func BenchmarkMD5UnderLoad(b *testing.B) {
	for _, l := range []load{
		{1, 10 << 20, 1 << 20, 0},
		{16, 10 << 20, 1 << 20, 0},
		{16, 10 << 20, 1 << 20, 550},
		{16, 10 << 20, 2 << 20, 550},
		{16, 10 << 20, 4 << 20, 550},
		{32, 256 << 10, 256 << 10, 300},
	} {
		for _, kind := range []string{"scalar", "md5-simd", "kernel"} {
			name := fmt.Sprintf("%dx%dKiB/write=%dKiB/drives=%d/%s",
				l.streams, l.objectBytes>>10, l.writeBytes>>10, l.driveMiBPerSecond, kind)
			b.Run(name, func(b *testing.B) { l.run(b, testEngine(b, kind, 1)) })
		}
	}
}

func (l load) run(b *testing.B, e *Engine) {
	e.census = newCensus(time.Now)
	buffers := randomBytes(12, l.streams*l.writeBytes)
	drives := pacer{bytesPerSecond: l.driveMiBPerSecond << 20}
	var started atomic.Int64
	var wg sync.WaitGroup
	b.SetBytes(int64(l.objectBytes))
	b.ResetTimer()
	before := processCPU(b)
	for stream := range l.streams {
		wg.Go(func() {
			for started.Add(1) <= int64(b.N) {
				d := e.NewDigest(int64(l.objectBytes))
				for left := l.objectBytes; left > 0; left -= l.writeBytes {
					n, _ := d.Write(buffers[stream*l.writeBytes:][:min(left, l.writeBytes)])
					drives.pass(n)
				}
				d.MD5()
				d.Release()
			}
		})
	}
	wg.Wait()
	b.ReportMetric(float64((processCPU(b)-before).Microseconds())/float64(b.N), "cpu-µs/op")
	b.ReportMetric(e.Stats().Occupancy, "lanes")
}

// pacer lets writes through one after another at a fixed rate.
type pacer struct {
	bytesPerSecond int
	mu             sync.Mutex
	busyUntil      time.Time
}

func (p *pacer) pass(writeBytes int) {
	if p.bytesPerSecond == 0 {
		return
	}
	p.mu.Lock()
	wait := max(time.Until(p.busyUntil), 0) + time.Duration(writeBytes)*time.Second/time.Duration(p.bytesPerSecond)
	p.busyUntil = time.Now().Add(wait)
	p.mu.Unlock()
	time.Sleep(wait)
}
