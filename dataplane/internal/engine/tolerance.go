package engine

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/upkeep"
)

// toleranceKeeper keeps a single node's roster true to what is stored: the highest m,
// which sets the number of mirrors, and the drives that the store can do without.
type toleranceKeeper struct {
	*Engine
	// judged is the end of the last survey that was acted on.
	judged time.Time
	// policyWasHigher is set if the next survey may have begun before the ILM policy
	// stopped asking for the highest m.
	policyWasHigher bool
}

func (e *Engine) keepTolerance(ctx context.Context) {
	k := toleranceKeeper{Engine: e}
	for failed := false; pause(ctx, e.cfg.Tick); {
		err := k.step()
		if err != nil && !failed {
			e.cfg.Logger.Warn("the drives' roster cannot be brought up to date, and will be tried again", "error", err)
		}
		failed = err != nil
		e.mirrored.SetProtection(e.Drives.Tolerance(), e.Drives.WantedMirrors())
	}
}

// step raises the highest m on any sign. All else needs a new survey of every record.
func (k *toleranceKeeper) step() error {
	status, asked := k.Upkeep.Status(), k.ILM.HighestParity()
	highest := max(asked, status.Health.HighestParity)
	if highest > k.Drives.HighestParity() {
		if err := k.Drives.SetHighestParity(highest); err != nil {
			return err
		}
	}
	k.policyWasHigher = k.policyWasHigher || asked == k.Drives.HighestParity()
	// The metadata of a store that is held may be older than its data.
	held := k.History.Held() != nil
	if held || status.Stale || status.Health.Gaps > 0 || status.SurveyedAt.Equal(k.judged) {
		return nil
	}
	if !k.policyWasHigher {
		if err := k.Drives.SetHighestParity(highest); err != nil {
			return err
		}
	}
	if rebuilt := k.rebuiltDrives(status); len(rebuilt) > 0 {
		// After a commit, enough of the other drives know which mirrors are current.
		if err := k.Stripes.Barrier(); err != nil {
			return err
		}
		if err := k.Drives.Excuse(rebuilt); err != nil {
			return err
		}
	}
	k.judged, k.policyWasHigher = status.SurveyedAt, false
	return nil
}

// rebuiltDrives returns the members that are out of service and hold nothing, but
// still count as missing.
func (e *Engine) rebuiltDrives(status upkeep.Status) (ids []uuid.UUID) {
	for _, d := range e.Drives.Status() {
		if d.ID != uuid.Nil && !d.Online && !d.Excused && status.Health.DriveBytes[d.ID] == 0 && !slices.Contains(e.Meta.Mirrors(), d.ID) {
			ids = append(ids, d.ID)
		}
	}
	return ids
}
