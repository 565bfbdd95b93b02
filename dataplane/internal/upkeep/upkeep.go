// Package upkeep decides when a node's background work runs, and keeps it from
// taking more than its share from clients. Package stripe does the work.
package upkeep

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// Config is what a Keeper is made from.
type Config struct {
	Drives  *drive.Set
	Stripes *stripe.Store
	Meta    Metadata
	// Share is the profile's BackgroundShare.
	Share float64
	// Tick is how often each job looks whether it is needed.
	Tick   time.Duration
	Now    func() time.Time
	Logger *slog.Logger
}

// Metadata is a metadata store that keeps mirrors on the node's drives.
type Metadata interface {
	meta.Store
	Mirrors() []uuid.UUID
	Scrub(pace func()) error
}

// Keeper runs the background work of one node.
type Keeper struct {
	Config
	pacer *pacer

	mu     sync.Mutex
	status Status
}

// New returns a Keeper, which does nothing until Run.
func New(cfg Config) *Keeper {
	k := &Keeper{Config: cfg}
	k.pacer = newPacer(cfg.Share, k.driveIsFull)
	return k
}

// NoteRequest tells the Keeper that a client is being served.
func (k *Keeper) NoteRequest() { k.pacer.noteRequest() }

func (k *Keeper) driveIsFull() bool {
	return slices.ContainsFunc(k.Drives.Drives(), (*drive.Drive).Full)
}

// job is a kind of background work. Its step does whatever is due.
type job struct {
	name string
	step func(stripe.Pace) error
}

// Run works until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var running sync.WaitGroup
	for _, j := range []job{
		{"probing drives", func(stripe.Pace) error { k.Drives.Probe(); return nil }},
		{"repairing", k.repairer()},
		{"mending what reads met", k.mendSuspects},
		{"scrubbing", k.scrubber(ctx)},
		{"reclaiming space", k.reclaimer()},
		{"sweeping segments", k.sweeper()},
	} {
		running.Go(func() { k.repeat(ctx, j) })
	}
	running.Wait()
}

// repeat steps a job every tick, and less often for as long as it fails.
func (k *Keeper) repeat(ctx context.Context, j job) {
	const maxTicks = 64
	pace := k.pacer.pace(ctx)
	for ticks := 1; ctx.Err() == nil; sleep(ctx, time.Duration(ticks)*k.Tick) {
		if err := j.step(pace); err == nil {
			ticks = 1
		} else if ctx.Err() == nil {
			k.Logger.Warn("background work failed, and will be tried again", "job", j.name, "error", err)
			ticks = min(2*ticks, maxTicks)
		}
	}
}
