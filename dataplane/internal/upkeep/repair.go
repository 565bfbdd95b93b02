package upkeep

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/stripe"
)

// watchTicks is how often a node that is degraded, or draining, looks whether
// anything can be done about it.
const watchTicks = 30

var errDrivesChanged = errors.New("the drives have changed")

// repairer surveys when the drives change or writes were degraded, and repairs
// until nothing more can be. Otherwise it surveys only to keep the status fresh.
func (k *Keeper) repairer() func(stripe.Pace) error {
	var degradedWrites int64
	var overdue int
	interrupted := false
	var took time.Duration
	var ended time.Time
	return func(pace stripe.Pace) error {
		status, since := k.Status(), time.Since(ended)
		rest := max(routineSweep, restFactor*took)
		if status.Health.Degraded > 0 || len(k.draining()) > 0 {
			rest = max(watchTicks*k.Tick, restFactor*took)
		}
		if k.History.Held() == nil && (degradedWrites != k.Stripes.DegradedWrites() || status.Health.RepairBytes > 0 || len(k.draining()) > 0) {
			rest = min(rest, restFactor*took)
		}
		wasOverdue := overdue
		if overdue = k.overdueDrives(); !status.Stale && overdue <= wasOverdue && since < rest {
			return nil
		}
		// The commit of a degraded write may have stalled, and land only later.
		covered := k.Stripes.DegradedWrites()
		if covered != degradedWrites && k.Stripes.Barrier() != nil {
			covered = degradedWrites
		}
		// Every other attempt runs to its end, or a drive that comes and goes could
		// keep all repair from being done.
		if changes := k.Drives.ChangeCount(); !interrupted {
			steady := pace
			pace = func(work func() error) error {
				if k.Drives.ChangeCount() != changes {
					return errDrivesChanged
				}
				return steady(work)
			}
		}
		err := k.Repair(pace, func(surveyTook time.Duration) { took = surveyTook })
		if err == nil {
			degradedWrites = covered
		}
		if ended, interrupted = time.Now(), errors.Is(err, errDrivesChanged); interrupted {
			return nil // Start again, with the least protected.
		}
		return err
	}
}

// Repair surveys, repairs what it can, and retires drives that are drained. It
// tells surveyed, if set, how long a survey took.
func (k *Keeper) Repair(pace stripe.Pace, surveyed func(time.Duration)) error {
	survey := func() (stripe.Health, error) {
		began := time.Now()
		h, err := k.survey(pace)
		if surveyed != nil {
			surveyed(time.Since(began))
		}
		return h, err
	}
	h, err := survey()
	if err != nil || h.RepairBytes == 0 || k.History.Held() != nil {
		return err
	}
	k.Logger.Info("repair begins", "bytes", h.RepairBytes, "degraded", h.Degraded)
	k.update(func(s *Status) { s.Repair.begin(k.Now(), 0, h.RepairBytes) })
	defer k.update(func(s *Status) { s.Repair.end() })
	var failure error
	err = k.Stripes.Repair(pace, h, func(sizeBytes int64, err error) {
		failure = cmp.Or(failure, err)
		k.update(func(s *Status) { s.Repair.advance(k.Now(), sizeBytes) })
	})
	if err != nil {
		return err
	}
	if h, err = survey(); err != nil {
		return err
	}
	k.Logger.Info("repair ends", "degraded", h.Degraded, "unreadable", h.Unreadable)
	if failure != nil && h.RepairBytes > 0 {
		return fmt.Errorf("%d bytes are left to repair: %w", h.RepairBytes, failure)
	}
	return nil
}

// survey brings the status up to date, and retires the drained drives.
func (k *Keeper) survey(pace stripe.Pace) (stripe.Health, error) {
	changes, degradedWrites := k.Drives.ChangeCount(), k.Stripes.DegradedWrites()
	// A drive is drained if the survey finds nothing on it, and nothing was on
	// its way there before the survey began.
	idle := k.quietDrives()
	h, err := k.Stripes.Survey(pace)
	if err != nil {
		return h, err
	}
	if h.Unreadable > 0 {
		k.Logger.Error("some data has too few shards on the drives in service", "extents", h.Unreadable)
	}
	k.update(func(s *Status) {
		s.Health, s.SurveyedAt, s.surveyedChanges, s.surveyedDegradedWrites = h, k.Now(), changes, degradedWrites
	})
	for _, id := range idle {
		if h.Gaps == 0 && h.DriveBytes[id] == 0 && !slices.Contains(k.Meta.Mirrors(), id) && k.Drives.ChangeCount() == changes {
			if err := k.Drives.Retire(id); err != nil {
				return h, err
			}
		}
	}
	return h, nil
}

// quietDrives returns this node's draining drives to which nothing is on its way.
func (k *Keeper) quietDrives() []uuid.UUID {
	return slices.DeleteFunc(k.draining(), func(id uuid.UUID) bool {
		if d := k.Drives.Drive(id); d == nil || d.Remote() {
			return true
		}
		quiet, err := k.Stripes.Quiet(id)
		return !quiet || err != nil
	})
}

func (k *Keeper) draining() (ids []uuid.UUID) {
	for _, d := range k.Drives.Drives() {
		if d.Draining() {
			ids = append(ids, d.ID())
		}
	}
	return ids
}

// overdueDrives counts the members that have been away long enough to be rebuilt.
func (k *Keeper) overdueDrives() (n int) {
	for _, d := range k.Drives.Drives() {
		if d.AwayFor() > stripe.RebuildAfter {
			n++
		}
	}
	return n
}
