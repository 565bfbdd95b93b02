// Package probe measures a set of drive folders, all at once, the way that a
// node uses them.
//
// It works on preallocated scratch files whose names are removed as soon as
// they are open, so their space comes back however the process ends. It opens
// no other file, and takes at most a quarter of a volume's free space.
package probe

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/penstock/penstock/hwprofiles/disk"
)

const (
	sectorBytes   = 512
	maxBlockBytes = 64 << 20
	maxDepth      = 1024
	// maxBufferBytes bounds the blocks in flight on all drives together.
	maxBufferBytes      = 4 << 30
	defaultScratchBytes = 4 << 30
	// readSetBytes is the most that Read lays out on each drive.
	readSetBytes = 256 << 20
	// fillBlockBytes and fillDepth lay that data out quickly on any drive.
	fillBlockBytes = 1 << 20
	fillDepth      = 2
)

// Spec describes one measurement. It needs a Duration, a ScratchBytes or both.
type Spec struct {
	// FS holds the drives. Nil means the machine's own file system.
	FS disk.FS
	// Drives are existing folders.
	Drives []string
	// BlockBytes is the size of one operation, a multiple of 512.
	BlockBytes int
	// Depth is the number of operations in flight on each drive. Zero means one.
	Depth int
	// Duration ends the measurement, once every drive has done an operation.
	Duration time.Duration
	// ScratchBytes bounds each drive's scratch file. Zero means 4 GiB. Writing
	// ends early when one is full, since overwriting costs less than the first
	// writes that a node makes.
	ScratchBytes int64
	// Cached goes through the page cache instead of using direct I/O.
	Cached bool
}

// Result is what all drives did together.
type Result struct {
	Bytes, Operations int64
	Elapsed           time.Duration
	// P50 and P99 are latencies of one operation.
	P50, P99 time.Duration
	// DirectRefused lists the drives that were measured through the page cache
	// because their file system refuses direct I/O.
	DirectRefused []string
}

// BytesPerSecond is the throughput of all drives together.
func (r Result) BytesPerSecond() float64 { return r.perSecond(r.Bytes) }

// OperationsPerSecond is the rate of all drives together.
func (r Result) OperationsPerSecond() float64 { return r.perSecond(r.Operations) }

func (r Result) perSecond(n int64) float64 {
	return float64(n) / max(r.Elapsed, time.Nanosecond).Seconds()
}

// Write measures sequential first writes. Elapsed includes the sync that makes
// them durable.
func Write(ctx context.Context, spec Spec) (Result, error) {
	return measure(ctx, spec, func(set *scratchSet) (Result, error) {
		return set.run(ctx, spec.load((*worker).write, true))
	})
}

// Sync measures durable appends: an operation is one write and one sync.
func Sync(ctx context.Context, spec Spec) (Result, error) {
	return measure(ctx, spec, func(set *scratchSet) (Result, error) {
		return set.run(ctx, spec.load((*worker).writeAndSync, false))
	})
}

// Read measures reads of random blocks. It first writes up to 256 MiB to each
// drive, which may take another Duration. Without a Duration it reads as many
// bytes as it wrote.
func Read(ctx context.Context, spec Spec) (Result, error) {
	return measure(ctx, spec, func(set *scratchSet) (Result, error) {
		fill := spec.load((*worker).write, true)
		fill.depth = fillDepth
		for _, s := range set.files {
			s.sizeBytes = min(s.sizeBytes, readSetBytes)
		}
		if set.smallestBytes() >= fillBlockBytes {
			fill.blockBytes = max(fill.blockBytes, fillBlockBytes)
		}
		if _, err := set.run(ctx, fill); err != nil {
			return Result{}, err
		}
		reads := spec.load((*worker).read, false)
		reads.endless = spec.Duration > 0
		for _, s := range set.files {
			// Space that was never written reads as zeros, without the device.
			s.sizeBytes = min(s.next.Swap(0), s.sizeBytes-s.sizeBytes%int64(fill.blockBytes))
		}
		return set.run(ctx, reads)
	})
}

func measure(ctx context.Context, spec Spec, run func(*scratchSet) (Result, error)) (Result, error) {
	if err := errors.Join(ctx.Err(), spec.check()); err != nil {
		return Result{}, err
	}
	set, err := openScratch(spec)
	if err != nil {
		return Result{}, err
	}
	defer set.close()
	return run(set)
}

func (s Spec) load(operate func(*worker, int64) error, finalSync bool) load {
	return load{blockBytes: s.BlockBytes, depth: max(1, s.Depth), duration: s.Duration, operate: operate, finalSync: finalSync}
}

func (s Spec) check() error {
	switch {
	case len(s.Drives) == 0:
		return errors.New("no drives to measure")
	case s.BlockBytes <= 0 || s.BlockBytes > maxBlockBytes || s.BlockBytes%sectorBytes != 0:
		return fmt.Errorf("a block of %d bytes is not a multiple of 512 up to 64 MiB", s.BlockBytes)
	case s.Depth < 0 || s.Depth > maxDepth:
		return fmt.Errorf("a depth of %d is outside the range 1 to %d", s.Depth, maxDepth)
	case int64(len(s.Drives))*int64(max(1, s.Depth))*int64(s.BlockBytes) > maxBufferBytes:
		return errors.New("the blocks in flight would take over 4 GiB of memory")
	case s.Duration < 0 || s.ScratchBytes < 0 || s.Duration == 0 && s.ScratchBytes == 0:
		return errors.New("a measurement needs a positive duration or size")
	}
	return nil
}
