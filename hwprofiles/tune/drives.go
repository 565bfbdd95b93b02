package tune

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/hwprofiles/probe"
)

const (
	mib = 1 << 20

	// Smaller blocks cost processor time and extent records, which no drive shows.
	minBlockBytes = 128 << 10
	maxBlockBytes = 4 * mib
	// On a node a sync takes a place in the queue, so at a depth of one all writes wait for it.
	minDepth = 2
	maxDepth = 32
	// maxInFlightBytes bounds the tuner's own memory.
	maxInFlightBytes = 2 << 30

	// packBytes is a few small objects that share a sync.
	packBytes       = 16 << 10
	minCommitWindow = 50 * time.Microsecond
	maxCommitWindow = 10 * time.Millisecond
)

func (t *tuner) spec(blockBytes, depth int) probe.Spec {
	return probe.Spec{FS: t.FS, Drives: t.drives, BlockBytes: blockBytes, Depth: depth, Duration: t.step}
}

func (t *tuner) writeSpeed(ctx context.Context, blockBytes, depth int) (mibPerSecond float64, err error) {
	r, err := probe.Write(ctx, t.spec(blockBytes, depth))
	return r.BytesPerSecond() / mib, err
}

// checkAlignment never lowers the alignment. Many drives take 512 bytes by
// rewriting a larger sector, and a power cut could then tear a neighbour that
// was durable already.
func (t *tuner) checkAlignment(ctx context.Context) error {
	const key, probeBlocks = "alignment", 4
	align := t.profile.AlignBytes
	spec := t.spec(align, 1)
	spec.Duration, spec.ScratchBytes = 0, int64(probeBlocks*align)
	r, err := probe.Write(ctx, spec)
	size := hwprofiles.FormatSize(int64(align))
	switch {
	case errors.Is(err, syscall.EINVAL):
		return fmt.Errorf("direct writes of %s are refused; format the drive with sectors no larger than that: %w", size, err)
	case err != nil:
		return err
	case r.DirectRefused != nil:
		t.warn("direct I/O is refused on %s, so writes there were measured through the page cache", t.name(r.DirectRefused))
	default:
		t.note(key, "Checked: every drive takes direct writes of %s.", size)
		t.report("%-14s every drive takes direct writes of %s", key, size)
	}
	return nil
}

// inFlightBytes is what one drive can have queued, given the memory budget.
func (t *tuner) inFlightBytes() int64 {
	return min(t.profile.MemoryBudgetBytes, maxInFlightBytes) / int64(max(1, len(t.drives)))
}

func (t *tuner) hasHardDisks() bool {
	return slices.ContainsFunc(t.Hardware.Drives, func(d hwprofiles.Drive) bool { return d.Kind == hwprofiles.HardDisk })
}

func (t *tuner) blockSizes() []int {
	const maxStripeWidth = 32
	p := t.Base
	least := min(minBlockBytes, p.BlockBytes)
	if t.hasHardDisks() {
		least = p.BlockBytes
	}
	// The budget has to carry two uploads at full speed.
	blocks := 2 * p.StripesInFlight * min(max(1, len(t.drives)), maxStripeWidth)
	return doublings(least, min(maxBlockBytes, p.MemoryBudgetBytes/int64(blocks), t.inFlightBytes()/int64(p.QueueDepth)))
}

func (t *tuner) depths() []int {
	return doublings(minDepth, min(maxDepth, t.inFlightBytes()/int64(t.profile.BlockBytes)))
}

func (t *tuner) sweepBlocks(ctx context.Context) (err error) {
	const key = "block_size"
	depth := t.profile.QueueDepth
	t.note(key, "Measured: the smallest within %d%% of the fastest, writing at a depth of %d.", tolerancePercent, depth)
	if t.hasHardDisks() {
		t.note(key, "Smaller blocks were not tried: on hard disks each read of one costs a seek.")
	}
	t.profile.BlockBytes, err = t.firstGood(sweep{
		key: key, unit: "MiB/s", candidates: t.blockSizes(),
		label:   func(n int) string { return hwprofiles.FormatSize(int64(n)) },
		measure: func(n int) (float64, error) { return t.writeSpeed(ctx, n, depth) },
	})
	return err
}

func (t *tuner) sweepDepths(ctx context.Context) (err error) {
	const key = "queue_depth"
	block := t.profile.BlockBytes
	t.note(key, "Measured: the smallest within %d%% of the fastest, writing blocks of %s.", tolerancePercent, hwprofiles.FormatSize(int64(block)))
	t.profile.QueueDepth, err = t.firstGood(sweep{
		key: key, unit: "MiB/s", candidates: t.depths(), label: strconv.Itoa,
		measure: func(n int) (float64, error) { return t.writeSpeed(ctx, block, n) },
	})
	return err
}

// timeSyncs makes the window as long as a sync, so that waiting for company at
// most doubles the time of a commit.
func (t *tuner) timeSyncs(ctx context.Context) error {
	const key = "commit_window"
	t.note(key, "Measured: the time of one write and its sync, held between %s and %s.", minCommitWindow, maxCommitWindow)
	medians, err := t.try(sweep{
		key: key, unit: "µs", candidates: []int{packBytes},
		label: func(n int) string { return hwprofiles.FormatSize(int64(n)) },
		measure: func(n int) (float64, error) {
			r, err := probe.Sync(ctx, t.spec(n, 1))
			return float64(r.P50.Microseconds()), err
		},
	})
	if err != nil {
		return err
	}
	latency := (time.Duration(medians[0]) * time.Microsecond).Round(10 * time.Microsecond)
	t.profile.CommitWindow = min(max(latency, minCommitWindow), maxCommitWindow)
	return nil
}
