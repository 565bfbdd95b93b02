package upkeep

import (
	"context"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/meta"
)

// Unmirrored is metadata that a database keeps safe, and not the node's drives.
type Unmirrored struct{ meta.Store }

// Mirrors returns none.
func (Unmirrored) Mirrors() []uuid.UUID { return nil }

// Scrub has nothing to read.
func (Unmirrored) Scrub(func()) error { return nil }

func (k *Keeper) clustered() bool { return k.Drives.Node() != uuid.Nil }

// leased returns the same Keeper, committing through a lease's metadata.
func (k *Keeper) leased(fenced meta.Store) *Keeper {
	l := *k
	l.Meta, l.Stripes = Unmirrored{fenced}, k.Stripes.Leased(fenced)
	return &l
}

// RunProbes watches a cluster node's own drives until ctx ends.
func (k *Keeper) RunProbes(ctx context.Context) { k.run(ctx, k.probing()) }

// Attend does what each node of a cluster does for itself, until ctx ends.
func (k *Keeper) Attend(ctx context.Context, fenced meta.Store) {
	k = k.leased(fenced)
	k.run(ctx, k.mending(ctx), job{"retiring drained drives", k.retirer(), k.Pace(ctx), &k.others})
}

// Lead does what one node does for the whole cluster, until ctx ends.
func (k *Keeper) Lead(ctx context.Context, fenced meta.Store) {
	k = k.leased(fenced)
	k.update(func(s *Status) { s.SurveyedAt, s.verified = time.Time{}, false }) // Others may have led since.
	// A node that cannot be asked keeps its news, and the status names it.
	gather := func(stripe.Pace) error { _ = k.Stripes.Gather(); return nil }
	forBalance := k.pacer.yielding(ctx, k.Pace(ctx), 8, func() bool { return k.repairing.Load() > 0 })
	k.run(ctx, append(k.storeJobs(ctx),
		job{"gathering news", gather, nil, &k.others},
		job{"rebalancing", k.unlessHeld(k.rebalancer()), forBalance, &k.others},
		job{"surveying", k.surveyIfWanted, k.Pace(ctx), &k.others},
	)...)
}

// RequestSurvey has this node Resurvey as soon as it leads.
func (k *Keeper) RequestSurvey() { k.surveyWanted.Store(true) }

func (k *Keeper) surveyIfWanted(pace stripe.Pace) error {
	if !k.surveyWanted.Swap(false) {
		return nil
	}
	return k.Resurvey(pace)
}

// RunExpiry steps expire until ctx ends.
func (k *Keeper) RunExpiry(ctx context.Context, expire func(context.Context, stripe.Pace) error) {
	k.run(ctx, k.expiring(ctx, expire))
}

// retirer surveys while one of the node's own drives waits to be retired, which only it can do.
func (k *Keeper) retirer() func(stripe.Pace) error {
	var rested time.Time
	return func(pace stripe.Pace) error {
		began := time.Now()
		if began.Before(rested) || len(k.quietDrives()) == 0 {
			return nil
		}
		_, err := k.survey(pace)
		rested = time.Now().Add(min(restFactor*time.Since(began), routineSweep))
		return err
	}
}

// rebalancer evens out the drives after they have changed, and otherwise hourly.
func (k *Keeper) rebalancer() func(stripe.Pace) error {
	var balancedChanges int64
	var balancedAt time.Time
	return func(pace stripe.Pace) error {
		changes, status := k.Drives.ChangeCount(), k.Status()
		if changes == balancedChanges && time.Since(balancedAt) < routineSweep || status.Stale || status.Health.RepairBytes > 0 {
			return nil
		}
		movedBytes, err := k.Stripes.Rebalance(pace)
		if err == nil && movedBytes == 0 {
			balancedChanges, balancedAt = changes, time.Now()
		} else if err == nil {
			_, err = k.survey(pace)
		}
		return err
	}
}
