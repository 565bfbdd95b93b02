// Package upkeep decides when a node's background work runs, and keeps it from
// taking more than its share from clients. Packages stripe and lifecycle do the work.
package upkeep

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/history"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// Config is what a Keeper is made from.
type Config struct {
	Drives  *drive.Set
	Stripes *stripe.Store
	Meta    Metadata
	History *history.Guard
	// Expire removes the objects and uploads that have expired, when that is due.
	Expire func(context.Context, stripe.Pace) error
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
	*nodeState
}

// nodeState is what a Keeper has in common with those that work under a lease.
type nodeState struct {
	pacer *pacer
	// freeing, repairing and others count the jobs of each kind that are in a step.
	freeing, repairing, others atomic.Int32
	// surveyWanted is set from RequestSurvey until that survey begins.
	surveyWanted atomic.Bool

	mu      sync.Mutex
	status  Status
	recount *recount
}

// New returns a Keeper, which does nothing until Run.
func New(cfg Config) *Keeper {
	return &Keeper{cfg, &nodeState{pacer: newPacer(cfg.Share, cfg.Stripes.Transferred)}}
}

// NoteRequest tells the Keeper that a client is being served.
func (k *Keeper) NoteRequest() { k.pacer.noteRequest() }

// outOfSpace reports whether full drives leave too few for a write.
func (k *Keeper) outOfSpace() bool {
	online := k.Drives.Online()
	all := len(online)
	withRoom := len(slices.DeleteFunc(online, (*drive.Drive).Full))
	return withRoom < all && withRoom < k.Drives.Scheme().Shards()
}

// job is a kind of background work. Its step does whatever is due.
type job struct {
	name string
	step func(stripe.Pace) error
	pace stripe.Pace
	// working counts the job while it is in a step.
	working *atomic.Int32
}

// Run does all of a single node's work until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	k.run(ctx, append(k.storeJobs(ctx), k.probing(), k.mending(ctx), k.expiring(ctx, k.Expire))...)
}

// storeJobs are those that concern all extents. Giving space back and repair share
// the time evenly, and the scrub gets a ninth while either has work.
func (k *Keeper) storeJobs(ctx context.Context) []job {
	plain, forSpace := k.pacer.pace(ctx, nil), k.pacer.pace(ctx, k.outOfSpace)
	forRepair := k.pacer.yielding(ctx, plain, 1, func() bool { return k.freeing.Load() > 0 })
	forScrub := k.pacer.yielding(ctx, plain, 8, func() bool { return k.freeing.Load()+k.repairing.Load() > 0 })
	return []job{
		{"repairing", k.repairer(), forRepair, &k.repairing},
		{"scrubbing", k.scrubber(ctx), forScrub, &k.others},
		{"verifying", k.verify, nil, &k.others},
		{"reclaiming space", k.unlessHeld(k.reclaimer()), forSpace, &k.freeing},
		{"sweeping segments", k.unlessHeld(k.sweeper()), forSpace, &k.freeing},
	}
}

func (k *Keeper) probing() job {
	return job{"probing drives", func(stripe.Pace) error { k.Drives.Probe(); return nil }, nil, &k.others}
}

func (k *Keeper) mending(ctx context.Context) job {
	return job{"mending what reads met", k.unlessHeld(k.mendSuspects), k.pacer.pace(ctx, nil), &k.repairing}
}

// expiring takes no more time than repair.
func (k *Keeper) expiring(ctx context.Context, expire func(context.Context, stripe.Pace) error) job {
	pace := k.pacer.yielding(ctx, k.pacer.pace(ctx, k.outOfSpace), 1, func() bool { return k.repairing.Load() > 0 })
	return job{"expiring", k.unlessHeld(func(pace stripe.Pace) error { return expire(ctx, pace) }), pace, &k.others}
}

// unlessHeld is for steps that change something. They would fail at their commits anyway.
func (k *Keeper) unlessHeld(step func(stripe.Pace) error) func(stripe.Pace) error {
	return func(pace stripe.Pace) error {
		if k.History.Held() != nil {
			return nil
		}
		return step(pace)
	}
}

func (k *Keeper) run(ctx context.Context, jobs ...job) {
	var running sync.WaitGroup
	for _, j := range jobs {
		running.Go(func() { k.repeat(ctx, j) })
	}
	running.Wait()
}

// repeat steps a job every tick, and less often for as long as it fails.
func (k *Keeper) repeat(ctx context.Context, j job) {
	maxTicks := 64
	if k.clustered() {
		maxTicks = 8 // Most failures there end when a node returns or expires.
	}
	for ticks := 1; ctx.Err() == nil; sleep(ctx, time.Duration(ticks)*k.Tick) {
		j.working.Add(1)
		err := j.step(j.pace)
		if j.working.Add(-1); err == nil {
			ticks = 1
		} else if ctx.Err() == nil {
			k.Logger.Warn("background work failed, and will be tried again", "job", j.name, "error", err)
			ticks = min(2*ticks, maxTicks)
		}
	}
}

// Pace returns the pace of further background work, which ends with ctx.
func (k *Keeper) Pace(ctx context.Context) stripe.Pace { return k.pacer.pace(ctx, nil) }

// Resurvey renews what the Status says of protection, after extents have changed their schemes.
func (k *Keeper) Resurvey(pace stripe.Pace) error {
	changes := k.Drives.ChangeCount()
	health, err := k.Stripes.Survey(pace)
	if err == nil && changes == k.Drives.ChangeCount() {
		k.update(func(s *Status) {
			s.Health.Survives, s.Health.SurvivesNodes, s.Health.Widest = health.Survives, health.SurvivesNodes, health.Widest
			s.Health.Underprotected = health.Underprotected
		})
	}
	return err
}
