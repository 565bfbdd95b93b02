package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/upkeep"
	"github.com/penstock/penstock/meta"
)

// Refusal returns sentences on why this node refuses some or all writes, or "" if it
// takes them. It waits for no drive, node or database.
func (e *Engine) Refusal() string {
	const refused, full = "Writes are refused: ", "Add a drive or delete objects."
	var metadata error
	if e.mirrored != nil {
		metadata = e.mirrored.Refusal()
	}
	small, large := e.Stripes.Outlooks()
	switch held := e.History.Held(); {
	case held != nil:
		return "The store is held. " + held.Error()
	case e.Cluster != nil && e.Cluster.Absence() != nil:
		return refused + "this node is out of its cluster."
	case errors.Is(metadata, meta.ErrFull):
		return refused + "the metadata has no room. " + full
	case metadata != nil:
		return refused + "too few drives take changes of the metadata."
	case errors.Is(small.Refusal, stripe.ErrFull):
		return refused + "the drives are full. " + full
	case small.Refusal != nil:
		return refused + "too few " + e.parts() + " are in service."
	case errors.Is(large.Refusal, stripe.ErrFull):
		return "Writes are refused for large objects: too few drives have room. " + full
	case large.Refusal != nil || e.Cluster != nil && !e.Cluster.Writable():
		return fmt.Sprintf("Writes are refused for large objects: too few %s are in service for %s.", e.parts(), e.Drives.Scheme())
	}
	return ""
}

func (e *Engine) parts() string {
	if e.Cluster != nil {
		return "nodes and drives"
	}
	return "drives"
}

// NewDataSurvives returns how many drives, or whole nodes, a write that is taken now could lose.
func (e *Engine) NewDataSurvives() (drives, nodes int) {
	small, large := e.Stripes.Outlooks()
	drives = min(small.Survives, large.Survives, e.Drives.Scheme().Parity)
	if e.Cluster == nil {
		return max(0, min(drives, len(e.Meta.Mirrors())-1, e.drivesToSpare())), 0
	}
	running := len(e.Cluster.View().Sessions)
	return drives, max(0, min(small.SurvivesNodes, large.SurvivesNodes, drives, running-1))
}

// drivesToSpare returns how many more a single node may lack and still start, whatever they hold.
func (e *Engine) drivesToSpare() int {
	spare := e.Drives.Tolerance()
	for _, d := range e.Drives.Status() {
		if d.ID != uuid.Nil && !d.Online && !d.Excused {
			spare--
		}
	}
	return spare
}

// Protection is the state of the upkeep, and what follows from it.
type Protection struct {
	upkeep.Status
	// Survives and SurvivesNodes are how many more drives, or whole nodes, may fail with
	// everything readable. They are never above the truth, and so are 0 while it is unknown.
	Survives, SurvivesNodes int
}

// Protection covers what has been written since the last survey too.
func (e *Engine) Protection() Protection {
	p := Protection{Status: e.Upkeep.Recounted(e.UpkeepStatus())}
	if p.Health.Underprotected > 0 && e.policyHasChosen() {
		p.Health.Underprotected = 0
	}
	// A node that is out of its cluster cannot know what has become of the others.
	p.Stale = p.Stale || e.Cluster != nil && e.Cluster.Absence() != nil
	if p.Stale || p.Health.Gaps > 0 {
		return p
	}
	drives, nodes := e.NewDataSurvives()
	if p.DegradedSince {
		drives = min(drives, 1) // No write is acknowledged with less.
	}
	p.Survives = max(0, min(p.Health.Survives, drives))
	p.SurvivesNodes = max(0, min(p.Health.SurvivesNodes, nodes, p.Survives))
	return p
}

// policyHasChosen reports whether the operator's ILM policy has judged all data, and put it where it wants it.
func (e *Engine) policyHasChosen() bool {
	if policy := e.ILM.Active(); len(policy.Text) == 0 || policy.Fault != "" {
		return false
	}
	pass := e.Passes()[0]
	return !pass.EndedAt.IsZero() && pass.Failed == 0
}

// CanDrainOffline reports whether enough drives would remain if all that are out of service were drained.
func (e *Engine) CanDrainOffline() bool {
	offline := func(d *drive.Drive) bool { return !d.Online() }
	if e.Cluster != nil {
		return e.Cluster.shortageWithout(offline) == ""
	}
	return len(slices.DeleteFunc(e.Drives.Online(), (*drive.Drive).Draining)) >= e.Drives.Scheme().Shards()
}

// StartRaisingParity has data that was written under a scheme with less parity rewritten
// in the background. ILM does that, but makes no pass until a policy has been activated.
func (e *Engine) StartRaisingParity() {
	e.background.Go(func() {
		for e.ILM.Active().ActivatedAt.IsZero() && pause(e.running, e.cfg.Tick) {
			if e.Upkeep.Status().Health.Underprotected > 0 {
				_ = e.ILM.EnforceBuiltin() // It fails while writes are refused, which the status says.
			}
		}
	})
}
